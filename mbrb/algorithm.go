package mbrb

import "crypto/sha256"

// Effects is what one step asks of the caller. The package comment gives the
// order. Bundles here share memory with the process: do not modify them.
type Effects struct {
	// Vote is the value that the process has just signed, to store.
	Vote *Bundle

	// Send is the BUNDLE for every other member, and Line its line. Delivery
	// is the delivered value with its certificate. Where either is bare, its
	// value is the one stored with the slot's vote.
	Send     *Bundle
	Line     Line
	Delivery *Bundle

	// Evicted lists the slots whose vote and value may now be deleted.
	Evicted []Slot

	// Equivocation is set at most once for a slot.
	Equivocation *Equivocation
}

// Broadcast is the paper's mbrb_broadcast(m, sn), where sn is the seq after
// the highest that this member is known to have signed. It panics on an
// observer.
func (p *Process) Broadcast(value []byte) Effects {
	if value == nil {
		value = []byte{} // nil would mean a bare bundle
	}
	var e Effects
	at := Slot{p.self, p.Top(p.self) + 1}
	for p.history.Settled(at) {
		at.Seq++
	}
	s := p.open(Statement{at, sha256.Sum256(value)}, &e)
	p.sign(s, value, &e)                   // line 1
	e.Send, e.Line = e.Vote, LineBroadcast // line 2
	p.deliverOnQuorum(s, value, &e)        // its own BUNDLE, which is enough in a swarm of one
	return e
}

// Receive is the paper's "when BUNDLE(m, sn, j, sigs) is received".
func (p *Process) Receive(v Verified) Effects {
	var e Effects
	b := v.bundle
	if !p.inRange(b.Slot) || !p.signedBySender(b) { // line 3
		return e
	}
	p.noteEquivocation(b, &e)
	if p.delivered(b.Slot) { // line 3
		return e
	}
	s := p.slotFor(b, &e)
	if s == nil {
		return e
	}

	s.save(b.Signatures...) // line 4

	if b.Whole() && p.maySign(s) { // line 5
		p.sign(s, b.Value, &e)            // line 6
		e.Send, e.Line = e.Vote, LineVote // line 7
	}

	p.deliverOnQuorum(s, b.Value, &e)
	return e
}

// deliverOnQuorum is lines 9 to 11. When the vote of the same step completed
// the quorum, line 10 replaces its identical BUNDLE, as the paper's footnote
// suggests.
func (p *Process) deliverOnQuorum(s *slot, value []byte, e *Effects) {
	holdsValue := value != nil || s.signed
	if len(s.signatures) >= p.quorum && holdsValue { // line 9
		certificate := s.bundle(value)
		e.Send, e.Line = certificate, LineQuorum // line 10
		e.Delivery = certificate                 // line 11
		s.close()
	}
}

// slotFor returns the state that b's signatures join, or nil if b changes
// nothing.
//
// The paper saves signatures for every value of every slot. To bound memory,
// a process saves them for one value of each slot in the window. Any other
// value counts only as a whole certificate, which is all that global delivery
// needs, and is never signed.
func (p *Process) slotFor(b Bundle, e *Effects) *slot {
	if p.collects(b) {
		return p.open(b.Statement, e)
	}
	certified := &slot{Statement: b.Statement, unsignable: true}
	certified.save(b.Signatures...)
	if !b.Whole() || len(certified.signatures) < p.quorum {
		return nil
	}
	p.keep(certified, e)
	return certified
}

func (p *Process) maySign(s *slot) bool { return !s.signed && !s.unsignable }

func (p *Process) sign(s *slot, value []byte, e *Effects) {
	// A member that lost its store can meet its own signature again.
	if !s.signers.has(p.self) {
		s.save(Signature{p.self, p.signer.Sign(s.Statement)})
	}
	s.signed = true
	e.Vote = s.bundle(value)
}

// signedBySender also accepts a signature saved earlier, so that the caller
// need not verify it again.
func (p *Process) signedBySender(b Bundle) bool {
	if _, ok := b.SignatureBy(b.Sender); ok {
		return true
	}
	s := p.slot(b.Slot)
	return s != nil && s.Digest == b.Digest
}

func (p *Process) noteEquivocation(b Bundle, e *Effects) {
	s := p.slot(b.Slot)
	if s == nil || s.Digest == b.Digest || s.split {
		return
	}
	s.split = true
	first, _ := s.bundle(nil).SignatureBy(b.Sender)
	second, _ := b.SignatureBy(b.Sender)
	e.Equivocation = &Equivocation{b.Slot, [2]Digest{s.Digest, b.Digest}, [2][]byte{first.Bytes, second.Bytes}}
}
