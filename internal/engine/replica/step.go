package replica

import (
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// cause is what led to a step of the process.
type cause struct {
	proposed  bool // an own broadcast
	stored    bool // whose value is already in the store
	certified bool // a whole certificate
	repaired  bool
}

// carryOut does what one step of the process asks for.
func (r *Replica) carryOut(at mbrb.Slot, e mbrb.Effects, why cause) {
	s := &r.senders.all[at.Sender]
	if top := r.process.Top(at.Sender); top != s.Top {
		if at.Sender == r.config.Self && !why.proposed {
			r.noteAdopted(top)
		}
		s.Top = top
		r.touch(s)
	}
	for _, evicted := range e.Evicted {
		if v := s.vote(evicted.Seq); v != nil {
			r.dropVote(s, v, true)
		}
	}
	if e.Equivocation != nil {
		r.accuse(s, *e.Equivocation)
	}
	if e.Vote != nil {
		stored := *e.Vote
		if why.stored {
			stored.Value = nil
		}
		r.store.SetVote(stored)
		r.addVote(s, e.Vote.Statement, e.Vote.Value)
		r.out.Votes = append(r.out.Votes, e.Vote.Statement)
	}

	switch {
	case r.config.Self == mbrb.Observer:
	case r.config.Mode == modes.Paper && e.Send != nil:
		r.sendPaper(s, e)
	case r.config.Mode == modes.Full && e.Vote != nil && (e.Delivery == nil || !why.certified):
		r.sendFast(*e.Vote, why.proposed)
	}

	if e.Delivery != nil {
		r.deliver(s, *e.Delivery, why.repaired)
	}
}

func (r *Replica) sendPaper(s *sender, e mbrb.Effects) {
	if b := whole(&r.store.Reader, *e.Send); b != nil {
		r.sendToAll(wire.Frame{Line: e.Line, Bundle: b})
	}
	if e.Delivery == nil {
		v := s.vote(e.Send.Seq)
		for p := range r.others {
			r.markSent(v, p)
		}
	}
}

// sendFast is the fast path: the value from its sender, and from everyone else
// a bare vote. The paper's BUNDLE stays owed; see backstop.go.
func (r *Replica) sendFast(vote mbrb.Bundle, withValue bool) {
	if !withValue {
		bySender, _ := vote.SignatureBy(vote.Sender)
		own, _ := vote.SignatureBy(r.config.Self)
		vote = mbrb.Bundle{Statement: vote.Statement, Signatures: []mbrb.Signature{bySender}}
		if own.Signer != bySender.Signer {
			vote.Signatures = append(vote.Signatures, own)
		}
	}
	r.sendToAll(wire.Frame{Bundle: &vote})
}

func (r *Replica) accuse(s *sender, proof mbrb.Equivocation) {
	if !s.accused {
		s.accused = true
		r.store.SetEvidence(proof)
		r.out.Evidence = append(r.out.Evidence, proof)
	}
}
