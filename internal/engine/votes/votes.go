// Package votes keeps the undelivered slots that this member has signed, and the
// evidence against senders who signed two values.
//
// Invariant: a vote and its value enter the store in the round that signs it, so
// they are synced before the signature leaves. A vote is removed only once its
// slot is settled or below the window, and so can never be signed again.
package votes

import (
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// A vote is repeated after firstRepeat, and then at intervals of half its age,
// up to lastRepeat.
const (
	firstRepeat = 3 * time.Second
	lastRepeat  = 30 * time.Second
)

// Vote describes a stored vote.
type Vote struct {
	mbrb.Statement
	Size, Count int // of the value: its bytes and its messages
	SignedAt    time.Time

	sent     [mbrb.MaxMembers]bool
	repeatAt time.Time
}

// MarkSent records that the vote's whole BUNDLE was sent to a member.
func (v *Vote) MarkSent(to mbrb.Member) { v.sent[to] = true }

// Sent reports whether it was, since the start.
func (v *Vote) Sent(to mbrb.Member) bool { return v.sent[to] }

// RepeatDue reports whether it is time to repeat the vote, and if so sets the
// next time.
func (v *Vote) RepeatDue(now time.Time) bool {
	if now.Before(v.repeatAt) {
		return false
	}
	v.repeatAt = now.Add(min(now.Sub(v.SignedAt)/2, lastRepeat))
	return true
}

// Set is all of a member's votes. An observer's stays empty.
type Set struct {
	round    *engine.Round
	bySender [][]*Vote // each in the order of signing
	accused  []bool    // by sender
}

// Load reads the stored votes, and also returns them bare, for Algorithm 1.
func Load(round *engine.Round) (s *Set, stored []mbrb.Bundle) {
	s = &Set{round, make([][]*Vote, round.Params.N), make([]bool, round.Params.N)}
	for sender := range mbrb.Member(round.Params.N) {
		_, s.accused[sender] = round.Store.Evidence(sender)
		state := round.Store.Sender(sender)
		for b, found := round.Store.NextVote(sender, state.WindowStart()); found; b, found = round.Store.NextVote(sender, b.Seq+1) {
			stored = append(stored, b)
			s.remember(b.Statement, round.Store.Value(b.Slot))
		}
	}
	return s, stored
}

// Add stores a whole vote that was just signed. With valueStored, the store has
// its value already.
func (s *Set) Add(vote mbrb.Bundle, valueStored bool) {
	s.remember(vote.Statement, vote.Value)
	if valueStored {
		vote.Value = nil
	}
	s.round.Store.SetVote(vote)
	s.round.Output.Votes = append(s.round.Output.Votes, vote.Statement)
}

func (s *Set) remember(statement mbrb.Statement, value []byte) {
	count, _ := wire.Count(value)
	s.bySender[statement.Sender] = append(s.bySender[statement.Sender], &Vote{
		Statement: statement, Size: len(value), Count: count,
		SignedAt: s.round.Now, repeatAt: s.round.Now.Add(firstRepeat),
	})
}

// Of returns the votes for a sender's slots, oldest first.
func (s *Set) Of(sender mbrb.Member) []*Vote { return s.bySender[sender] }

// Find returns the vote for a slot, or nil.
func (s *Set) Find(at mbrb.Slot) *Vote {
	for _, v := range s.bySender[at.Sender] {
		if v.Seq == at.Seq {
			return v
		}
	}
	return nil
}

// Settle removes the vote for a slot that is being delivered. If the vote was
// for the delivered value, it is returned and the value stays in the store.
func (s *Set) Settle(delivered mbrb.Statement) *Vote {
	v := s.Find(delivered.Slot)
	if v == nil || v.Digest != delivered.Digest {
		s.Discard(delivered.Slot)
		return nil
	}
	s.remove(v, false)
	return v
}

// Discard removes a slot's vote, if there is one, with a value that this node
// will never deliver.
func (s *Set) Discard(at mbrb.Slot) {
	if v := s.Find(at); v != nil {
		s.remove(v, true)
		if at.Sender == s.round.Self {
			s.round.Output.Lost = append(s.round.Output.Lost, at.Seq)
		}
	}
}

func (s *Set) remove(v *Vote, withValue bool) {
	s.bySender[v.Sender] = slices.DeleteFunc(s.bySender[v.Sender], func(other *Vote) bool { return other == v })
	s.round.Store.DeleteVote(v.Slot, withValue)
}

// Accuse stores evidence of equivocation, unless it has some against that sender.
func (s *Set) Accuse(evidence mbrb.Equivocation) {
	if !s.accused[evidence.Sender] {
		s.accused[evidence.Sender] = true
		s.round.Store.SetEvidence(evidence)
		s.round.Output.Evidence = append(s.round.Output.Evidence, evidence)
	}
}

// Accused reports whether a sender is proved to have equivocated.
func (s *Set) Accused(sender mbrb.Member) bool { return s.accused[sender] }
