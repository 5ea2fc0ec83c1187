package sim

import (
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/catchup"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// An observer is served as package observers does it, from its peers' stores:
// it polls their summaries, fetches from them, and hears some certificates by
// gossip. Liars claim too much, and serve nothing or wrong pieces.

// pollInterval is short enough for a source to stay present.
const pollInterval = 2 * time.Second

func (n *node) observes() bool { return !n.roster.Has(n.seat) }

// follows reports whether this node is served by a peer in that way. A member is, by former ones.
func (n *node) follows(peer mbrb.Member) bool {
	seat := mbrb.Member(slices.Index(n.numbers, peer))
	return n.observes() || seat >= 0 && !n.roster.Has(seat)
}

func (n *node) poll() {
	w := n.world
	if w.now < n.pollAt {
		return
	}
	n.pollAt = w.now + pollInterval
	for _, source := range w.nodes {
		if source != n && source.machine != nil && n.follows(source.id) {
			w.send(packet{from: source.id, to: n.id, frame: &wire.Frame{Haves: source.summary()}})
		}
	}
}

func (n *node) summary() (haves []wire.Have) {
	for sender := range n.roster.Seats() {
		have := n.store.View().Sender(sender).Have
		if n.strategy != "" {
			have = wire.Have{Sender: sender, Prefix: 1 << 20, Floor: (n.world.config.Seed + uint64(sender)) % 2 << 19}
		}
		if have.Highest() > 0 {
			haves = append(haves, have)
		}
	}
	return haves
}

func (n *node) fetch(request engine.Send) {
	w := n.world
	if !w.linked(n.id, n.peer(request.To)) {
		return
	}
	source := w.nodes[n.peer(request.To)]
	answer := catchup.FromStore(source.store.View(), *request.Frame.Fetch, w.config.Limits.OrDefault().PieceBytes)
	if source.strategy != "" && source.strategy != byzantine.Corrupt {
		answer = answer[len(answer)-1:]
	}
	for i := range answer {
		if piece := answer[i].Frame.Piece; piece != nil && source.strategy == byzantine.Corrupt {
			piece.Data = make([]byte, len(piece.Data))
		}
		w.send(packet{from: source.id, to: n.id, frame: &answer[i].Frame, bulk: true})
	}
}

// gossip reaches each observer with every second certificate or so.
func (n *node) gossip(deliveries []engine.Delivery) {
	w := n.world
	for _, observer := range w.nodes {
		for _, d := range deliveries {
			if !observer.observes() || d.Sender != n.seat {
				continue
			}
			if d.Value = n.store.Value(d.Slot); d.Whole() && w.random.IntN(2) == 0 {
				w.send(packet{from: n.id, to: observer.id, frame: &wire.Frame{Bundle: &d.Bundle, Epoch: d.Epoch}})
			}
		}
	}
}
