// Package seqset is a set of one sender's seqs.
package seqset

import (
	"iter"
	"slices"
	"sort"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Run is its first and its last seq.
type Run = [2]uint64

// All is every seq that there can be.
var All = Run{1, mbrb.MaxSeq}

// Set has runs that ascend and do not touch. The zero Set is empty.
type Set []Run

// from returns the place of the first run that does not end before seq.
func (s Set) from(seq uint64) int {
	return sort.Search(len(s), func(i int) bool { return s[i][1] >= seq })
}

// Has reports whether seq is in the set.
func (s Set) Has(seq uint64) bool {
	i := s.from(seq)
	return i < len(s) && s[i][0] <= seq
}

// Add puts a run in the set.
func (s *Set) Add(run Run) {
	i := s.from(run[0] - 1)
	j := i
	for ; j < len(*s) && (*s)[j][0] <= run[1]+1; j++ {
		run = Run{min(run[0], (*s)[j][0]), max(run[1], (*s)[j][1])}
	}
	*s = slices.Replace(*s, i, j, run)
}

// Remove takes a seq out of the set.
func (s *Set) Remove(seq uint64) {
	if i := s.from(seq); s.Has(seq) {
		rest := slices.DeleteFunc([]Run{{(*s)[i][0], seq - 1}, {seq + 1, (*s)[i][1]}}, func(run Run) bool { return run[0] > run[1] })
		*s = slices.Replace(*s, i, i+1, rest...)
	}
}

// Lacking yields the parts of a run that are not in the set. The set must not change
// meanwhile.
func (s Set) Lacking(run Run) iter.Seq[Run] {
	return func(yield func(Run) bool) {
		next := run[0]
		for _, has := range s[s.from(next):] {
			if has[0] > run[1] {
				break
			}
			if has[0] > next && !yield(Run{next, has[0] - 1}) {
				return
			}
			next = has[1] + 1
		}
		if next <= run[1] {
			yield(Run{next, run[1]})
		}
	}
}

// Valid reports whether a set from outside keeps the invariant.
func (s Set) Valid() bool {
	next := All[0]
	for _, run := range s {
		if run[0] < next || run[1] < run[0] || run[1] > All[1] {
			return false
		}
		next = run[1] + 2
	}
	return true
}
