package outbox

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/peers"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/recall"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const (
	// messageOverhead is counted for each message, so that empty ones count too.
	messageOverhead = binary.MaxVarintLen32

	// storeAfter is how long a message may wait in memory alone.
	storeAfter = 100 * time.Millisecond

	// Submitters wait while queueBytes are queued. If no own slot has been
	// delivered for stalledAfter, they wait only once the whole outbox has maxBytes,
	// or maxBatches, each of which takes some memory.
	queueBytes   = 4 * engine.BatchBytes
	stalledAfter = 2 * time.Second
	maxBytes     = 256 << 20
	maxBatches   = 1 << 18

	// inFlightBytes bounds the own values that wait for their quorum. Once
	// busySenders correct members are sending values of largeBatch or more, theirs
	// fill the links, and a second one of each would only add delay and memory.
	inFlightBytes = 4 * engine.BatchBytes
	largeBatch    = engine.BatchBytes / 2
	busySenders   = 4

	// While a slot is in flight, a batch that is not full gathers for linger,
	// and for storeAfter once partialSlots are in flight.
	linger       = 10 * time.Millisecond
	partialSlots = 4

	// Submissions that keep coming, streamGap apart at most, get streamLinger
	// to fill the batch, since a slot has a fixed cost. They count as a stream
	// once streamBytes wait, or if they overflowed the batch before.
	streamGap    = 20 * time.Millisecond
	streamBytes  = 32 << 10
	streamLinger = 50 * time.Millisecond

	// A stream gets its slot before its messages would be stored without one.
	_ = uint64(storeAfter - streamLinger)

	// Paper mode must not wait for its own deliveries, which the adversary may
	// withhold. It only paces itself, so that a slot is not overtaken by a whole
	// window: it has up to paperSlots that are undelivered and younger than
	// paperFlightTime.
	paperSlots      = mbrb.Window / 8
	paperFlightTime = 2 * time.Second
)

// Policy is how one mode fills and times its broadcasts.
type Policy struct {
	maxBatch   int           // messages in a value
	flightTime time.Duration // how long an undelivered slot counts as in flight
	repairs    bool          // own slots that the store lacks will be fetched
	ready      func(o *Outbox, slotsInFlight int) bool
}

// Batching is full mode's policy. It keeps the sender within its window, and
// holds broadcasts while recall waits, or while retention is full behind an own slot.
func Batching(recall *recall.Recall) Policy {
	return Policy{wire.MaxBatch, math.MaxInt64, true, func(o *Outbox, slotsInFlight int) bool {
		// A top below the prefix is from a lost store: the next seq lies in a gap,
		// so it was used before.
		own := o.log.Sender(o.round.Seat)
		inWindow := own.Prefix <= own.Top && own.Top+1 < own.FirstMissing()+mbrb.Window
		return inWindow && !o.log.Full(o.round.Seat) && !recall.Waiting() && o.batchReady(slotsInFlight)
	}}
}

// Removed is the policy of a former member, which only stores.
func Removed() Policy { return Policy{maxBatch: wire.MaxBatch} }

// OneByOne is paper mode's policy. Line 2 is sent only once, so a message waits
// until a quorum is connected.
func OneByOne(peers *peers.Table) Policy {
	return Policy{1, paperFlightTime, false, func(_ *Outbox, slotsInFlight int) bool {
		return slotsInFlight < paperSlots && peers.QuorumConnected()
	}}
}

// AtOnce is paper mode's policy in an experiment. As in Algorithm 1, a message waits
// for no peer, so it meets the faults under which it was submitted. Only a burst that would
// overtake itself is spread over ticks.
func AtOnce() Policy {
	return Policy{1, engine.TickInterval, false, func(_ *Outbox, slotsInFlight int) bool { return slotsInFlight < mbrb.Window }}
}

func (o *Outbox) mayPropose() bool {
	slots, bytes, own := 0, 0, o.log.Sender(o.round.Seat)
	for _, v := range o.votes.Of(o.round.Seat) {
		if v.Seq >= own.FirstMissing() && o.round.Since(v.SignedAt) < o.policy.flightTime {
			slots, bytes = slots+1, bytes+v.Size
		}
	}
	tooMuch := bytes >= inFlightBytes || bytes >= largeBatch && o.swarmBusy()
	return !tooMuch && o.policy.ready(o, slots)
}

// swarmBusy leaves out t senders, so that liars alone cannot slow this one.
func (o *Outbox) swarmBusy() bool {
	busy := 0
	for sender := range o.round.Senders() {
		if all := o.votes.Of(sender); len(all) > 0 && all[len(all)-1].Size >= largeBatch {
			busy++
		}
	}
	return busy >= o.round.Params.T+busySenders
}

// batchReady reports whether the next batch has gathered for long enough.
func (o *Outbox) batchReady(slotsInFlight int) bool {
	waited := o.round.Since(o.proposedAt)
	moreComing := o.overflowed || o.bytes >= streamBytes && o.lastAt.After(o.firstAt)
	switch {
	case len(o.queue) > 0 || o.batchFull():
		return true
	case moreComing && o.round.Since(o.lastAt) < streamGap && waited < streamLinger:
		return false
	case slotsInFlight == 0:
		return true
	case slotsInFlight < partialSlots:
		return waited >= linger
	}
	return waited >= storeAfter
}

// batchFull reports whether one more message like the first would overflow a value.
func (o *Outbox) batchFull() bool {
	return len(o.messages) >= wire.MaxBatch || o.bytes+len(o.messages[0])+messageOverhead > engine.BatchBytes
}

// BatchCount returns how many messages of one size fill a value.
func BatchCount(size int) int {
	return min(max(engine.BatchBytes/(size+messageOverhead), 1), wire.MaxBatch)
}
