package disperse

import (
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Receive forwards a shard that its sender has given this member, and takes back what
// the peer says that it has no use for.
func (d *Disperser) Receive(from engine.Handle, f wire.Frame) {
	if p := f.Piece; p != nil && p.Stripe != nil && p.Shard != 0 && d.peers.Seat(from) == f.Bundle.Sender {
		d.relay(from, f)
	}
	if len(f.Haves)+len(f.Progress) == 0 {
		return
	}
	if link := d.peers.State(from); link.BulkBacklog+link.RelayBacklog == 0 {
		return
	}
	for _, have := range f.Haves {
		if len(have.Holes) == 0 {
			d.cancel(engine.Cancel{To: from, Sender: have.Sender, Prefix: have.Prefix})
		}
	}
	for _, p := range f.Progress {
		if p.Enough {
			d.cancel(engine.Cancel{To: from, Sender: p.Sender, Enough: true})
		}
	}
}

// queue names one sender's bulk for one peer.
type queue struct {
	to     engine.Handle
	sender mbrb.Member
}

// cancel merges a round's cancels for one queue, since the driver scans the queue for each.
func (d *Disperser) cancel(c engine.Cancel) {
	all := &d.round.Output.Cancels
	if i, found := d.cancels[queue{c.To, c.Sender}]; found {
		merged := &(*all)[i]
		merged.Prefix, merged.Enough = max(merged.Prefix, c.Prefix), merged.Enough || c.Enough
	} else if d.round.IsSender(c.Sender) {
		d.cancels[queue{c.To, c.Sender}], *all = len(*all), append(*all, c)
	}
}

// relay keeps no state. A link queues each sender's frames apart, within a bound, so a
// sender that repeats or invents shards gets no more than its share of the link.
func (d *Disperser) relay(from engine.Handle, f wire.Frame) {
	at, shard := f.Bundle.Slot, *f.Piece
	to := make([]engine.Handle, 0, len(d.peers.Others()))
	for _, h := range d.peers.Others() {
		if h != from && d.takes(h, d.peers.State(h), at) {
			to = append(to, h)
		}
	}
	shard.Stripe = nil
	// With signatures, a peer could take this for an earlier roster's certificate that this member serves.
	d.round.SendPiece(wire.Frame{Bundle: &mbrb.Bundle{Statement: f.Bundle.Statement}}, shard, to...)
}
