package engine

import (
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
)

// Send is a frame for one peer. Bulk frames take the catch-up stream.
type Send struct {
	To    Handle
	Frame wire.Frame
	Bulk  bool
}

// Outgoing gathers frames to send, in order.
type Outgoing struct {
	Values *store.Reader
	Sends  []Send
}

// Send queues a frame that has no value.
func (o *Outgoing) Send(f wire.Frame, to ...Handle) {
	bulk := f.Fetch != nil || f.Repair || f.Fetched != nil
	o.Sends = slices.Grow(o.Sends, len(to))
	for _, h := range to {
		o.Sends = append(o.Sends, Send{To: h, Frame: f, Bulk: bulk})
	}
}

// SendValue queues a frame whose bundle is to be whole, and reads the value from
// the store if the bundle lacks it. It returns the value's size, or 0 if the
// value is gone and nothing was queued.
//
// Every value that goes to a peer goes through here: on the fast path, in paper
// mode, from the backstop, and in the answers to members and observers.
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
