// Package verifyqueue holds received frames until their signatures are checked,
// and plans batches of only those checks that Algorithm 1 still needs.
//
// Invariant: a member's bundle that could change Algorithm 1's state is never
// dropped once it is queued. Each peer has its own bounded queue, and the queues
// are served in turn, so one peer cannot delay another's frames for long.
package verifyqueue

import (
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/voting"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const (
	// A peer's queue takes frames while it is under both limits.
	peerFrames = 1024
	peerBytes  = 2 << 20

	// A job takes frames up to jobChecks signatures or jobFrames. Past jobBytes it
	// takes only small values, so that large ones do not hold up votes.
	jobChecks = 512
	jobFrames = peerFrames
	jobBytes  = 4 << 20

	// No correct member forges. A peer that did is checked apart from everyone's
	// batch, and gets one signature checked, or forgerBytes hashed, for each
	// forgerCost of its budget.
	forgerCost  = 20 * time.Millisecond
	forgerBurst = time.Second
	forgerBytes = 32 << 10

	// Bundles wait sealPatience for the seals of the roster before, without which most would be
	// dropped. They wait no longer, since a certificate can count without the seals.
	sealPatience = 2 * time.Second
)

// Queue has a queue for each peer, and at most one job out at a time.
type Queue struct {
	round     *engine.Round
	process   *voting.Process
	gatherFor time.Duration
	startedAt time.Time

	byPeer     []peerQueue // by handle
	lastServed engine.Handle
	next       Job // being gathered
	jobOut     bool
	spareItems []item
}

type peerQueue struct {
	frames []queuedFrame
	bytes  int
	forger bool
	budget timing.Budget // spent only by a forger
	holder int           // counts the peers that have had the handle
}

type queuedFrame struct {
	wire.Frame
	// inFull is set once checking only a part of the bundle was not enough.
	inFull bool
}

// New returns empty queues for so many handles. Votes that complete no quorum
// wait up to gatherFor for more, since in a batch each costs half as much.
func New(round *engine.Round, process *voting.Process, handles int, gatherFor time.Duration) *Queue {
	return &Queue{round: round, process: process, gatherFor: gatherFor, startedAt: round.Now, byPeer: make([]peerQueue, handles)}
}

// Room reports whether a peer's next frame would be taken.
func (q *Queue) Room(h engine.Handle) bool {
	return len(q.byPeer[h].frames) < peerFrames && q.byPeer[h].bytes < peerBytes
}

// AwaitsSeals reports whether bundles are held up for now.
func (q *Queue) AwaitsSeals() bool {
	return q.process.Importing() && q.round.Since(q.startedAt) < sealPatience
}

// Waiting reports whether any of a peer's frames are queued.
func (q *Queue) Waiting(h engine.Handle) bool { return len(q.byPeer[h].frames) > 0 }

// Forger reports whether a peer has sent a bad signature or value.
func (q *Queue) Forger(h engine.Handle) bool { return q.byPeer[h].forger }

// Forget empties the queue of a handle that has passed to another peer. What a job has
// taken from it is dropped too, by Apply.
func (q *Queue) Forget(h engine.Handle) { q.byPeer[h] = peerQueue{holder: q.byPeer[h].holder + 1} }

// Push queues a frame that has a bundle in one part, or ends an answer. The end of an
// answer is queued so that it stays behind the answer's bundles.
func (q *Queue) Push(from engine.Handle, f wire.Frame) {
	switch {
	case f.Piece != nil || f.Bundle == nil && !endsAnswer(f):
	case !q.Room(from):
		q.round.Counters.Overflowed++
	default:
		f.Haves, f.Progress = nil, nil
		q.PushJoined(from, f)
	}
}

// PushJoined queues a bundle that came in pieces. Another peer's shard may have finished
// it, so it needs no room: the peer had that for each of its pieces.
func (q *Queue) PushJoined(from engine.Handle, f wire.Frame) {
	in := &q.byPeer[from]
	in.frames, in.bytes = append(in.frames, queuedFrame{Frame: f}), in.bytes+f.Size()
}

func endsAnswer(f wire.Frame) bool { return f.Fetched != nil || f.Recalled }

func (in *peerQueue) pop() {
	in.bytes -= in.frames[0].Size()
	in.frames[0] = queuedFrame{}
	if len(in.frames) == 1 {
		in.frames = in.frames[:0] // reuses the memory, since one frame is the usual case
	} else {
		in.frames = in.frames[1:]
	}
}

// Plan returns the next job, or nil if there is none or one is still out.
//
// It leaves out what the process has, what the job already holds, and whatever
// is past the quorum. That is a guess: a signature may prove forged, or the
// slot may change before Apply. So Apply takes back any bundle that still
// matters, to be checked in full.
func (q *Queue) Plan() *Job {
	if q.jobOut {
		return nil
	}
	for idle := 0; idle < len(q.byPeer) && !q.next.full(); {
		q.lastServed = (q.lastServed + 1) % engine.Handle(len(q.byPeer))
		if idle++; q.take(q.lastServed) {
			idle = 0
		}
	}
	gathering := !q.next.urgent && !q.next.full() && q.round.Since(q.next.since) < q.gatherFor
	if len(q.next.items) == 0 || gathering {
		return nil
	}
	job := q.next
	if job.bytes >= jobBytes && job.hasLarge {
		q.lastServed = job.lastLarge // so the next large value is another peer's
	}
	job.roster, q.next, q.jobOut = q.round.Roster, Job{}, true
	q.round.Counters.Verified += uint64(job.checks)
	return &job
}

// take moves a peer's first frame into the next job, or drops it if it is of no
// use. It returns false if the frame must wait, or there is none.
func (q *Queue) take(from engine.Handle) bool {
	in, job := &q.byPeer[from], &q.next
	if len(in.frames) == 0 {
		return false
	}
	it := item{queuedFrame: in.frames[0], from: from, holder: in.holder, alone: in.forger || in.frames[0].Epoch != q.round.Roster.Epoch}
	matters := false
	if it.Bundle != nil {
		var part mbrb.Bundle
		var enough int
		part, enough, matters = q.process.Needs(it.Epoch, *it.Bundle)
		switch {
		case q.AwaitsSeals() && it.Epoch <= q.round.Roster.Epoch:
			return false // its turn comes with the seals
		case !matters:
		case !in.budget.Paid(q.round.Now), job.bytes >= jobBytes && len(it.Bundle.Value) > engine.SmallValue:
			return false
		case in.forger || it.inFull || !q.process.Runs(it.Epoch, *it.Bundle):
			it.inFull, it.part = true, it.Bundle
		default:
			it.part = job.trim(part, enough)
		}
	}
	in.pop()
	if b := it.part; b != nil && in.forger {
		in.budget.Spend(q.round.Now, time.Duration(len(b.Signatures)+len(b.Value)/forgerBytes)*forgerCost)
	}
	if matters || endsAnswer(it.Frame) {
		if len(job.items) == 0 {
			job.since, job.items, q.spareItems = q.round.Now, q.spareItems, nil
		}
		job.add(it)
	}
	return true
}

// Apply takes back a job that has run. It calls verified for each bundle, and
// then answered for each frame that ends an answer. A bundle that still matters is queued
// again, and the end of its answer behind it.
func (q *Queue) Apply(job *Job, verified func(engine.Handle, wire.Frame, voting.Verified), answered func(engine.Handle, wire.Frame)) {
	q.jobOut = false
	job.items = slices.DeleteFunc(job.items, func(it item) bool { return it.holder != q.byPeer[it.from].holder })
	for _, it := range job.items {
		if it.verified.Forged() {
			q.round.Counters.Forged++
			q.byPeer[it.from].forger, q.byPeer[it.from].budget.Burst = true, forgerBurst
		}
		if it.part != nil {
			verified(it.from, it.Frame, it.verified)
		}
	}
	var again []item
	for _, it := range job.items {
		switch {
		case !it.inFull && q.stillMatters(it.Frame):
			it.inFull = true
			again = append(again, it)
		case !endsAnswer(it.Frame):
		case slices.ContainsFunc(again, func(earlier item) bool { return earlier.from == it.from }):
			again = append(again, it)
		default:
			answered(it.from, it.Frame)
		}
	}
	for _, it := range slices.Backward(again) {
		in := &q.byPeer[it.from]
		in.frames, in.bytes = slices.Insert(in.frames, 0, it.queuedFrame), in.bytes+it.Size()
	}
	clear(job.items)
	q.spareItems = job.items[:0]
}

func (q *Queue) stillMatters(f wire.Frame) (matters bool) {
	if f.Bundle != nil {
		_, _, matters = q.process.Needs(f.Epoch, *f.Bundle)
	}
	return matters
}
