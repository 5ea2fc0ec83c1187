package p2p

import (
	"context"
	"fmt"
	"time"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Get looks up one delivered message, or fails with [ErrNotFound]. It does not wait for one to come.
// A message that is held back for its sender's earlier ones has the Pos 0, and the Time of its delivery.
func (n *Node) Get(ctx context.Context, id identity.MessageID) (Delivery, error) {
	view := n.store.View()
	c, err := n.certificate(ctx, view, id)
	if err != nil {
		return Delivery{}, err
	}
	d := Delivery{ID: id, Name: n.stint().holder(c.Sender).Name, Time: c.Time, BatchSize: int(c.Count)}
	if entry, found := view.NextEntry(c.Pos); found && entry.Pos == c.Pos {
		d.Pos, d.Time, d.Late = c.Pos+uint64(id.Index), entry.Time, entry.Late
	}
	for range id.Index + 1 {
		d.Data, c.Value = wire.Next(c.Value)
	}
	return d, n.viewErr(view)
}

// PosSince returns the position from which [Node.Deliveries] yields what this node logged at or after a
// time. Reading begins with a gap if pruned messages may have been among those. If the clock was
// ever set back across that time, the position is that of any one of the crossings.
func (n *Node) PosSince(at time.Time) (uint64, error) {
	view := n.store.View()
	pos := view.PosSince(at)
	return pos, n.viewErr(view)
}

// certificate returns that of a message's batch, with its value.
func (n *Node) certificate(ctx context.Context, view *store.Reader, id identity.MessageID) (c store.Certificate, err error) {
	sender, seated := n.stint().roster.Seat(string(id.Sender))
	if !seated {
		return c, fmt.Errorf("%w: %s is not a member", ErrNotFound, id.Sender)
	}
	c, found := view.Certificate(mbrb.Slot{Sender: sender, Seq: id.Seq})
	if err = n.viewErr(view); found {
		c.Value, err = n.value(ctx, view, c.Slot)
	}
	switch {
	case err != nil:
	case !c.Whole():
		err = fmt.Errorf("%w: %s was not delivered here, or is no longer kept", ErrNotFound, id)
	case id.Index < 0 || uint64(id.Index) >= c.Count:
		err = fmt.Errorf("%w: the indices of that seq end at %d", ErrNotFound, c.Count-1)
	}
	return c, err
}
