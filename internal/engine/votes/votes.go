// Package votes keeps the undelivered slots that this member has signed, and the
// evidence against senders who signed two values.
//
// Invariant: a vote and its value enter the store in the round that signs it, so
// they are synced before the signature leaves. A vote is removed only once its
// slot is settled or below the window, and so can never be signed again. Its
// value may go sooner, since the values for another sender's slots are bounded. All votes go when
// the roster changes, and what the store notes of each for a seal then takes their place.
package votes

import (
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/seal"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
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
	Size, Count int // of the value: its bytes and its messages; 0 if it is not kept
	SignedAt    time.Time

	sent     [roster.MaxSeats / 8]byte // a bit for each seat
	repeatAt time.Time
}

// HasValue reports whether the store has the value. It is false for a nil vote.
func (v *Vote) HasValue() bool { return v != nil && v.Size > 0 }

// SetSent records whether the vote's whole BUNDLE was sent to a member.
func (v *Vote) SetSent(to mbrb.Member, sent bool) {
	if v.sent[to/8] &^= 1 << (to % 8); sent {
		v.sent[to/8] |= 1 << (to % 8)
	}
}

// Sent reports whether it was, since the start.
func (v *Vote) Sent(to mbrb.Member) bool { return v.sent[to/8]&(1<<(to%8)) != 0 }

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
	// BeforeDiscard, if set, sees each slot of this member's own that will not be
	// delivered with the value voted for, while that value is still stored.
	BeforeDiscard func(mbrb.Slot)

	round    *engine.Round
	bySender [][]*Vote // each in the order of signing
	accused  []bool    // by sender
}

// Load reads the stored votes, and also returns them bare, for Algorithm 1.
func Load(round *engine.Round) (s *Set, stored []mbrb.Bundle) {
	s = &Set{round: round, bySender: make([][]*Vote, round.Senders()), accused: make([]bool, round.Senders())}
	for sender := range round.Senders() {
		_, s.accused[sender] = round.Store.Evidence(sender)
		state := round.Store.Sender(sender)
		for b, found := round.Store.NextVote(sender, state.WindowStart()); found; b, found = round.Store.NextVote(sender, b.Seq+1) {
			stored = append(stored, b)
			if sender == round.Seat {
				s.remember(b.Statement, round.Store.OwnValue(b.Slot))
			} else {
				s.remember(b.Statement, round.Store.Value(b.Slot))
			}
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
	bySender, _ := vote.SignatureBy(vote.Sender)
	s.round.Store.SetSigned(seal.Entry{Statement: vote.Statement, Epoch: s.round.Roster.Epoch, Signature: bySender.Bytes})
	s.round.Output.Votes = append(s.round.Output.Votes, vote.Statement)
	if vote.Sender != s.round.Self {
		s.limitValues(vote.Sender)
	}
}

func (s *Set) limitValues(sender mbrb.Member) {
	excess := s.ValueBytes(sender) - s.round.Limits.PendingBytes
	for _, v := range s.bySender[sender] {
		if excess <= 0 {
			return
		}
		if v.HasValue() {
			s.round.Store.DeleteValue(v.Slot)
			excess, v.Size, v.Count = excess-v.Size, 0, 0
		}
	}
}

// ValueBytes returns the size of the values kept for a sender's undelivered slots.
func (s *Set) ValueBytes(sender mbrb.Member) (bytes int) {
	for _, v := range s.bySender[sender] {
		bytes += v.Size
	}
	return bytes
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

// Settle removes the vote for a slot that is being delivered. If the store has the
// delivered value from that vote, the vote is returned and the value stays.
func (s *Set) Settle(delivered mbrb.Statement) *Vote {
	v := s.Find(delivered.Slot)
	if !v.HasValue() || v.Digest != delivered.Digest {
		s.Discard(delivered.Slot)
		return nil
	}
	s.remove(v)
	return v
}

// Discard removes a slot's vote, if there is one, and its value.
func (s *Set) Discard(at mbrb.Slot) {
	v := s.Find(at)
	if v == nil {
		return
	}
	if at.Sender == s.round.Seat && s.BeforeDiscard != nil {
		s.BeforeDiscard(at)
	}
	s.remove(v)
	s.round.Store.DeleteValue(at)
}

func (s *Set) remove(v *Vote) {
	s.bySender[v.Sender] = slices.DeleteFunc(s.bySender[v.Sender], func(other *Vote) bool { return other == v })
	s.round.Store.DeleteVote(v.Slot)
}

// Accuse stores evidence of equivocation, unless it has some against that sender.
func (s *Set) Accuse(evidence mbrb.Equivocation) {
	if !s.accused[evidence.Sender] {
		s.accused[evidence.Sender] = true
		s.round.Store.SetEvidence(store.Evidence{Equivocation: evidence, Epoch: s.round.Roster.Epoch})
		s.round.Output.Evidence = append(s.round.Output.Evidence, evidence)
	}
}

// Accused reports whether a sender is proved to have equivocated.
func (s *Set) Accused(sender mbrb.Member) bool { return s.accused[sender] }
