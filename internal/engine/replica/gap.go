package replica

import (
	"slices"
	"time"
)

const (
	// gapPatience lets the summaries of slower peers arrive.
	gapPatience = 2 * time.Second

	// gapFailures is how often a peer may fail to serve what it claims before
	// its claim stops holding off a gap.
	gapFailures = 3

	// gapLimit is how long any claim can. A liar that never answers is kept busy
	// with other senders' slots, and so may never get to fail on these.
	gapLimit = 2 * maxFetchTimeout
)

// skipPruned gives up slots that can no longer be had. That takes the word of
// t+1 members, so one of them is correct, and no present peer that still offers
// the slot.
func (r *Replica) skipPruned(s *sender) {
	var floors []uint64
	for p := range r.others {
		if s.claims != nil && r.present(p) && s.claims[p.id].Floor > s.Prefix {
			floors = append(floors, s.claims[p.id].Floor)
		}
	}
	if len(floors) <= r.config.Params.T {
		s.prunedAt = time.Time{}
		return
	}
	if s.prunedAt.IsZero() {
		s.prunedAt = r.now
		for i := range s.claims {
			s.claims[i].failures = 0 // only failures from now on count
		}
	}
	if r.now.Sub(s.prunedAt) < gapPatience {
		return
	}
	slices.Sort(floors)
	last := floors[len(floors)-1-r.config.Params.T]
	patient := r.now.Sub(later(s.prunedAt, s.movedAt)) < gapLimit
	for i := range s.claims {
		c := &s.claims[i]
		if seqs, found := c.Served(s.Prefix + 1); found && patient && c.failures < gapFailures && r.present(&r.peers[i]) {
			last = min(last, seqs.First-1)
		}
	}
	if last > s.Prefix {
		r.skip(s, last)
	}
}
