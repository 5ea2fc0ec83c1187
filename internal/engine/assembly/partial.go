package assembly

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// A piece or a shard weighs partOverhead more than its bytes, so that small ones are
// bounded too.
const partOverhead = 128

// A value's memory is at most growth times what has arrived, whatever size is claimed.
const growth = 16

// partial is one value that is coming in. Its source describes it in order, and data has
// its first bytes. The spans from there to announced begin with a stripe that lacks shards.
type partial struct {
	mbrb.Statement
	from engine.Handle
	head wire.Frame // how its pieces come; it has the bundle once the last has

	size, announced int
	data            []byte
	spans           []*span
	spanWeight      int
	coded           bool // its last piece was a stripe
	joined          bool // it was complete, and its bytes have been handed on

	// A fetched value is resumed if it spans answers, and mixed if it spans peers.
	resumed, mixed bool

	heardAt    time.Time // from its source
	advancedAt time.Time // by any piece or shard
	passedAt   time.Time // since when its first span has lacked shards while a later one is whole
	heldAt     time.Time // since when a correct member has been known to hold the value
}

// span is a plain piece or a stripe.
type span struct {
	offset, length int
	stripe         *wire.Stripe
	shards         [][]byte // by number less one, until the stripe is decoded
	missing        int      // shards, to those needed
	parts          [][]byte // its bytes, once none is missing
}

func newPartial(from engine.Handle, f wire.Frame) *partial {
	return &partial{Statement: f.Bundle.Statement, from: from, size: f.Piece.Size}
}

// continues reports whether a piece is of this very value.
func (p *partial) continues(f wire.Frame) bool {
	return f.Bundle.Statement == p.Statement && f.Piece.Size == p.size
}

func (p *partial) weight() int { return cap(p.data) + p.spanWeight + p.head.Size() }

// weight is at once what a stripe's shards will weigh.
func (s *span) weight() int {
	if s.stripe == nil {
		return s.length + partOverhead
	}
	return s.length + (1+s.stripe.Shards())*partOverhead
}

// add takes the source's next piece.
func (p *partial) add(f wire.Frame) *span {
	piece := f.Piece
	next := &span{offset: piece.Offset, length: piece.End() - piece.Offset, stripe: piece.Stripe}
	if next.stripe == nil {
		next.parts = [][]byte{piece.Data}
	} else {
		next.shards, next.missing = make([][]byte, next.stripe.Shards()), next.stripe.Needed
	}
	if p.head, p.coded = (wire.Frame{Line: f.Line, Repair: f.Repair, Epoch: f.Epoch}), next.stripe != nil; piece.Last() {
		p.head.Bundle = f.Bundle
	}
	p.announced, p.spans, p.spanWeight = piece.End(), append(p.spans, next), p.spanWeight+next.weight()
	return next
}

// join returns the whole bundle, once: when the last bytes have come. A value that a
// frame could not have carried is left out.
func (p *partial) join() (wire.Frame, bool) {
	for ; len(p.spans) > 0 && p.spans[0].missing == 0; p.spans[0], p.spans = nil, p.spans[1:] {
		p.append(p.spans[0])
	}
	if len(p.data) < p.size {
		return wire.Frame{}, false
	}
	f, b := p.head, *p.head.Bundle
	f.Bundle, b.Value, p.data, p.joined = &b, p.data, nil, true
	p.head.Bundle = nil
	if _, err := wire.Count(b.Value); err != nil {
		b.Value = nil
	}
	return f, true
}

func (p *partial) append(s *span) {
	if needed := len(p.data) + s.length; needed > cap(p.data) {
		capacity := p.size
		for capacity/growth >= needed {
			capacity /= growth
		}
		p.data = append(make([]byte, 0, capacity), p.data...)
	}
	for _, part := range s.parts {
		p.data = append(p.data, part...)
	}
	p.spanWeight, p.passedAt = p.spanWeight-s.weight(), time.Time{}
}
