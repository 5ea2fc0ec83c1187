package engine

import (
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Send is a frame for one peer. Bulk frames take the catch-up stream, where those about
// one sender keep their order, and the others overtake them.
type Send struct {
	To    Handle
	Frame wire.Frame
	Bulk  bool
}

// Cancel takes back the bulk that still waits to be pushed to a peer which has no use
// for it. A driver may ignore it, and so waste only bandwidth.
type Cancel struct {
	To     Handle
	Sender mbrb.Member
	// Up to Prefix the peer has the slots. With Enough it wants nothing on the fast path.
	Prefix uint64
	Enough bool
	// Postponed is the seq of one of the paper's BUNDLEs that will be sent again later, or 0.
	Postponed uint64
}

// Covers reports whether a bulk frame for the peer is taken back. The end of one of the
// paper's BUNDLEs stays: to a peer that has the value, it is the whole copy.
func (c Cancel) Covers(f wire.Frame) bool {
	switch b := f.Bundle; {
	case b == nil || b.Sender != c.Sender || f.Repair:
		return false
	case f.OnFastPath():
		return b.Seq <= c.Prefix || c.Enough
	default:
		return (b.Seq <= c.Prefix || b.Seq == c.Postponed) && !f.EndsBundle()
	}
}

// Outgoing gathers frames to send, in order. Every value and piece that goes to a peer
// goes through it.
type Outgoing struct {
	Values *store.Reader
	Sends  []Send
}

// Send queues a frame as it is.
func (o *Outgoing) Send(f wire.Frame, to ...Handle) {
	o.send(f, f.Fetch != nil || f.Repair || f.Fetched != nil || f.Piece != nil, to)
}

// SendWholeInBulk queues a frame with a whole bundle, which small frames are to overtake.
func (o *Outgoing) SendWholeInBulk(f wire.Frame, to ...Handle) { o.send(f, true, to) }

func (o *Outgoing) send(f wire.Frame, bulk bool, to []Handle) {
	o.Sends = slices.Grow(o.Sends, len(to))
	for _, h := range to {
		o.Sends = append(o.Sends, Send{To: h, Frame: f, Bulk: bulk})
	}
}

// SendValue queues a frame whose bundle is to be whole, and reads the value from
// the store if the bundle lacks it. It returns the value's size, or 0 if the
// value is gone and nothing was queued.
func (o *Outgoing) SendValue(f wire.Frame, to ...Handle) int {
	b := *f.Bundle
	if !b.Whole() {
		b.Value = o.Values.Value(b.Slot)
	}
	if f.Bundle = &b; b.Whole() {
		o.Send(f, to...)
	}
	return len(b.Value)
}

// SendPieces queues a plain part of the value of a frame's bundle, cut to a size.
func (o *Outgoing) SendPieces(f wire.Frame, part wire.Piece, size int, to ...Handle) {
	for data := range slices.Chunk(part.Data, size) {
		o.SendPiece(f, wire.Piece{Size: part.Size, Offset: part.Offset, Data: data}, to...)
		part.Offset += len(data)
	}
}

// SendPiece queues one piece of a frame's bundle, with the signatures if it is the last.
func (o *Outgoing) SendPiece(f wire.Frame, piece wire.Piece, to ...Handle) {
	head := mbrb.Bundle{Statement: f.Bundle.Statement}
	if piece.Last() {
		head.Signatures = f.Bundle.Signatures
	}
	o.Send(wire.Frame{Line: f.Line, Repair: f.Repair, Epoch: f.Epoch, Bundle: &head, Piece: &piece}, to...)
}
