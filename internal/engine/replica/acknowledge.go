package replica

import (
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
)

const (
	// acknowledgeDelay is how long news waits for a frame to ride on.
	acknowledgeDelay = 100 * time.Millisecond

	// Any acknowledgement may be lost, so the whole summary is repeated. That
	// also makes a peer absent that has said nothing for absentAfter. Both
	// stretch with wire.Slowdown.
	refreshInterval = 2 * time.Second
	absentAfter     = 5 * time.Second
)

// acknowledgements is what a peer has been told.
type acknowledgements struct {
	told      uint64 // the version of the summary
	tellAt    time.Time
	refreshAt time.Time
}

// claim is what a peer says that it holds of one sender. Only the peer's own
// word stops the backstop to it, so a liar hurts only itself.
type claim struct {
	wire.Have
	at time.Time
	// Live traffic may still bring what a peer has just claimed. What it
	// claimed up to ripe is overdue.
	ripe, ripening uint64
	rating
}

func (r *Replica) slowed(d time.Duration) time.Duration { return timing.Slowed(d, r.config.Params.N) }

func (r *Replica) present(p *peer) bool { return r.now.Sub(p.heardAt) < r.slowed(absentAfter) }

func (r *Replica) acknowledge(p *peer) {
	switch {
	case !r.now.Before(p.refreshAt):
		p.refreshAt, p.told = timing.NextBeat(r.now, r.slowed(refreshInterval)), 0
	case p.told == r.version:
		return
	case p.tellAt.IsZero():
		p.tellAt = r.now.Add(acknowledgeDelay)
		return
	case r.now.Before(p.tellAt):
		return
	}
	if r.config.Links.State(p.id).Up {
		r.send(p, wire.Frame{})
	}
}

// piggyback puts what each peer has not been told on its first frame.
func (r *Replica) piggyback() {
	var haves []wire.Have
	since := r.version // most peers lack the same, and can share one list
	for i := range r.out.Sends {
		send := &r.out.Sends[i]
		p := &r.peers[send.To]
		if p.told == r.version || send.Bulk {
			continue
		}
		if since != p.told {
			since, haves = p.told, r.summarySince(p.told)
		}
		send.Frame.Haves = haves
		p.told, p.tellAt = r.version, time.Time{}
	}
}

func (r *Replica) summarySince(version uint64) (haves []wire.Have) {
	for i := range r.senders.all {
		if s := &r.senders.all[i]; s.version > version {
			have := s.Have
			have.Ranges = slices.Clone(have.Ranges)
			haves = append(haves, have)
		}
	}
	return haves
}

func (r *Replica) noteClaim(p *peer, have wire.Have) {
	s := r.senders.of(have.Sender)
	if s == nil {
		return
	}
	c := r.claim(s, p)
	before, after := c.Count(), have.Count()
	if after < before && r.now.Sub(c.at) < absentAfter {
		return // overtaken by a newer one
	}
	if after > before {
		p.progressAt = r.now
	}
	c.Have, c.at = have, r.now
	if have.Highest() > s.Prefix {
		r.watch(s)
	}
}

func (r *Replica) claim(s *sender, p *peer) *claim {
	if s.claims == nil {
		s.claims = make([]claim, len(r.peers))
	}
	return &s.claims[p.id]
}

func (s *sender) acknowledged(p *peer, seq uint64) bool {
	return s.claims != nil && s.claims[p.id].Covers(seq)
}

// greet tells a peer that has just come what it may have missed: the summary,
// and the slots that wait for votes.
func (r *Replica) greet(p *peer) {
	p.told = 0
	r.send(p, wire.Frame{Recall: r.recalling() && !r.recall.answered[p.id]})
	for i := range r.senders.all {
		s := &r.senders.all[i]
		for _, v := range s.votes {
			r.remind(p, s, v)
		}
	}
}

// forget clears what an observer knew of a neighbour.
func (r *Replica) forget(p *peer) {
	p.inbox = inbox{}
	for i := range r.senders.all {
		if s := &r.senders.all[i]; s.claims != nil {
			s.claims[p.id] = claim{}
		}
	}
}
