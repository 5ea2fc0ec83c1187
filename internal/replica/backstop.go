package replica

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/store"
	"github.com/mbrb-p2p/go-mbrb/internal/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// The backstop is what keeps the paper's guarantee in full mode. Each vote owes
// every peer the whole BUNDLE of line 2 or 7, and each delivery that of line
// 10. Only the peer's acknowledgement cancels the debt; line 10 also replaces
// the other two. Everything else here merely delays it, by a bounded time,
// which the asynchronous model allows.
//
// In paper mode the same code sends what was still owed at a restart.
const (
	// A BUNDLE waits for baseGrace and a few round trips, and while its peer
	// keeps making progress, but at most maxDelay.
	baseGrace = time.Second
	maxDelay  = 10 * time.Second

	// The pace to one peer, in bytes a second. A BUNDLE counts as at least
	// minimumCharge bytes, and waits at most maxDelay for its turn.
	paceUp        = 256 << 10
	paceDown      = 32 << 10
	minimumCharge = 1 << 10

	backstopPerTick = 64
	skipsPerTick    = 4096
	recentArrivals  = 4096

	// cursorInterval spaces the writes of the cursors. A stale one only makes
	// a BUNDLE go out twice.
	cursorInterval = time.Second
)

// backstop is what is owed to one peer.
type backstop struct {
	// Line 10 was queued or acknowledged for each arrival up to cursor, and
	// has left the link's queue up to attempted.
	cursor, attempted uint64
	head              arrival // the one after cursor, if it has been read
	sentAt            time.Time
	nextSender        int
	votesFirst        bool
}

type arrival struct {
	store.Arrival
	at time.Time
}

// arrivals holds the newest deliveries, so that a peer who keeps up costs no
// reads.
type arrivals struct {
	recent   []arrival
	restored uint64 // the last one from before the start
}

func (a *arrivals) add(c store.Certificate, now time.Time) {
	if len(a.recent) == recentArrivals {
		a.recent = a.recent[1:]
	}
	a.recent = append(a.recent, arrival{store.Arrival{Slot: c.Slot, Number: c.Arrival, Size: c.Size}, now})
}

func (r *Replica) runBackstop(p *peer) {
	link := r.config.Links.State(p.id)
	if link.Backlog == 0 && p.attempted != p.cursor {
		p.attempted, r.cursorsMoved = p.cursor, true
	}
	for range backstopPerTick {
		delivery, owesDelivery := r.owedDelivery(p)
		s, v := r.owedVote(p, link)
		if v != nil && (p.votesFirst || !owesDelivery || !r.due(p, link, delivery.at)) {
			if !r.paced(p, link, v.signedAt, v.size) {
				return
			}
			link.Backlog += r.sendOwedVote(p, s, v)
		} else {
			if !owesDelivery || !r.paced(p, link, delivery.at, int(delivery.Size)) {
				return
			}
			link.Backlog += r.sendOwedDelivery(p, delivery)
		}
		if link.Backlog < BatchBytes/16 {
			link.Backlog = 0 // small ones may share a turn
		}
	}
}

// owedDelivery returns the first delivery that still owes the peer line 10.
func (r *Replica) owedDelivery(p *peer) (arrival, bool) {
	last, recent := r.store.Head().Arrival, r.arrived.recent
	for range skipsPerTick {
		switch {
		case p.cursor >= last:
			return arrival{}, false
		case r.config.Mode == Paper && p.cursor >= r.arrived.restored:
			p.cursor = last // these were sent as they happened
			continue
		case p.head.Number > p.cursor:
		case len(recent) > 0 && p.cursor+1 >= recent[0].Number:
			p.head = recent[p.cursor+1-recent[0].Number]
		default:
			stored, found := r.store.NextArrival(p.cursor + 1)
			if !found {
				p.cursor = last
				continue
			}
			p.head = arrival{stored, r.started}
		}
		s := &r.senders.all[p.head.Sender]
		sentLive := r.config.Mode == Paper && p.head.Number > r.arrived.restored
		if !sentLive && p.head.Seq > s.Pruned && !s.acknowledged(p, p.head.Seq) {
			return p.head, true
		}
		p.cursor = p.head.Number
	}
	return arrival{}, false
}

// owedVote returns a vote whose BUNDLE is due, taking the senders in turn.
func (r *Replica) owedVote(p *peer, link LinkState) (*sender, *vote) {
	for i := range r.senders.all {
		s := &r.senders.all[(p.nextSender+i)%len(r.senders.all)]
		for _, v := range s.votes {
			if !r.due(p, link, v.signedAt) {
				break // the rest are younger
			}
			if (v.sent == nil || !v.sent[p.id]) && !s.acknowledged(p, v.Seq) {
				return s, v
			}
		}
	}
	return nil, nil
}

func (r *Replica) due(p *peer, link LinkState, owedAt time.Time) bool {
	return !r.now.Before(r.dueAt(p, link, owedAt))
}

func (r *Replica) dueAt(p *peer, link LinkState, owedAt time.Time) time.Time {
	latest := later(owedAt, p.sentAt).Add(maxDelay)
	switch {
	case r.config.Mode == Paper && !link.Up:
		return r.started.Add(maxDelay) // give the first dial its time
	case link.Backlog > 0:
		return latest
	case r.config.Mode == Paper:
		return owedAt
	}
	grace := baseGrace + 4*link.RoundTrip
	return earlier(later(owedAt, p.progressAt).Add(grace), latest)
}

// paced reports whether a BUNDLE may go now, and if so charges for it. The
// charge comes before the send, so a peer that returns meets no burst.
func (r *Replica) paced(p *peer, link LinkState, owedAt time.Time, size int) bool {
	pace := time.Duration(paceDown)
	if link.Up {
		pace = paceUp
	}
	var wait time.Duration
	if r.config.Mode == Full {
		wait = min(time.Duration(max(size, minimumCharge))*time.Second/pace, maxDelay)
	}
	at := later(r.dueAt(p, link, owedAt), p.sentAt).Add(wait)
	if r.now.Before(at) {
		return false
	}
	p.sentAt = later(at, r.now.Add(-10*TickInterval))
	return true
}

func (r *Replica) sendOwedVote(p *peer, s *sender, v *vote) (size int) {
	r.markSent(v, p)
	p.nextSender, p.votesFirst = int(s.Sender)+1, false
	line := mbrb.LineVote
	if s.Sender == r.config.Self {
		line = mbrb.LineBroadcast
	}
	pending, found := r.process.Pending(v.Slot)
	if !found {
		return 0
	}
	return r.sendOwed(p, line, pending.Bundle)
}

func (r *Replica) sendOwedDelivery(p *peer, a arrival) (size int) {
	p.cursor, p.votesFirst = a.Number, true
	c, found := r.store.Certificate(a.Slot)
	if !found {
		return 0
	}
	return r.sendOwed(p, mbrb.LineQuorum, c.Bundle)
}

func (r *Replica) sendOwed(p *peer, line mbrb.Line, bare mbrb.Bundle) (size int) {
	b := whole(&r.store.Reader, bare)
	if b == nil {
		return 0
	}
	r.counters.Backstop++
	r.send(p, wire.Frame{Line: line, Bundle: b})
	return len(b.Value)
}

func (r *Replica) markSent(v *vote, p *peer) {
	if v.sent == nil {
		v.sent = make([]bool, r.config.Params.N)
	}
	v.sent[p.id] = true
}

// storeCursors rides on another write if one comes in time.
func (r *Replica) storeCursors() {
	waited := r.now.Sub(r.cursorsAt)
	if !r.cursorsMoved || waited < cursorInterval/10 || waited < cursorInterval && !r.store.Dirty() {
		return
	}
	cursors := make([]uint64, r.config.Params.N)
	for p := range r.others {
		cursors[p.id] = p.attempted
	}
	r.store.SetCursors(cursors)
	r.cursorsAt, r.cursorsMoved = r.now, false
}
