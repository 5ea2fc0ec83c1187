package wire

import "github.com/mbrb-p2p/go-mbrb/mbrb"

// Range is the seqs from First to Last, both included.
type Range struct {
	First, Last uint64
}

// Have sums up what a node holds of one sender. It may leave deliveries out,
// which keeps it small.
type Have struct {
	Sender mbrb.Member
	Floor  uint64  // nothing up to here can be served any more
	Prefix uint64  // everything up to here is delivered or given up
	Ranges []Range // delivered above Prefix: ascending and apart
}

// Covers reports whether the node has no more use for seq.
func (h *Have) Covers(seq uint64) bool {
	if seq <= h.Prefix {
		return true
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

// Count returns how many seqs are covered.
func (h *Have) Count() uint64 {
	count := h.Prefix
	for _, r := range h.Ranges {
		count += r.Last - r.First + 1
	}
	return count
}

func (h *Have) wellFormed() bool {
	end := h.Prefix
	for _, r := range h.Ranges {
		if r.First <= end || r.Last < r.First {
			return false
		}
		end = r.Last
	}
	return h.Floor <= h.Prefix && end <= mbrb.MaxSeq
}
