package repair

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
)

// decideGap goes on without a sender's first missing slots, once there are grounds
// for that and no peer's offer of them still counts. docs/protocol.md says which do.
func (r *Repair) decideGap(s *sender) {
	if r.round.Now.Before(s.decideAt) {
		return
	}
	s.decideAt = r.round.Now.Add(decideInterval)
	ours := r.log.Sender(s.id)
	first := ours.FirstMissing()
	g, found := r.findGrounds(s, ours, first)
	if !found {
		s.groundsAt = time.Time{}
		return
	}
	if s.groundsAt.IsZero() {
		s.groundsAt = r.round.Now
		for h := range s.offers {
			s.offers[h].failures, s.offers[h].fruitless = 0, 0 // only what comes from now on counts
		}
	}
	if r.round.Since(s.groundsAt) < g.wait || r.log.Settled(s.slot(first)) {
		return
	}
	patient := r.round.Since(timing.Later(s.groundsAt, s.patientFrom)) < GapLimit
	if s.id == r.round.Self && r.awaitsOwn(s, first, patient) {
		return
	}
	for h := range r.peers.Count() {
		peer := &s.offers[h].rating
		seqs, found := r.offered(s, h, first)
		heeded := peer.failures < gapFailures && r.peers.Present(h)
		switch {
		case !found:
		case r.rescuing(h), heeded && patient:
			g.last = min(g.last, seqs.First-1)
		case heeded:
			// Once the time is up, a peer can save only later slots, and pays for that as for failures.
			if peer.failures = gapFailures; peer.credit > 0 && seqs.First > first {
				g.last = min(g.last, seqs.First-1)
			}
		}
	}
	if g.last < first {
		return
	}
	for h := range s.offers {
		if s.offers[h].forgive() && !patient {
			s.patientFrom = r.round.Now
		}
	}
	if s.gapsInRow++; s.gapsInRow > maxGapsInRow && g.cause != wire.Pruned {
		g.last = max(g.last+1, ours.Highest()) - 1
	}
	r.log.Skip(s.id, g.last, g.cause)
	s.decideAt = r.round.Now // the next may follow at once
}

// awaitsOwn reports whether a member may have the signatures for an own slot. The sender waits for those,
// since giving the slot up leaves its messages in doubt. Only an answer rules a member out, since its summary may
// have been lost. Once patience has run out, it takes t+1 that are absent or offer the slot, so that one is correct.
func (r *Repair) awaitsOwn(s *sender, seq uint64, patient bool) bool {
	if pending, _ := r.process.Pending(s.slot(seq)); !pending.Signed || pending.Split {
		return false
	}
	count := r.peers.CountOthers(func(h engine.Handle) bool {
		seqs, found := r.offered(s, h, seq)
		return s.offers[h].denied != seq && (patient || !r.peers.Present(h) || found && seqs.First == seq)
	})
	return patient && count > 0 || count > r.round.Params.T
}
