// Package outbox holds this member's messages from their submission until they are
// in its log, and decides when to broadcast the next value.
//
// Invariant: a message counts as stored only in the round that writes its batch,
// and that batch stays until it is logged or its user withdraws it. Queued batches
// take slots in the order of storing. One takes a second slot only if its first was
// certified with another value, or if its user says so.
package outbox

import (
	"crypto/sha256"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/orderedlog"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/votes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/voting"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Outbox is a member's own messages that are not delivered.
type Outbox struct {
	round   *engine.Round
	votes   *votes.Set
	log     *orderedlog.Log
	process *voting.Process
	policy  Policy
	batches

	messages [][]byte // not stored yet; they come after all the batches
	bytes    int
	keyed    []keyedMessages
	// The first of messages came at firstAt or later, and the last at lastAt.
	firstAt, lastAt time.Time
	overflowed      bool // the last batch left some of them behind

	submitted, stored engine.MessageNumber
	proposedAt        time.Time
	progressAt        time.Time // the last own delivery, or the end of idleness

	top, adopted uint64
	keyRunsTwice bool
	// diverged means that the own slots which this store lacked did not begin as its
	// queue does.
	diverged bool
}

// New continues from the stored batches.
func New(round *engine.Round, votes *votes.Set, log *orderedlog.Log, process *voting.Process, policy Policy) *Outbox {
	o := &Outbox{round: round, votes: votes, log: log, process: process, policy: policy, progressAt: round.Now, top: process.Top(round.Seat)}
	o.load()
	votes.BeforeDiscard = func(at mbrb.Slot) { o.holdSlot(at.Seq, store.HeldUnconfirmed) }
	return o
}

// Accepts reports whether there is room for Submit.
func (o *Outbox) Accepts() bool {
	stalled := o.round.Since(o.progressAt) > stalledAfter
	return o.bytes < queueBytes && (stalled || o.Status().QueuedBytes < queueBytes) && o.allBytes < maxBytes && len(o.byNumber) < maxBatches
}

// Submit queues messages of at most wire.MaxMessage bytes for broadcast, and
// returns the number of the first. It keeps the messages' memory.
func (o *Outbox) Submit(messages [][]byte) engine.MessageNumber {
	if o.lastAt = o.round.Now; len(o.messages) == 0 {
		o.firstAt = o.round.Now
	}
	if len(o.byNumber) == o.heldBatches && len(o.messages) == 0 {
		o.progressAt = o.round.Now // a sender that was idle has not stalled
	}
	o.messages = append(o.messages, messages...)
	for _, message := range messages {
		o.bytes += len(message) + messageOverhead
	}
	first := o.submitted + 1
	o.submitted += engine.MessageNumber(len(messages))
	return first
}

// Propose broadcasts what it may, handing each step to carryOut, and stores what
// has waited too long.
func (o *Outbox) Propose(carryOut func(engine.Step)) {
	for o.process.Voting() && o.reconcile() && (len(o.queue) > 0 || len(o.messages) > 0) && o.mayPropose() {
		step, ok := o.broadcastNext()
		if !ok {
			return // the store has failed, and its Commit will say so
		}
		o.round.Store.SetAccounted(step.Seq)
		o.round.Output.Proposed = append(o.round.Output.Proposed, step.Slot)
		carryOut(step)
		o.proposedAt = o.round.Now
	}
	// While own slots are being delivered, messages soon get a slot. Storing them
	// first would cut them into batches that are not full.
	if o.round.Since(o.firstAt) >= storeAfter && o.round.Since(o.progressAt) >= storeAfter {
		o.StoreAll()
	}
}

func (o *Outbox) broadcastNext() (engine.Step, bool) {
	if len(o.queue) == 0 {
		value := o.takeValue()
		e := o.process.Broadcast(value)
		o.newBatch(value, e.Vote.Digest, store.Pending, e.Vote.Seq)
		return engine.Step{Slot: e.Vote.Slot, Effects: e}, true
	}
	b := o.queue[0]
	value := o.round.Store.BatchValue(b.Number)
	if value == nil {
		return engine.Step{}, false
	}
	e := o.process.Broadcast(value)
	o.round.Store.MoveBatchValue(b.Number, e.Vote.Slot)
	o.move(b, store.Pending, e.Vote.Seq)
	return engine.Step{Slot: e.Vote.Slot, Effects: e, ValueStored: true}, true
}

// HoldAll takes the place of Propose once this node is no longer a member.
func (o *Outbox) HoldAll() {
	o.StoreAll()
	for len(o.queue) > 0 {
		o.move(o.queue[0], store.HeldRemoved, 0)
	}
}

// StoreAll writes the messages that wait in memory.
func (o *Outbox) StoreAll() {
	for len(o.messages) > 0 {
		value := o.takeValue()
		o.round.Store.SetBatchValue(o.newBatch(value, sha256.Sum256(value), store.Queued, 0).Number, value)
	}
}

// takeValue takes the next value out of memory. The caller makes it a batch.
func (o *Outbox) takeValue() []byte {
	count, size := 1, len(o.messages[0])+messageOverhead
	for count < min(len(o.messages), o.policy.maxBatch) {
		next := len(o.messages[count]) + messageOverhead
		if size+next > engine.BatchBytes {
			break
		}
		count, size = count+1, size+next
	}
	value := wire.Value(o.messages[:count])
	clear(o.messages[:count])
	o.messages, o.bytes = o.messages[count:], o.bytes-size
	o.overflowed = len(o.messages) > 0
	return value
}

func (o *Outbox) newBatch(value []byte, digest mbrb.Digest, state store.BatchState, seq uint64) *batch {
	b := &batch{Batch: o.round.Store.NewBatch(value, digest), first: o.stored + 1}
	b.State, b.Seq = state, seq
	o.stored += engine.MessageNumber(b.Count)
	o.storeKeys(b)
	o.add(b)
	return b
}

// Observe follows this member's own slots. A peer's bundle that raises the own
// top has an own signature which this store did not know. Once this run has
// broadcast, the likely cause is a second machine with the same key.
func (o *Outbox) Observe(step engine.Step) {
	if step.Sender != o.round.Seat {
		return
	}
	if step.Delivery != nil {
		o.progressAt = o.round.Now
		o.certified(step.Delivery.Statement)
	}
	top := o.process.Top(step.Sender)
	if top != o.top && !step.Proposed() {
		if o.adopted == 0 {
			o.round.Output.Adopted = top
		}
		o.adopted, o.keyRunsTwice = top, o.keyRunsTwice || !o.proposedAt.IsZero()
	}
	o.top = top
}

// Status describes a member's own broadcasts.
type Status struct {
	// QueuedBytes is the messages that wait for a slot, and Held counts those that
	// wait for their user.
	QueuedBytes, Held uint64
	// Adopted is the highest own seq that was learnt from a peer. With KeyRunsTwice it
	// was learnt after this run had broadcast.
	Adopted      uint64
	KeyRunsTwice bool
}

// Status returns a snapshot.
func (o *Outbox) Status() Status {
	return Status{uint64(o.bytes) + o.queuedBytes, o.heldMessages, o.adopted, o.keyRunsTwice}
}
