package replica

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
)

// A slot stalls when more members are away than the swarm can bear, and then
// even the backstop's copies are lost. So its voters keep repeating their
// signatures, less and less often. Whoever lacks the value fetches it.
const (
	firstRepeat = 3 * time.Second
	lastRepeat  = 30 * time.Second
)

func (r *Replica) repeatVotes(s *sender) {
	for _, v := range s.votes {
		if r.now.Before(v.repeatAt) {
			continue
		}
		v.repeatAt = r.now.Add(min(r.now.Sub(v.signedAt)/2, lastRepeat))
		for p := range r.others {
			if r.config.Links.State(p.id).Up {
				r.remind(p, s, v)
			}
		}
	}
}

func (r *Replica) remind(p *peer, s *sender, v *vote) {
	if pending, found := r.process.Pending(v.Slot); found && !s.acknowledged(p, v.Seq) {
		r.send(p, wire.Frame{Bundle: &pending.Bundle})
	}
}
