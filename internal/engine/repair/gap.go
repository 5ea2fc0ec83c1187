package repair

import (
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
)

// skipPruned decides a gap: it gives up the slots that can no longer be had.
// That takes t+1 present members who say that they have pruned them, so that one
// is correct, and no present peer that still offers them.
func (r *Repair) skipPruned(s *sender) {
	prefix, t := r.log.Sender(s.id).Prefix, r.round.Params.T
	var floors []uint64
	for _, h := range r.peers.Others() {
		if floor := r.peers.Claim(h, s.id).Floor; floor > prefix && r.peers.Present(h) {
			floors = append(floors, floor)
		}
	}
	if len(floors) <= t {
		s.prunedAt = time.Time{}
		return
	}
	if s.prunedAt.IsZero() {
		s.prunedAt = r.round.Now
		for h := range s.offers {
			s.offers[h].failures = 0 // only failures from now on count
		}
	}
	if r.round.Since(s.prunedAt) < gapWait {
		return
	}
	// The t highest floors may be lies, so the gap ends at the next one.
	slices.Sort(floors)
	last := floors[len(floors)-1-t]
	heedOffers := r.round.Since(timing.Later(s.prunedAt, s.progressAt)) < GapLimit
	for h := range r.peers.Count() {
		claim := r.peers.Claim(h, s.id)
		if seqs, found := claim.Served(prefix + 1); found && heedOffers && s.offers[h].failures < gapFailures && r.peers.Present(h) {
			last = min(last, seqs.First-1)
		}
	}
	if last > prefix {
		r.log.Skip(s.id, last)
	}
}
