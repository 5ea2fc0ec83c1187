package replica

import (
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// sender is what a replica keeps about one member's broadcasts.
type sender struct {
	store.SenderState
	changed  bool   // since the last Flush
	version  uint64 // of the summary, when Have last changed
	accused  bool   // a proof of equivocation is stored
	votes    []*vote
	ageAt    time.Time // when retention next looks at the oldest slot
	prefixAt time.Time // when Prefix last moved
	debts
	repairs
}

// vote is an undelivered slot that this member signed.
type vote struct {
	mbrb.Statement
	size, count int
	signedAt    time.Time
	sent        []bool // by member: the paper's BUNDLE was attempted
	repeatAt    time.Time
}

// senders is the process's History.
type senders struct {
	all   []sender
	store *store.Store
}

// of returns nil for a number that a peer made up.
func (h senders) of(id mbrb.Member) *sender {
	if id < 0 || int(id) >= len(h.all) {
		return nil
	}
	return &h.all[id]
}

// Settled asks the store only about slots that the summary has forgotten.
func (h senders) Settled(at mbrb.Slot) bool {
	s := &h.all[at.Sender]
	if s.Covers(at.Seq) {
		return true
	}
	if at.Seq > s.Forgotten {
		return false
	}
	_, found := h.store.Certificate(at)
	return found
}

func (s *sender) slot(seq uint64) mbrb.Slot { return mbrb.Slot{Sender: s.Sender, Seq: seq} }

func (s *sender) windowStart() uint64 { return max(s.Top, mbrb.Window) - mbrb.Window + 1 }

func (s *sender) vote(seq uint64) *vote {
	for _, v := range s.votes {
		if v.Seq == seq {
			return v
		}
	}
	return nil
}

func (r *Replica) addVote(s *sender, statement mbrb.Statement, value []byte) {
	count, _ := wire.Count(value)
	s.votes = append(s.votes, &vote{
		Statement: statement, size: len(value), count: count,
		signedAt: r.now, repeatAt: r.now.Add(firstRepeat),
	})
}

// dropVote forgets a vote. Its slot must be settled or below the window, which
// is what keeps it from being signed again.
func (r *Replica) dropVote(s *sender, v *vote, withValue bool) {
	s.votes = slices.DeleteFunc(s.votes, func(other *vote) bool { return other == v })
	r.store.DeleteVote(v.Slot, withValue)
	if withValue && s.Sender == r.config.Self {
		r.out.Lost = append(r.out.Lost, v.Seq)
	}
}

// cover adds seq to the ranges. Past the limit a middle range is forgotten:
// repair works at the low end, and live slots at the high end.
func (s *sender) cover(seq uint64) {
	i := slices.IndexFunc(s.Ranges, func(r wire.Range) bool { return r.Last+1 >= seq })
	switch {
	case i < 0:
		s.Ranges = append(s.Ranges, wire.Range{First: seq, Last: seq})
	case s.Ranges[i].Last+1 == seq && i+1 < len(s.Ranges) && s.Ranges[i+1].First == seq+1:
		s.Ranges[i].Last = s.Ranges[i+1].Last
		s.Ranges = slices.Delete(s.Ranges, i+1, i+2)
	case s.Ranges[i].Last+1 == seq:
		s.Ranges[i].Last = seq
	case s.Ranges[i].First == seq+1:
		s.Ranges[i].First = seq
	default:
		s.Ranges = slices.Insert(s.Ranges, i, wire.Range{First: seq, Last: seq})
	}
	if len(s.Ranges) > wire.MaxRanges {
		const middle = wire.MaxRanges / 2
		s.Forgotten = max(s.Forgotten, s.Ranges[middle].Last)
		s.Ranges = slices.Delete(s.Ranges, middle, middle+1)
	}
}

func (s *sender) setPrefix(prefix uint64) {
	s.Prefix = prefix
	s.Ranges = slices.DeleteFunc(s.Ranges, func(r wire.Range) bool { return r.Last <= prefix })
	if len(s.Ranges) > 0 {
		s.Ranges[0].First = max(s.Ranges[0].First, prefix+1)
	}
}

// touch schedules the sender's state for the next Flush.
func (r *Replica) touch(s *sender) {
	if !s.changed {
		s.changed = true
		r.changed = append(r.changed, s)
	}
}

// announce is touch for a change that peers should hear of.
func (r *Replica) announce(s *sender) {
	r.version++
	s.version = r.version
	r.touch(s)
}
