package orderedlog

import (
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Skip logs a gap from a sender's first missing slot, which must not be settled,
// up to last or to the next slot that is not missing. Pruned slots are given up for
// good. With any other cause they become a hole, and may yet be delivered.
func (l *Log) Skip(id mbrb.Member, last uint64, cause wire.Cause) {
	s := &l.senders[id]
	gap := wire.Range{First: s.FirstMissing(), Last: last}
	if hole, found := s.NextHole(gap.First); found {
		gap.Last = min(last, hole.Last)
		s.removeFromHole(gap)
	} else if c, found := l.round.Store.NextCertificate(id, gap.First); found {
		gap.Last = min(last, c.Seq-1)
	}
	l.logGap(s, gap, cause)
	if cause == wire.Pruned {
		l.discardVotes(s, gap)
		// The floor moves only if nothing is kept below the gap, which it would hide.
		if s.Floor+1 == gap.First {
			s.Floor = gap.Last
		}
	} else {
		s.addHole(wire.Hole{Range: gap, Cause: cause})
	}
	l.advance(s, max(s.Prefix, gap.Last))
	l.limitHoles(s)
	l.markChanged(s)
}

// MayPassOver reports whether Skip may make another hole. Too many close the oldest
// for good. That is worth it where later slots wait, in sender order or in this
// member's own window, or once the floor here or that of the peers is past that hole
// anyway. Half the room is left for the holes that retention makes.
func (l *Log) MayPassOver(id mbrb.Member, peersFloor uint64) bool {
	s := &l.senders[id]
	return len(s.Holes) < wire.MaxRanges/2 || l.order != modes.ByArrival || id == l.round.Self || s.Holes[0].Last <= max(s.Floor, peersFloor)
}

// passSilently lets the prefix go on to a slot that is logged already. The slots
// before it become a hole, with no gap: they may only be slow.
func (l *Log) passSilently(s *sender, to uint64) {
	s.addHole(wire.Hole{Range: wire.Range{First: s.Prefix + 1, Last: to - 1}})
	l.advance(s, to)
	l.limitHoles(s)
}

func (l *Log) fillHole(s *sender, c *store.Certificate) {
	hole, _ := s.NextHole(c.Seq)
	l.enter(s, c, hole.Cause != wire.NoGap || l.order != modes.ByArrival)
	s.removeFromHole(wire.Range{First: c.Seq, Last: c.Seq})
	s.Pruned = min(s.Pruned, c.Seq-1)
	l.limitHoles(s)
}

// limitHoles gives up the oldest holes that a summary has no room for. The floor
// rises past them, or peers would take this node to have those slots.
func (l *Log) limitHoles(s *sender) {
	for len(s.Holes) > wire.MaxRanges {
		oldest := s.Holes[0]
		s.Holes, s.Floor = slices.Delete(s.Holes, 0, 1), max(s.Floor, oldest.Last)
		if oldest.Cause == wire.NoGap {
			l.logGap(s, oldest.Range, wire.Missed)
		}
		l.discardVotes(s, oldest.Range)
	}
}

func (l *Log) logGap(s *sender, seqs wire.Range, cause wire.Cause) {
	l.show(l.round.Store.LogGap(s.Sender, seqs, cause, l.round.Now))
	l.round.Counters.Gaps++
	s.GapsPruned = min(s.GapsPruned, seqs.First-1)
}

func (l *Log) discardVotes(s *sender, seqs wire.Range) {
	for _, v := range slices.Clone(l.votes.Of(s.Sender)) {
		if seqs.Has(v.Seq) {
			l.votes.Discard(v.Slot)
		}
	}
}

// addHole joins a hole to the one before it if they touch and have one cause.
func (s *sender) addHole(hole wire.Hole) {
	i := 0
	for i < len(s.Holes) && s.Holes[i].First < hole.First {
		i++
	}
	if i > 0 && s.Holes[i-1].Last+1 == hole.First && s.Holes[i-1].Cause == hole.Cause {
		s.Holes[i-1].Last = hole.Last
	} else {
		s.Holes = slices.Insert(s.Holes, i, hole)
	}
}

// removeFromHole takes out seqs that lie within one hole.
func (s *sender) removeFromHole(seqs wire.Range) {
	i := slices.IndexFunc(s.Holes, func(hole wire.Hole) bool { return hole.Has(seqs.First) })
	before, after := s.Holes[i], s.Holes[i]
	before.Last, after.First = seqs.First-1, seqs.Last+1
	rest := slices.DeleteFunc([]wire.Hole{before, after}, func(hole wire.Hole) bool { return hole.First > hole.Last })
	s.Holes = slices.Replace(s.Holes, i, i+1, rest...)
}
