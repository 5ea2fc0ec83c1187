package orderedlog

import (
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// sender is the log's state for one member's broadcasts. Its Ranges are above
// Prefix, ascending, apart, and at most wire.MaxRanges. A delivered seq above
// Prefix that they leave out is at most Forgotten.
type sender struct {
	store.SenderState
	unsaved    bool
	version    uint64    // of the summary, when Have last changed
	prefixAt   time.Time // when Prefix last moved
	checkAgeAt time.Time // when retention next looks at the oldest slot
	releasedTo uint64    // by releaseHeld
	// No certificate that arrived before oldestArrival is kept.
	oldestArrival uint64
	// droppedFrom is the last slot that dropNewest took, if it has since Prefix moved.
	droppedFrom uint64
}

func (s *sender) slot(seq uint64) mbrb.Slot { return mbrb.Slot{Sender: s.Sender, Seq: seq} }

// cover adds seq to the ranges. Past the limit a middle range is forgotten,
// since repair works at the low end and live slots at the high end.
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

// uncoverFrom takes seq and all after it out of the ranges.
func (s *sender) uncoverFrom(seq uint64) {
	s.Ranges = slices.DeleteFunc(s.Ranges, func(r wire.Range) bool { return r.First >= seq })
	if last := len(s.Ranges) - 1; last >= 0 {
		s.Ranges[last].Last = min(s.Ranges[last].Last, seq-1)
	}
	s.Forgotten = min(s.Forgotten, seq-1)
}

func (s *sender) setPrefix(prefix uint64) {
	s.Prefix, s.droppedFrom = prefix, 0
	s.Ranges = slices.DeleteFunc(s.Ranges, func(r wire.Range) bool { return r.Last <= prefix })
	if len(s.Ranges) > 0 {
		s.Ranges[0].First = max(s.Ranges[0].First, prefix+1)
	}
}

// Version counts the changes to the summary, from 1.
func (l *Log) Version() uint64 { return l.version }

// SummarySince returns a Have for each sender that changed after a version. The
// whole summary is that since 0.
func (l *Log) SummarySince(version uint64) (haves []wire.Have) {
	for i := range l.senders {
		if s := &l.senders[i]; s.version > version {
			haves = append(haves, l.Summary(s.Sender))
		}
	}
	return haves
}

// Summary returns one sender's Have, to be sent.
func (l *Log) Summary(id mbrb.Member) wire.Have {
	have := l.senders[id].Have
	have.Ranges, have.Holes = slices.Clone(have.Ranges), slices.Clone(have.Holes)
	return have
}

// Progress is how far one member's broadcasts have got here.
type Progress struct {
	Prefix   uint64    // the log has gone on past all up to here
	PrefixAt time.Time // when Prefix last moved in this run
	HeldBack uint64    // slots known to wait for seq Prefix+1
	Bytes    uint64    // kept
}

// Progress describes a sender.
func (l *Log) Progress(id mbrb.Member) Progress {
	s := &l.senders[id]
	p := Progress{Prefix: s.Prefix, PrefixAt: s.prefixAt, Bytes: s.Bytes}
	if l.order != modes.ByArrival {
		p.HeldBack = s.Count() - s.Prefix
	}
	return p
}
