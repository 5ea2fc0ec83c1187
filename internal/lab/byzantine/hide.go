package byzantine

import (
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Memory is what a liar carries from one roster to the next. The zero value is empty.
type Memory struct {
	hidden []wire.Frame // certificates, each of another seq
}

// hider gets a value certified, and shows that to nobody. In each later roster it offers the
// seq with another value, and shows the old certificate once the new one is complete.
type hider struct {
	*liar
	fresh, reused voteCounts
}

func newHider(c Config) *hider {
	if c.Memory == nil {
		c.Memory = &Memory{}
	}
	h := &hider{liar: newLiar(c)}
	h.attack = h.broadcast
	for _, old := range h.Memory.hidden {
		h.seq = max(h.seq, old.Bundle.Seq)
		h.reused.open(h.signed(invent(old.Bundle.Slot, 2+int(c.Roster.Epoch)), h.allies...), nil)
	}
	return h
}

func (h *hider) broadcast() { h.fresh.open(h.offerShortOfQuorum(), nil) }

func (h *hider) Connected(peer engine.Handle) {
	for _, t := range h.reused {
		if slices.Contains(h.correct, h.Peers[peer]) {
			h.send(t.Bundle, h.Peers[peer])
		}
	}
}

func (h *hider) Receive(from engine.Handle, f wire.Frame) {
	h.liar.Receive(from, f)
	if f.Bundle == nil || f.Epoch != h.Roster.Epoch || h.isAlly(h.Peers[from]) {
		return
	}
	if certificate, completed := h.complete(h.fresh, *f.Bundle); completed && len(h.Memory.hidden) < maxVoteCounts {
		h.Memory.hidden = append(h.Memory.hidden, wire.Frame{Bundle: &certificate, Epoch: f.Epoch})
	}
	if certificate, completed := h.complete(h.reused, *f.Bundle); completed {
		h.show(certificate)
	}
}

func (h *hider) show(certificate mbrb.Bundle) {
	sides := h.split(certificate.Seq, len(h.correct)/2)
	h.send(certificate, sides[0]...)
	for _, old := range h.Memory.hidden {
		if old.Bundle.Seq == certificate.Seq {
			h.sendFrame(old, sides[1]...)
		}
	}
}
