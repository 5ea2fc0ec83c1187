package succession

import (
	"github.com/mbrb-p2p/go-mbrb/internal/engine/seal"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// noteEarlierVotes runs once on a store. Before format 3 a store did not note its votes for a
// seal, so they are taken from what it still has. A floor covers the slots that have left no trace.
// An empty store begins in the roster that it is given.
func (s *Succession) noteEarlierVotes() {
	stored := s.c.Store
	var done bool
	if s.origin, done = stored.Origin(); done {
		return
	}
	s.origin.Epoch = s.c.Roster.Epoch
	for sender := range s.newest.Seats() {
		state := stored.Sender(sender)
		if state.Top > 0 {
			s.origin.Epoch = 0
		}
		floor := state.WindowStart() - 1
		for seq := state.WindowStart(); seq <= state.Top; seq++ {
			if b, found := s.trace(mbrb.Slot{Sender: sender, Seq: seq}); found {
				bySender, _ := b.SignatureBy(sender)
				stored.SetSigned(seal.Entry{Statement: b.Statement, Signature: bySender.Bytes})
			} else if state.Covers(seq) {
				floor = seq
			}
		}
		if floor > 0 {
			s.origin.Floors = append(s.origin.Floors, mbrb.Slot{Sender: sender, Seq: floor})
		}
	}
	stored.SetOrigin(s.origin)
}

// trace returns a slot's certificate, or else this member's vote.
func (s *Succession) trace(at mbrb.Slot) (mbrb.Bundle, bool) {
	if c, found := s.c.Store.Certificate(at); found {
		return c.Bundle, true
	}
	if c, found := s.c.Store.Remnant(at); found {
		return c.Bundle, true
	}
	vote, found := s.c.Store.NextVote(at.Sender, at.Seq)
	return vote, found && vote.Seq == at.Seq
}
