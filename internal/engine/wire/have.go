package wire

import "github.com/mbrb-p2p/go-mbrb/mbrb"

// Range is the seqs from First to Last, both included.
type Range struct {
	First, Last uint64
}

// Has reports whether seq is in the range.
func (r Range) Has(seq uint64) bool { return r.First <= seq && seq <= r.Last }

// Cause is why a node's log has a gap.
type Cause uint8

// The causes. Slots that are Split or Skipped stay open, and the others are given
// up for good.
const (
	NoGap   Cause = iota
	Split         // the sender signed two values
	Skipped       // the sender left the slots unfinished, and nobody has them
	Pruned        // peers no longer keep the slots
	Missed        // the node has more holes than a Have can list
)

// Hole is a run of slots that a node's prefix has passed, and that it would still
// deliver. Its Cause is that of the gap which the node logged for them, if it did.
type Hole struct {
	Range
	Cause Cause
}

// Have sums up what a node holds of one sender. It may leave deliveries out,
// which keeps it small.
type Have struct {
	Sender mbrb.Member
	Floor  uint64  // nothing up to here can be served any more
	Prefix uint64  // everything up to here is delivered, given up, or in Holes
	Ranges []Range // delivered above Prefix: ascending and apart
	Holes  []Hole  // up to Prefix: ascending
}

// NextHole returns the first hole that does not end before seq.
func (h *Have) NextHole(seq uint64) (Hole, bool) {
	for _, hole := range h.Holes {
		if seq <= hole.Last {
			return hole, true
		}
	}
	return Hole{}, false
}

// Covers reports whether the node has no more use for seq.
func (h *Have) Covers(seq uint64) bool {
	if seq <= h.Prefix {
		hole, found := h.NextHole(seq)
		return !found || seq < hole.First
	}
	for _, r := range h.Ranges {
		if seq <= r.Last {
			return seq >= r.First
		}
	}
	return false
}

// Served returns the first run from seq on that the node can serve.
func (h *Have) Served(seq uint64) (Range, bool) {
	seq = max(seq, h.Floor+1)
	for _, hole := range h.Holes {
		if seq < hole.First {
			return Range{seq, hole.First - 1}, true
		}
		seq = max(seq, hole.Last+1)
	}
	if seq <= h.Prefix {
		return Range{seq, h.Prefix}, true
	}
	for _, r := range h.Ranges {
		if seq <= r.Last {
			return Range{max(seq, r.First), r.Last}, true
		}
	}
	return Range{}, false
}

// Highest returns the last seq covered.
func (h *Have) Highest() uint64 {
	if len(h.Ranges) > 0 {
		return h.Ranges[len(h.Ranges)-1].Last
	}
	return h.Prefix
}

// Count returns how many seqs are up to Prefix or in Ranges.
func (h *Have) Count() uint64 {
	count := h.Prefix
	for _, r := range h.Ranges {
		count += r.Last - r.First + 1
	}
	return count
}

func (h *Have) wellFormed() bool {
	var end uint64
	follows := func(r Range) bool {
		ok := end < r.First && r.First <= r.Last
		end = r.Last
		return ok
	}
	for _, hole := range h.Holes {
		if !follows(hole.Range) || end > h.Prefix {
			return false
		}
	}
	end = h.Prefix
	for _, r := range h.Ranges {
		if !follows(r) {
			return false
		}
	}
	return h.Floor <= h.Prefix && end <= mbrb.MaxSeq
}
