package mbrb

import (
	"errors"
	"fmt"
	"slices"
)

// History is the caller's record of what is settled.
type History interface {
	// Settled reports whether the slot was delivered or given up for good.
	// The process neither signs nor delivers such a slot.
	Settled(Slot) bool
}

// Config describes a process and what it did before a restart.
type Config struct {
	Params  Params
	Self    Member // or Observer
	Signer  Signer // not needed by an observer
	History History

	// Tops holds the stored [Process.Top] of each sender, and Votes the stored
	// votes that were neither delivered nor evicted, without their values.
	// Both are empty on the first start.
	Tops  []uint64
	Votes []Bundle
}

// Process is one member's state: the paper's p_i. It signs at most one value
// for a slot, delivers a slot at most once, and keeps at most [Window] slots of
// each sender. It is not safe for concurrent use.
type Process struct {
	self    Member
	quorum  int
	signer  Signer
	history History
	windows []window
}

// New returns a process, or an error if the configuration is unsound.
func New(c Config) (*Process, error) {
	if err := c.Params.Validate(); err != nil {
		return nil, err
	}
	switch {
	case c.Self < Observer || int(c.Self) >= c.Params.N:
		return nil, fmt.Errorf("member %d is not one of the swarm's %d", c.Self, c.Params.N)
	case c.History == nil || c.Signer == nil && c.Self != Observer:
		return nil, errors.New("a process needs a History, and a member a Signer too")
	case len(c.Tops) != 0 && len(c.Tops) != c.Params.N:
		return nil, fmt.Errorf("%d stored tops for %d members", len(c.Tops), c.Params.N)
	}
	p := &Process{
		self:    c.Self,
		quorum:  c.Params.Quorum(),
		signer:  c.Signer,
		history: c.History,
		windows: make([]window, c.Params.N),
	}
	for sender, top := range c.Tops {
		p.windows[sender].top = top
	}
	for _, vote := range c.Votes {
		if !p.fits(vote) {
			return nil, fmt.Errorf("the stored vote for seq %d of member %d does not fit this process", vote.Seq, vote.Sender)
		}
		s := &slot{Statement: vote.Statement, signed: true}
		s.save(vote.Signatures...)
		p.keep(s, &Effects{})
	}
	return p, nil
}

// fits reports whether this process could have stored the vote.
func (p *Process) fits(vote Bundle) bool {
	_, own := vote.SignatureBy(p.self)
	_, bySender := vote.SignatureBy(vote.Sender)
	stranger := func(sig Signature) bool { return sig.Signer < 0 || int(sig.Signer) >= len(p.windows) }
	return own && bySender && !slices.ContainsFunc(vote.Signatures, stranger) &&
		p.inRange(vote.Slot) && vote.Seq <= p.Top(vote.Sender)
}

// Top returns the highest seq that the sender is known to have signed. No slot
// up to Top − Window is ever signed again.
func (p *Process) Top(sender Member) uint64 { return p.windows[sender].top }

// Reopen takes back a delivery that the caller could not keep, and that its History
// no longer calls settled. The process delivers the slot again once it is given
// the value, and signs nothing there. A caller that keeps the certificate of such a
// slot while it is in the window must call Reopen again after a restart.
func (p *Process) Reopen(certificate Bundle) {
	if !p.inRange(certificate.Slot) {
		return
	}
	s := &slot{Statement: certificate.Statement, unsignable: true}
	s.save(certificate.Signatures...)
	p.keep(s, &Effects{})
	s.split = false // it replaces the delivered slot, and no rival value
}

// Pending is an undelivered slot, as a bare bundle of its saved signatures.
type Pending struct {
	Bundle
	Signed bool // this process has voted for the value, and so holds it
	Split  bool // the sender has signed another value too
}

// Pending returns the state of a slot that is collecting signatures.
func (p *Process) Pending(at Slot) (Pending, bool) {
	s := p.slot(at)
	if s == nil || p.delivered(at) {
		return Pending{}, false
	}
	return Pending{*s.bundle(nil), s.signed, s.split}, true
}

// Needs returns the part of an unverified bundle that could change the
// process, with the sender's signature first, and how many of those signatures
// would be enough. The rest need not be verified now. If ok is false, nothing
// in b matters.
func (p *Process) Needs(b Bundle) (part Bundle, enough int, ok bool) {
	bySender, claimed := b.SignatureBy(b.Sender)
	if !claimed || !p.inRange(b.Slot) {
		return Bundle{}, 0, false
	}
	s, open := p.slot(b.Slot), !p.delivered(b.Slot)
	collects := open && p.collects(b)
	if !collects && (!open || !b.Whole() || countSigners(b.Signatures) < p.quorum) {
		if s == nil || s.Digest == b.Digest || s.split {
			return Bundle{}, 0, false
		}
		return Bundle{Statement: b.Statement, Signatures: []Signature{bySender}}, 1, true
	}

	if s == nil || s.Digest != b.Digest {
		s = &slot{}
	}
	part, enough = Bundle{Statement: b.Statement}, p.quorum-len(s.signatures)
	if !s.signers.has(b.Sender) {
		part.Signatures = append(part.Signatures, bySender)
	}
	if b.Whole() && !s.signed {
		part.Value = b.Value
		if collects && !s.signers.has(p.self) && b.Sender != p.self {
			enough-- // its own vote will count
		}
	}
	enough = max(enough, len(part.Signatures))
	for _, sig := range b.Signatures {
		if enough > 0 && sig.Signer != b.Sender && !s.signers.has(sig.Signer) {
			part.Signatures = append(part.Signatures, sig)
		}
	}
	return part, enough, part.Whole() || len(part.Signatures) > 0
}

func (p *Process) inRange(at Slot) bool {
	return at.Sender >= 0 && int(at.Sender) < len(p.windows) && at.Seq >= 1 && at.Seq <= MaxSeq
}

func (p *Process) delivered(at Slot) bool {
	s := p.slot(at)
	return s != nil && s.delivered || p.history.Settled(at)
}
