// Package outbox holds this member's submitted messages until they have a slot,
// and decides when to broadcast the next value.
//
// Invariant: messages take slots in the order of submission, each once. The
// oldest are in the store's queue and the rest in memory, and a message counts
// as stored only in the round that writes it, to that queue or with its vote.
package outbox

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/votes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Outbox is a member's queue of its own messages.
type Outbox struct {
	round   *engine.Round
	votes   *votes.Set
	process *mbrb.Process
	policy  Policy

	messages [][]byte // those in memory
	bytes    int
	// The first of messages came at firstAt or later, and the last at lastAt.
	firstAt, lastAt time.Time
	overflowed      bool // the last batch left some of them behind

	submitted, stored, placed engine.MessageNumber
	restored                  uint64 // values in the store's queue from before the start
	proposedAt                time.Time
	progressAt                time.Time // the last own delivery, or the end of idleness

	top, adopted uint64
	keyRunsTwice bool
}

// New continues from the store's queue.
func New(round *engine.Round, votes *votes.Set, process *mbrb.Process, policy Policy) *Outbox {
	head := round.Store.Head()
	return &Outbox{
		round: round, votes: votes, process: process, policy: policy,
		restored: head.Enqueued - head.Dequeued, progressAt: round.Now, top: process.Top(round.Self),
	}
}

// Accepts reports whether there is room for Submit.
func (o *Outbox) Accepts() bool {
	limit := uint64(queueBytes)
	if o.round.Since(o.progressAt) > stalledAfter {
		limit = stalledQueueBytes
	}
	return o.bytes < queueBytes && o.Status().QueuedBytes < limit
}

// Submit queues messages of at most wire.MaxMessage bytes for broadcast, and
// returns the number of the first. It keeps the messages' memory.
func (o *Outbox) Submit(messages [][]byte) engine.MessageNumber {
	if o.lastAt = o.round.Now; len(o.messages) == 0 {
		o.firstAt = o.round.Now
	}
	if len(o.votes.Of(o.round.Self)) == 0 && !o.queued() {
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

func (o *Outbox) queued() bool { return len(o.messages) > 0 || o.queuedOnDisk() }

func (o *Outbox) queuedOnDisk() bool {
	return o.round.Store.Head().Enqueued > o.round.Store.Head().Dequeued
}

// Propose broadcasts what it may, handing each step to carryOut, and stores what
// has waited too long.
func (o *Outbox) Propose(carryOut func(engine.Step)) {
	for o.queued() && o.mayPropose() {
		onDisk := o.queuedOnDisk()
		var value []byte
		if onDisk {
			value = o.round.Store.Queued()
		} else {
			value = o.takeBatch()
		}
		if value == nil {
			return // the store has failed, and its Commit will say so
		}
		e := o.process.Broadcast(value)
		if onDisk {
			o.round.Store.Dequeue(e.Vote.Slot, len(value))
		}
		o.place(e.Vote, onDisk)
		carryOut(engine.Step{Slot: e.Vote.Slot, Effects: e, ValueStored: onDisk})
		o.proposedAt = o.round.Now
	}
	// While own slots are being delivered, messages soon get a slot. Storing them
	// first would cut them into batches that are not full.
	if o.round.Since(o.firstAt) >= storeAfter && o.round.Since(o.progressAt) >= storeAfter {
		for len(o.messages) > 0 {
			o.round.Store.Enqueue(o.takeBatch())
		}
	}
	o.round.Output.Stored = o.stored
}

func (o *Outbox) place(vote *mbrb.Bundle, onDisk bool) {
	placement := engine.Placement{Statement: vote.Statement}
	placement.Count, _ = wire.Count(vote.Value)
	if onDisk && o.restored > 0 {
		o.restored--
	} else {
		placement.First = o.placed + 1
		o.placed += engine.MessageNumber(placement.Count)
	}
	o.round.Output.Placed = append(o.round.Output.Placed, placement)
}

// takeBatch takes the next value out of memory. The caller stores it.
func (o *Outbox) takeBatch() []byte {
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
	o.messages, o.bytes, o.stored = o.messages[count:], o.bytes-size, o.stored+engine.MessageNumber(count)
	o.overflowed = len(o.messages) > 0
	return value
}

// Observe follows this member's own slots. A peer's bundle that raises the own
// top has an own signature which this store did not know. Once this run has
// broadcast, the likely cause is a second machine with the same key.
func (o *Outbox) Observe(step engine.Step) {
	if step.Sender != o.round.Self {
		return
	}
	if step.Delivery != nil {
		o.progressAt = o.round.Now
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
	// QueuedBytes is the messages that have no slot yet.
	QueuedBytes uint64
	// Adopted is the highest own seq that was learnt from a peer. With KeyRunsTwice it
	// was learnt after this run had broadcast.
	Adopted      uint64
	KeyRunsTwice bool
}

// Status returns a snapshot.
func (o *Outbox) Status() Status {
	return Status{uint64(o.bytes) + o.round.Store.Head().QueuedBytes, o.adopted, o.keyRunsTwice}
}
