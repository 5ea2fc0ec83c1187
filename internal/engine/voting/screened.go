package voting

import (
	"slices"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// With a validator, Algorithm 1 is shown a value that it would sign only once that has passed. A
// certificate needs no vote, and so goes round both.

// wouldSign reports whether a bundle brings a value that needs a verdict, if Algorithm 1 gets it.
func (p *Process) wouldSign(b mbrb.Bundle) bool {
	if p.c.Screened == nil || !b.Whole() {
		return false
	}
	pending, _ := p.Pending(b.Slot)
	return !pending.Signed
}

// Screened reports whether a slot's value waits for the validator, or has failed it.
func (p *Process) Screened(at mbrb.Slot) bool { return p.c.Screened != nil && p.c.Screened(at) }

// Screen returns what Receive may be given at once. If hold is true, the sender has signed a value
// that needs a verdict, and Receive is to be given all of v if that passes.
func (p *Process) Screen(v Verified) (now Verified, hold bool) {
	b := v.bundle
	if !p.Runs(v.epoch, b) || !p.wouldSign(b) {
		return v, false
	}
	if b.Value = nil; v.Forged() {
		b.Signatures = nil
	}
	_, bySender := b.SignatureBy(b.Sender)
	pending, found := p.Pending(b.Slot)
	hold = !v.Forged() && (bySender || found && pending.Digest == b.Digest) && b.Seq >= 1 && b.Seq <= mbrb.MaxSeq && !p.c.History.Settled(b.Slot)
	return Verified{mbrb.Verify(verifiedBefore{}, p.c.Roster.InPlaces(b))[0], v.epoch, b}, hold
}

type verifiedBefore struct{}

func (verifiedBefore) Verify(checks []mbrb.Check) []bool {
	return slices.Repeat([]bool{true}, len(checks))
}
