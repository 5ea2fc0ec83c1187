package replica

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const (
	// An answer ends after answerSlots, or once it has answerBytes of values.
	answerSlots = 256
	answerBytes = 4 << 20

	// One peer is served servePace bytes a second, a quarter of that while
	// live slots are being delivered, and a slot counts as at least
	// serveCharge. So a peer that keeps asking gets a small share of the node.
	servePace   = 256 << 20
	serveCharge = 8 << 10
)

// request is what a peer has asked for. A newer fetch replaces an older one.
type request struct {
	asked     *wire.Fetch
	recalling bool
	serveAt   time.Time
}

func (r *Replica) noteRequest(p *peer, f wire.Frame) {
	if f.Fetch != nil && r.senders.of(f.Fetch.Sender) != nil {
		p.asked = f.Fetch
	}
	p.recalling = p.recalling || f.Recall
	r.serve(p)
}

func (r *Replica) serve(p *peer) {
	if p.asked == nil && !p.recalling || r.now.Before(p.serveAt) {
		return
	}
	charge := 0
	if p.recalling {
		p.recalling, charge = false, answerSlots*serveCharge
		r.answerRecall(p)
	}
	if p.asked != nil && r.config.Links.State(p.id).BulkBacklog < answerBytes {
		for _, f := range answer(&r.store.Reader, *p.asked, r.process.Pending) {
			charge += max(f.Size(), serveCharge)
			r.out.Sends = append(r.out.Sends, Send{To: p.id, Frame: f, Bulk: true})
		}
		p.asked = nil
	}
	if r.now.Sub(r.deliveredAt) < time.Second {
		charge *= 4
	}
	p.serveAt = r.now.Add(time.Duration(charge) * time.Second / servePace)
}

// Answer returns the frames that answer a fetch with certificates from a store,
// ending in Fetched. It is for serving observers away from the replica.
func Answer(from *store.Reader, request wire.Fetch) []wire.Frame {
	return answer(from, request, func(mbrb.Slot) (mbrb.Pending, bool) { return mbrb.Pending{}, false })
}

func answer(from *store.Reader, request wire.Fetch, pending func(mbrb.Slot) (mbrb.Pending, bool)) (frames []wire.Frame) {
	last, bytes := min(request.Last, request.First+answerSlots-1), 0
	for seq := request.First; seq <= last && bytes < answerBytes; seq++ {
		at := mbrb.Slot{Sender: request.Sender, Seq: seq}
		var b *mbrb.Bundle
		if vote, found := pending(at); found && vote.Signed {
			b = &vote.Bundle
		} else if c, found := from.Certificate(at); found {
			b = &c.Bundle
		}
		if b != nil && !request.Bare {
			b = whole(from, *b)
		}
		if b != nil {
			bytes += len(b.Value)
			frames = append(frames, wire.Frame{Bundle: b, Repair: true})
		}
	}
	return append(frames, wire.Frame{Fetched: &request})
}
