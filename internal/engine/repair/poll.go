package repair

import (
	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// poll asks for the signatures from a stuck sender's first missing slot on. It asks the
// members that announce nothing, as in paper mode: the answer ends with their summary, and
// from there they are sources like any other. It also asks those that have pruned the slot,
// since its certificate names who may hold the value, and is grounds for a gap if none does.
// A sender that has grounds to give up its own slot asks every member that has not denied having it.
func (r *Repair) poll(s *sender) {
	ours := r.log.Sender(s.id)
	first := ours.FirstMissing()
	request := &wire.Fetch{Sender: s.id, Range: wire.Range{First: first, Last: min(ours.Top, first+mbrb.Window-1)}, Bare: true}
	for _, h := range r.peers.Seated() {
		// A peer keeps one waiting fetch, so a second would replace the first.
		source, offer := &r.sources[h], &s.offers[h]
		member := r.peers.IsMember(h)
		reachable := r.peers.State(h).Up || !member && r.peers.Present(h)
		mayKnowMore := member && !r.peers.Announces(h) || first >= ours.WindowStart() && prunedTo(r.peers.Claim(h, s.id), first) != 0
		mayKnowMore = mayKnowMore || member && s.id == r.round.Self && !s.groundsAt.IsZero() && offer.denied != first
		if !mayKnowMore || r.round.Now.Before(offer.pollAt) || source.fetching || source.polledAt.Equal(r.round.Now) || !reachable {
			continue
		}
		source.polledAt, offer.pollAt = r.round.Now, r.round.Now.Add(timing.Slowed(pollInterval, r.round.Params.N))
		r.round.Send(wire.Frame{Fetch: request}, h)
	}
}
