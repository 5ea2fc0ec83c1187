package outbox

import (
	"cmp"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
)

// batch is a stored batch that is not finished.
type batch struct {
	store.Batch
	first   engine.MessageNumber // until the end of the round that stored it
	changed bool                 // in this round
	// inherited means that the batch is from before the start. If the store is a
	// backup, another life of it may have broadcast the batch.
	inherited bool
	invalid   bool // it fails this run's validator, and so never waits for a slot
}

// batches indexes the unfinished batches. Only add and move change it.
type batches struct {
	byNumber map[uint64]*batch
	bySeq    map[uint64]*batch // those that have a slot
	queue    []*batch          // those that are Queued, by number
	changed  []*batch

	allBytes, queuedBytes, heldMessages uint64
	heldBatches                         int
}

func (all *batches) add(b *batch) {
	all.index(b)
	if !b.changed {
		b.changed, all.changed = true, append(all.changed, b)
	}
}

// move gives a batch its next state and slot. The caller moves its value.
func (all *batches) move(b *batch, state store.BatchState, seq uint64) {
	all.unindex(b)
	if b.State, b.Seq = state, seq; b.invalid && state == store.Queued {
		b.State = store.HeldInvalid
	}
	all.add(b)
}

func (all *batches) index(b *batch) {
	switch {
	case b.State >= store.Delivered:
		return
	case b.State == store.Queued:
		all.queue, all.queuedBytes = slices.Insert(all.queue, all.placeInQueue(b), b), all.queuedBytes+b.Size
	case b.State.Held():
		all.heldBatches, all.heldMessages = all.heldBatches+1, all.heldMessages+b.Count
	}
	if all.byNumber[b.Number], all.allBytes = b, all.allBytes+b.Size; b.Seq != 0 {
		all.bySeq[b.Seq] = b
	}
}

func (all *batches) unindex(b *batch) {
	switch {
	case b.State == store.Queued:
		if i := all.placeInQueue(b); i == 0 {
			all.queue[0], all.queue = nil, all.queue[1:] // the usual case, which must not shift the rest
		} else {
			all.queue = slices.Delete(all.queue, i, i+1)
		}
		all.queuedBytes -= b.Size
	case b.State.Held():
		all.heldBatches, all.heldMessages = all.heldBatches-1, all.heldMessages-b.Count
	}
	all.allBytes -= b.Size
	delete(all.byNumber, b.Number)
	delete(all.bySeq, b.Seq)
}

func (all *batches) placeInQueue(b *batch) int {
	i, _ := slices.BinarySearchFunc(all.queue, b.Number, func(other *batch, number uint64) int { return cmp.Compare(other.Number, number) })
	return i
}

func (o *Outbox) load() {
	stored := o.round.Store
	o.byNumber, o.bySeq = map[uint64]*batch{}, map[uint64]*batch{}
	for b, found := stored.NextBatch(1); found; b, found = stored.NextBatch(b.Number + 1) {
		o.index(&batch{Batch: b, inherited: true})
	}
	if stored.Head().Accounted != store.FromFormat1 {
		return
	}
	stored.SetAccounted(o.top)
	for _, v := range o.votes.Of(o.round.Seat) {
		b := &batch{Batch: stored.NewBatch(stored.OwnValue(v.Slot), v.Digest), inherited: true}
		b.State, b.Seq = store.Pending, v.Seq
		o.add(b)
	}
}

// Save writes and reports the batches that this round has changed. It comes after
// the round's last change to the log.
func (o *Outbox) Save() {
	for _, entry := range o.round.Output.Logged {
		if entry.Sender == o.round.Seat {
			o.logged(entry)
		}
	}
	for _, b := range o.changed {
		o.round.Store.SetBatch(b.Batch)
		o.round.Output.Batches = append(o.round.Output.Batches, engine.Batch{Batch: b.Batch, First: b.first})
		b.first, b.changed = 0, false
	}
	clear(o.changed)
	o.changed, o.round.Output.Stored = o.changed[:0], o.stored
}
