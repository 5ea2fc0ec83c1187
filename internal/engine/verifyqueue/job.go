package verifyqueue

import (
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/voting"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Job is a batch of signatures and digests to check.
type Job struct {
	roster        *roster.Roster
	items         []item
	checks, bytes int
	hasLarge      bool
	lastLarge     engine.Handle // who sent the last large value
	since         time.Time     // of the first item
	urgent        bool          // it may lead to a vote or a delivery, or ends an answer
	expected      map[mbrb.Statement]*expectation
}

type item struct {
	queuedFrame
	from     engine.Handle
	holder   int          // of that handle
	part     *mbrb.Bundle // what is checked; nil for nothing
	alone    bool         // checked outside the batch, which is of the newest roster
	verified voting.Verified
}

// expectation is what a job's items will add to one statement, if all are valid.
type expectation struct {
	signers []mbrb.Member
	value   bool
	missing int // signatures, to the quorum
}

func (j *Job) full() bool { return j.checks >= jobChecks || len(j.items) >= jobFrames }

func (j *Job) add(it item) {
	if b := it.part; b != nil {
		j.checks, j.bytes = j.checks+len(b.Signatures), j.bytes+len(b.Value)
		if len(b.Value) > engine.SmallValue {
			j.hasLarge, j.lastLarge = true, it.from
		}
	}
	j.urgent = j.urgent || endsAnswer(it.Frame) || it.inFull
	j.items = append(j.items, it)
}

// trim returns what part adds to the job, or nil.
func (j *Job) trim(part mbrb.Bundle, enough int) *mbrb.Bundle {
	if j.expected == nil {
		j.expected = map[mbrb.Statement]*expectation{}
	}
	e := j.expected[part.Statement]
	if e == nil {
		e = &expectation{missing: enough}
		j.expected[part.Statement] = e
	}
	if e.value {
		part.Value = nil
	} else if part.Whole() {
		e.value, e.missing = true, enough-len(e.signers)
	}
	// Process.Needs made the list, so it can be filtered in place.
	wanted := part.Signatures[:0]
	for _, sig := range part.Signatures {
		if e.missing > 0 && !slices.Contains(e.signers, sig.Signer) {
			e.signers, e.missing = append(e.signers, sig.Signer), e.missing-1
			wanted = append(wanted, sig)
		}
	}
	j.urgent = j.urgent || e.value || e.missing <= 0
	if part.Signatures = wanted; len(wanted) == 0 && !part.Whole() {
		return nil
	}
	return &part
}

// Run does the checks. It touches nothing of the replica, so any goroutine may
// call it.
func (j *Job) Run() {
	var batch []mbrb.Bundle
	for _, it := range j.items {
		if it.part != nil && !it.alone {
			batch = append(batch, *it.part)
		}
	}
	verified := voting.Verify(j.roster, batch...)
	for i := range j.items {
		switch it := &j.items[i]; {
		case it.part == nil:
		case it.alone:
			it.verified = voting.Verify(j.roster.At(it.Epoch), *it.part)[0]
		default:
			it.verified, verified = verified[0], verified[1:]
		}
	}
}
