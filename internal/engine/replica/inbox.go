package replica

import (
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const (
	// An inbox takes frames while it is under both limits.
	inboxFrames = 1024
	inboxBytes  = 2 << 20

	// A job takes frames, from each inbox in turn, up to jobChecks. Past
	// jobBytes it takes only small values, so large ones do not hold up votes.
	smallValue = 4 << 10
	jobChecks  = 512
	jobBytes   = 4 << 20

	// No correct member forges. One that did gets a signature checked, or
	// suspectBytes hashed, once per suspectPace, apart from everyone's batch.
	suspectPace  = 20 * time.Millisecond
	suspectBurst = time.Second
	suspectBytes = 32 << 10
)

// inbox holds a peer's frames until their signatures are checked.
type inbox struct {
	frames    []arrivedFrame
	bytes     int
	suspect   bool
	paidUntil time.Time
}

type arrivedFrame struct {
	wire.Frame
	// inFull is set once checking only a part of the bundle was not enough.
	inFull bool
}

// Room reports whether a peer's next frame would be taken. If not, the driver
// stops reading that link.
func (r *Replica) Room(id mbrb.Member) bool {
	return r.isPeer(id) && len(r.peers[id].frames) < inboxFrames && r.peers[id].bytes < inboxBytes
}

func (r *Replica) enqueue(p *peer, f wire.Frame) {
	if !r.Room(p.id) {
		r.counters.Overflowed++
		return
	}
	f.Haves = nil
	p.frames = append(p.frames, arrivedFrame{Frame: f})
	p.bytes += f.Size()
}

// Job is a batch of signatures and digests to check.
type Job struct {
	verifier      mbrb.Verifier
	items         []item
	checks, bytes int
	lastLarge     *peer
	since         time.Time // of the first item
	urgent        bool      // it may lead to a vote or a delivery, or ends an answer
	// promised is what the items so far will add to each statement.
	promised map[mbrb.Statement]*promise
}

type item struct {
	arrivedFrame
	from     *peer
	part     *mbrb.Bundle // what is checked; nil for nothing
	alone    bool         // outside the batch
	verified mbrb.Verified
}

type promise struct {
	signers []mbrb.Member
	value   bool
	missing int
}

// Plan returns the next job, or nil if there is none or one is still out.
//
// It leaves out what the process has, what the job already holds, and whatever
// is past the quorum. That is a guess: a signature may prove forged, or the
// slot may change before Apply. So Apply takes back any bundle that still
// matters, to be checked in full.
func (r *Replica) Plan() *Job {
	if r.planning {
		return nil
	}
	for idle := 0; idle < len(r.peers) && !r.job.full(); {
		r.nextInbox = (r.nextInbox + 1) % len(r.peers)
		if idle++; r.take(&r.job, &r.peers[r.nextInbox]) {
			idle = 0
		}
	}
	// Votes that complete no quorum wait up to a tick for more, since a batch
	// costs half as much for each.
	gathers := r.config.Mode == modes.Full && !r.job.urgent && !r.job.full() && r.now.Sub(r.job.since) < TickInterval
	if len(r.job.items) == 0 || gathers {
		return nil
	}
	job := r.job
	if job.bytes >= jobBytes && job.lastLarge != nil {
		r.nextInbox = int(job.lastLarge.id) // the next large value is another peer's
	}
	job.verifier, r.job, r.planning = r.config.Verifier, Job{}, true
	r.counters.Verified += uint64(job.checks)
	return &job
}

func (j *Job) full() bool {
	return j.checks >= jobChecks || len(j.items) >= inboxFrames
}

// take moves a peer's first frame into the job, or drops it if it is of no use.
func (r *Replica) take(job *Job, p *peer) bool {
	if len(p.frames) == 0 {
		return false
	}
	next := item{arrivedFrame: p.frames[0], from: p, alone: p.suspect}
	matters := false
	if next.Bundle != nil {
		var part mbrb.Bundle
		var enough int
		part, enough, matters = r.process.Needs(*next.Bundle)
		switch {
		case !matters:
		case p.suspect && r.now.Before(p.paidUntil):
			return false
		case job.bytes >= jobBytes && len(next.Bundle.Value) > smallValue:
			return false
		case p.suspect || next.inFull:
			next.inFull, next.part = true, next.Bundle
		default:
			next.part = job.trim(part, enough)
		}
	}
	p.bytes -= next.Size()
	p.frames[0] = arrivedFrame{}
	if len(p.frames) == 1 {
		p.frames = p.frames[:0] // the usual case keeps its memory
	} else {
		p.frames = p.frames[1:]
	}

	if b := next.part; b != nil {
		job.checks += len(b.Signatures)
		if job.bytes += len(b.Value); len(b.Value) > smallValue {
			job.lastLarge = p
		}
		if p.suspect {
			cost := time.Duration(len(b.Signatures)+len(b.Value)/suspectBytes) * suspectPace
			p.paidUntil = later(p.paidUntil, r.now.Add(-suspectBurst)).Add(cost)
		}
	}
	marks := next.Fetched != nil || next.Recalled
	if matters || marks {
		if len(job.items) == 0 {
			job.since, job.items = r.now, r.spareItems
			r.spareItems = nil
		}
		job.urgent = job.urgent || marks || next.inFull
		job.items = append(job.items, next)
	}
	return true
}

// trim returns what part adds to the job, or nil.
func (j *Job) trim(part mbrb.Bundle, enough int) *mbrb.Bundle {
	if j.promised == nil {
		j.promised = map[mbrb.Statement]*promise{}
	}
	p := j.promised[part.Statement]
	if p == nil {
		p = &promise{missing: enough}
		j.promised[part.Statement] = p
	}
	if p.value {
		part.Value = nil
	} else if part.Whole() {
		p.value, p.missing = true, enough-len(p.signers)
	}
	// Needs made the list, so it can be filtered in place.
	wanted := part.Signatures[:0]
	for _, sig := range part.Signatures {
		if p.missing > 0 && !slices.Contains(p.signers, sig.Signer) {
			p.signers, p.missing = append(p.signers, sig.Signer), p.missing-1
			wanted = append(wanted, sig)
		}
	}
	j.urgent = j.urgent || p.value || p.missing <= 0
	if part.Signatures = wanted; len(wanted) == 0 && !part.Whole() {
		return nil
	}
	return &part
}

// Run does the checks. It touches nothing of the replica.
func (j *Job) Run() {
	var batch []mbrb.Bundle
	for _, it := range j.items {
		if it.part != nil && !it.alone {
			batch = append(batch, *it.part)
		}
	}
	verified := mbrb.Verify(j.verifier, batch...)
	for i := range j.items {
		switch it := &j.items[i]; {
		case it.part == nil:
		case it.alone:
			it.verified = mbrb.Verify(j.verifier, *it.part)[0]
		default:
			it.verified, verified = verified[0], verified[1:]
		}
	}
}

// Apply hands a job's bundles to the process.
func (r *Replica) Apply(job *Job) {
	r.planning = false
	for _, it := range job.items {
		if it.part != nil {
			r.applyBundle(it)
		}
	}
	for _, it := range slices.Backward(job.items) {
		if it.Bundle == nil || it.inFull {
			continue
		}
		if _, _, matters := r.process.Needs(*it.Bundle); matters {
			again := arrivedFrame{wire.Frame{Bundle: it.Bundle, Line: it.Line, Repair: it.Repair}, true}
			it.from.frames = slices.Insert(it.from.frames, 0, again)
			it.from.bytes += again.Size()
		}
	}
	for _, it := range job.items {
		if it.Recalled {
			r.noteRecalled(it.from)
		}
		if it.Fetched != nil {
			r.noteFetched(it.from, *it.Fetched)
		}
	}
	clear(job.items)
	r.spareItems = job.items[:0]
}

func (r *Replica) applyBundle(it item) {
	b := it.Bundle
	if it.verified.Forged() {
		r.counters.Forged++
		it.from.suspect = true
	} else if !it.Repair && it.Line == 0 {
		it.from.progressAt = r.now
	}
	e := r.process.Receive(it.verified)
	r.carryOut(b.Slot, e, cause{
		certified: b.Whole() && len(b.Signatures) >= r.config.Params.Quorum(),
		repaired:  it.Repair || r.config.Mode == modes.Full && it.Line != 0,
	})
	r.noteBundle(it, e)
}
