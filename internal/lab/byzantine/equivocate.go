package byzantine

import (
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// equivocator gives each half of the correct members its own value, signed by
// every ally, and then tempts them to sign the other one too.
type equivocator struct {
	*liar
	voteCounts voteCounts
}

func newEquivocator(c Config) *equivocator {
	e := &equivocator{liar: newLiar(c)}
	e.attack = e.equivocate
	return e
}

func (e *equivocator) equivocate() {
	at := e.nextSlot()
	values := [2]mbrb.Bundle{e.signed(invent(at, 0), e.allies...), e.signed(invent(at, 1), e.allies...)}
	for side, half := range e.split(at.Seq, len(e.correct)/2) {
		if e.random.IntN(2) == 0 {
			e.send(bare(values[1-side]), half...) // so that the other value is the first one seen
		}
		e.send(values[side], half...)
		if e.random.IntN(2) == 0 {
			e.send(values[1-side], half...)
		}
		e.voteCounts.open(values[side], half)
	}
}

func (e *equivocator) Receive(from engine.Handle, f wire.Frame) {
	e.liar.Receive(from, f)
	if f.Bundle != nil && !e.isAlly(e.Peers[from]) {
		e.complete(e.voteCounts, *f.Bundle)
	}
}

// Connected offers the peer the other value, in case it has restarted and
// forgotten its vote.
func (e *equivocator) Connected(peer engine.Handle) {
	for _, t := range e.voteCounts {
		if !slices.Contains(t.recipients, e.Peers[peer]) {
			e.send(t.Bundle, e.Peers[peer])
		}
	}
}
