package replica

import (
	"encoding/binary"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const (
	// BatchBytes is the size at which a value is full.
	BatchBytes = 1 << 20

	// pipelineBytes bounds the own values that wait for their quorum. Once a
	// crowd of correct members is sending, theirs fill the links, and more than
	// one value of each would only add delay and memory.
	pipelineBytes = 4 * BatchBytes
	crowd         = 4

	// While a slot is in flight, a batch that is not full gathers for linger,
	// and for storeAfter once partialSlots are in flight.
	linger       = 10 * time.Millisecond
	partialSlots = 4

	// Submissions that keep coming, streamGap apart at most, get streamLinger
	// to fill the batch, since a slot has a fixed cost. They count as such once
	// streamBytes wait, or if they overflowed the batch before.
	streamGap    = 20 * time.Millisecond
	streamBytes  = 32 << 10
	streamLinger = 50 * time.Millisecond

	// storeAfter is how long a message may wait in memory alone.
	storeAfter = 100 * time.Millisecond

	// Submitters wait while movingBytes are queued. If nothing has been
	// delivered for stalledAfter, the queue on disk may grow to stalledBytes.
	movingBytes  = 4 * BatchBytes
	stalledBytes = 256 << 20
	stalledAfter = 2 * time.Second

	// Paper mode must not wait for its own deliveries, which the adversary may
	// withhold. It only paces itself, so that a slot is not overtaken by a
	// whole window: paperSlots in flight for each paperPace.
	paperSlots = mbrb.Window / 8
	paperPace  = 2 * time.Second

	// messageOverhead makes empty messages count.
	messageOverhead = binary.MaxVarintLen32
)

// outbox holds submitted messages until they have a slot. The oldest may be in
// the store; the rest are here.
type outbox struct {
	messages [][]byte
	bytes    int
	// The first of messages came at since or later, and the last at until.
	since, until time.Time
	filled       bool // the last batch left some of them behind

	submitted, stored, placed Ticket
	restored                  uint64 // stored values from before the start
	proposedAt, movedAt       time.Time
}

// Accepts reports whether there is room for Submit.
func (r *Replica) Accepts() bool {
	o := &r.outbox
	limit := uint64(movingBytes)
	if r.now.Sub(o.movedAt) > stalledAfter {
		limit = stalledBytes
	}
	return r.config.Self != mbrb.Observer && o.bytes < movingBytes && uint64(o.bytes)+r.store.Head().QueuedBytes < limit
}

// Submit queues messages of at most wire.MaxMessage bytes for broadcast, and
// returns the ticket of the first. It keeps the messages' memory.
func (r *Replica) Submit(messages [][]byte) Ticket {
	o := &r.outbox
	if len(o.messages) == 0 {
		o.since = r.now
	}
	o.until = r.now
	if len(r.senders.all[r.config.Self].votes) == 0 && !r.queued() {
		o.movedAt = r.now // idle is not stalled
	}
	o.messages = append(o.messages, messages...)
	for _, message := range messages {
		o.bytes += len(message) + messageOverhead
	}
	o.submitted += Ticket(len(messages))
	return o.submitted - Ticket(len(messages)) + 1
}

// full reports whether one more message like the first would overflow a value.
func (o *outbox) full() bool {
	return len(o.messages) >= wire.MaxBatch || len(o.messages) > 0 && o.bytes+len(o.messages[0])+messageOverhead > BatchBytes
}

func (o *outbox) streaming(now time.Time) bool {
	more := o.filled || o.bytes >= streamBytes && o.until.After(o.since)
	return more && now.Sub(o.until) < streamGap && now.Sub(o.proposedAt) < streamLinger
}

func (r *Replica) queued() bool { return len(r.outbox.messages) > 0 || r.queuedOnDisk() }

func (r *Replica) queuedOnDisk() bool { return r.store.Head().Enqueued > r.store.Head().Dequeued }

// propose broadcasts what it may, and stores what has waited too long.
func (r *Replica) propose() {
	o := &r.outbox
	for r.queued() && r.mayPropose() {
		onDisk := r.queuedOnDisk()
		var value []byte
		if onDisk {
			value = r.store.Queued()
		} else {
			value = r.seal()
		}
		if value == nil {
			return // the store has failed, and Flush will say so
		}
		e := r.process.Broadcast(value)
		if onDisk {
			r.store.Dequeue(e.Vote.Slot, len(value))
		}
		r.place(e.Vote, onDisk)
		r.carryOut(e.Vote.Slot, e, cause{proposed: true, stored: onDisk})
		o.proposedAt = r.now
	}
	// Under backpressure the wait is short, and the batches should stay full.
	if r.now.Sub(o.since) >= storeAfter && r.now.Sub(o.movedAt) >= storeAfter {
		for len(o.messages) > 0 {
			r.store.Enqueue(r.seal())
		}
	}
}

func (r *Replica) place(vote *mbrb.Bundle, onDisk bool) {
	o := &r.outbox
	placement := Placement{Statement: vote.Statement}
	placement.Count, _ = wire.Count(vote.Value)
	if onDisk && o.restored > 0 {
		o.restored--
	} else {
		placement.First = o.placed + 1
		o.placed += Ticket(placement.Count)
	}
	r.out.Placed = append(r.out.Placed, placement)
}

// seal takes the next value out of memory.
func (r *Replica) seal() []byte {
	o := &r.outbox
	count, size := 1, len(o.messages[0])+messageOverhead
	for r.config.Mode == modes.Full && count < min(len(o.messages), wire.MaxBatch) {
		next := len(o.messages[count]) + messageOverhead
		if size+next > BatchBytes {
			break
		}
		count, size = count+1, size+next
	}
	value := wire.Value(o.messages[:count])
	clear(o.messages[:count])
	o.messages, o.bytes, o.stored = o.messages[count:], o.bytes-size, o.stored+Ticket(count)
	o.filled = len(o.messages) > 0
	return value
}

func (r *Replica) mayPropose() bool {
	own, o := &r.senders.all[r.config.Self], &r.outbox
	slots, bytes := 0, 0
	for _, v := range own.votes {
		if r.config.Mode == modes.Full || r.now.Sub(v.signedAt) < paperPace {
			slots, bytes = slots+1, bytes+v.size
		}
	}
	switch {
	case bytes >= pipelineBytes || bytes >= BatchBytes/2 && r.crowded():
		return false
	case r.config.Mode == modes.Paper:
		// Line 2 is sent once, so the message waits until it could succeed.
		return slots < paperSlots && r.quorumInReach()
	case r.recalling() || own.Top >= own.Prefix+mbrb.Window:
		return false
	case own.Top < own.Prefix:
		return false // a lost store: the next seq is inside a gap, and was used
	case o.full() || r.queuedOnDisk():
		return true
	case o.streaming(r.now):
		return false
	case slots == 0:
		return true
	case slots < partialSlots:
		return r.now.Sub(o.proposedAt) >= linger
	default:
		return r.now.Sub(o.proposedAt) >= storeAfter
	}
}

// crowded leaves out t senders, so that liars alone cannot slow this one.
func (r *Replica) crowded() bool {
	active := 0
	for i := range r.senders.all {
		if votes := r.senders.all[i].votes; len(votes) > 0 && votes[len(votes)-1].size >= BatchBytes/2 {
			active++
		}
	}
	return active >= r.config.Params.T+crowd
}

func (r *Replica) quorumInReach() bool {
	reached := 1
	for p := range r.others {
		if r.config.Links.State(p.id).Up {
			reached++
		}
	}
	return reached >= r.config.Params.Quorum()
}

// BatchCount returns how many messages of one size fill a value.
func BatchCount(size int) int { return min(max(BatchBytes/(size+messageOverhead), 1), wire.MaxBatch) }
