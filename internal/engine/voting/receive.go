package voting

import (
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/seal"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Verified is a bundle that has been checked against the roster of its epoch. Only [Verify] makes one.
type Verified struct {
	mbrb.Verified
	epoch  uint64
	bundle mbrb.Bundle // all of which is valid, unless it is Forged
}

// Verify checks bundles of one roster in one batch. It may run on any goroutine.
func Verify(r *roster.Roster, bundles ...mbrb.Bundle) []Verified {
	all := make([]Verified, len(bundles))
	for i, v := range r.Verify(bundles...) {
		all[i] = Verified{v, r.Epoch, bundles[i]}
	}
	return all
}

// Runs reports whether Algorithm 1 gets a bundle that was signed in an epoch.
// An observer's gets all of its roster, since it signs nothing.
func (p *Process) Runs(epoch uint64, b mbrb.Bundle) bool {
	s := b.Statement
	switch {
	case epoch != p.c.Roster.Epoch || !p.c.Roster.Has(s.Sender):
		return false
	case p.c.Self == mbrb.Observer:
		return true
	}
	if !p.Voting() || !p.inWindow(s.Slot) || p.wouldSign(b) && p.c.Roster.ClaimsCertificate(b) {
		return false
	} else if p.c.Mandate.Record.Allows(s) {
		return true
	}
	// Where it has signed it signs no more. Its vote must still finish, and a split must show.
	pending, _ := p.Pending(s.Slot)
	return pending.Signed
}

func (p *Process) hasSigned(s mbrb.Statement) bool {
	pending, _ := p.Pending(s.Slot)
	return pending.Signed && pending.Digest == s.Digest
}

// Needs is as in mbrb.Process. Of a bundle that Algorithm 1 does not get, it needs all or nothing.
func (p *Process) Needs(epoch uint64, b mbrb.Bundle) (part mbrb.Bundle, enough int, ok bool) {
	r := p.c.Roster
	if !p.Runs(epoch, b) {
		return b, len(b.Signatures), p.needsCertificate(epoch, b) || p.splitsOwn(epoch, b)
	}
	if b.Whole() && p.Screened(b.Slot) && p.wouldSign(b) {
		b.Value = nil
	}
	part, enough, ok = p.inner.Needs(r.InPlaces(b))
	return r.InSeats(part), enough, ok
}

func (p *Process) needsCertificate(epoch uint64, b mbrb.Bundle) bool {
	r := p.c.Roster.At(epoch)
	if r == nil || b.Seq < 1 || b.Seq > mbrb.MaxSeq || !r.ClaimsCertificate(b) || p.c.History.Settled(b.Slot) {
		return false
	}
	return p.Trusts(epoch, b.Statement) && (p.canDeliver(b) || p.inWindow(b.Slot) && !p.Certified(b.Slot))
}

func (p *Process) canDeliver(certificate mbrb.Bundle) bool {
	return certificate.Whole() || p.hasSigned(certificate.Statement)
}

// Rival returns the proof that a statement's sender has signed another value for the slot, if that
// keeps this member from voting. A restored sender may have no other way to learn of it.
func (p *Process) Rival(epoch uint64, s mbrb.Statement) (seal.Entry, bool) {
	if epoch != p.c.Roster.Epoch || !p.Voting() {
		return seal.Entry{}, false
	}
	return p.c.Mandate.Record.Rival(s)
}

// splitsOwn reports whether a bundle is such a proof, and news to this member as the sender.
func (p *Process) splitsOwn(epoch uint64, b mbrb.Bundle) bool {
	if b.Sender != p.c.Self || epoch >= p.c.Roster.Epoch || len(b.Signatures) != 1 || b.Signatures[0].Signer != b.Sender || b.Whole() || !p.Voting() {
		return false
	}
	pending, _ := p.Pending(b.Slot)
	return pending.Signed && !pending.Split && pending.Digest != b.Digest
}

// Receive takes a bundle. A delivery is of the bundle's epoch, and all else of this roster's.
func (p *Process) Receive(v Verified) (e mbrb.Effects) {
	b := v.bundle
	switch {
	case p.Runs(v.epoch, b):
		return p.inSeats(b.Slot, p.inner.Receive(v.Verified))
	case !v.Forged() && p.splitsOwn(v.epoch, b):
		p.c.Mandate.Record.Add(seal.Entry{Statement: b.Statement, Epoch: v.epoch, Signature: b.Signatures[0].Bytes})
		return e
	case v.Forged() || !p.needsCertificate(v.epoch, b):
		return e
	case p.canDeliver(b):
		if e.Delivery = &b; v.epoch == p.c.Roster.Epoch {
			e.Send, e.Line = &b, mbrb.LineQuorum
		}
	}
	e.Evicted = p.raiseTop(b.Slot)
	p.noteCertified(b.Slot)
	return e
}
