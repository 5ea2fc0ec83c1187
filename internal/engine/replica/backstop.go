package replica

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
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

	// The pace to one peer, in bytes a second. It is slow to a peer that is away
	// or making progress by other means. A BUNDLE counts as at least
	// minimumCharge bytes, and waits at most maxDelay for its turn.
	pace          = 256 << 10
	slowPace      = 32 << 10
	minimumCharge = 1 << 10

	backstopPerTick = 64
)

// backstop is the pacing of what is owed to one peer.
type backstop struct {
	// waitingSince is when anything became due. It does not follow one BUNDLE,
	// which its sender could keep evicting just before its turn.
	waitingSince, sentAt time.Time
	postponed            bool // for a return, since the last send
	nextSender           int
}

// owed is one BUNDLE: a vote's, or else a delivery's.
type owed struct {
	sender   *sender
	vote     *vote
	delivery arrival
	size     int
}

func (r *Replica) runBackstop(p *peer) {
	link := r.config.Links.State(p.id)
	if link.Backlog == 0 {
		r.noteAttempted(p)
	}
	for range backstopPerTick {
		next, found := r.nextOwed(p, link)
		if !found {
			if link.Backlog == 0 { // one that comes and goes must not restart the wait
				p.waitingSince = time.Time{}
			}
			return
		}
		if !r.paced(p, link, next.size) {
			return
		}
		if r.sendOwed(p, next); next.size >= BatchBytes/16 {
			return // only small ones share a tick
		}
	}
}

// nextOwed returns a BUNDLE that is due. Senders take turns, and so do each
// one's votes and deliveries.
func (r *Replica) nextOwed(p *peer, link LinkState) (owed, bool) {
	for i := range r.senders.all {
		s := &r.senders.all[(p.nextSender+i)%len(r.senders.all)]
		delivery, owes := r.owedDelivery(p, s)
		owes = owes && r.due(p, link, delivery.at)
		if v := r.owedVote(p, link, s); v != nil && (!owes || s.cursors[p.id].votesFirst) {
			return owed{sender: s, vote: v, size: v.size}, true
		}
		if owes {
			return owed{sender: s, delivery: delivery, size: int(delivery.Size)}, true
		}
	}
	return owed{}, false
}

func (r *Replica) owedVote(p *peer, link LinkState, s *sender) *vote {
	for _, v := range s.votes {
		if !r.due(p, link, v.signedAt) {
			break // the rest are younger
		}
		if (v.sent == nil || !v.sent[p.id]) && !s.acknowledged(p, v.Seq) {
			return v
		}
	}
	return nil
}

func (r *Replica) due(p *peer, link LinkState, owedAt time.Time) bool {
	switch {
	case r.config.Mode == modes.Paper && !link.Up:
		return r.now.Sub(r.started) >= maxDelay // give the first dial its time
	case link.Backlog > 0:
		return r.now.Sub(later(owedAt, p.sentAt)) >= maxDelay
	case r.config.Mode == modes.Paper:
		return true
	}
	return r.now.Sub(later(owedAt, p.progressAt)) >= grace(link) || r.now.Sub(owedAt) >= maxDelay
}

func grace(link LinkState) time.Duration { return baseGrace + 4*link.RoundTrip }

// paced reports whether a BUNDLE may go now, and if so charges for it. The
// charge comes before the send, so a peer that returns meets no burst.
func (r *Replica) paced(p *peer, link LinkState, size int) bool {
	if p.waitingSince.IsZero() {
		p.waitingSince = r.now
	}
	rate := time.Duration(slowPace)
	if link.Up && r.now.Sub(p.progressAt) >= grace(link) {
		rate = pace
	}
	wait := min(time.Duration(max(size, minimumCharge))*time.Second/rate, maxDelay)
	if r.config.Mode == modes.Paper || link.Backlog > 0 {
		wait = 0 // behind a backlog, due has done the waiting
	}
	at := later(p.waitingSince, p.sentAt).Add(wait)
	if r.now.Before(at) {
		return false
	}
	p.sentAt, p.postponed = later(at, r.now.Add(-10*TickInterval)), false
	return true
}

// postpone gives a returning peer's catch-up a head start. It works once for
// each send, or a peer that flaps would never get one.
func (r *Replica) postpone(p *peer) {
	if !p.postponed && !p.waitingSince.IsZero() {
		p.sentAt, p.postponed = r.now, true
	}
}

func (r *Replica) sendOwed(p *peer, o owed) {
	s := o.sender
	p.nextSender = int(s.Sender) + 1
	if s.cursors != nil {
		s.cursors[p.id].votesFirst = o.vote == nil
	}
	if o.vote == nil {
		s.cursors[p.id].queued = o.delivery.Number
		c, _ := r.store.Certificate(o.delivery.Slot)
		r.sendWhole(mbrb.LineQuorum, c.Bundle, p)
		return
	}
	line := mbrb.LineVote
	if s.Sender == r.config.Self {
		line = mbrb.LineBroadcast
	}
	r.markSent(o.vote, p)
	pending, _ := r.process.Pending(o.vote.Slot)
	r.sendWhole(line, pending.Bundle, p)
}

// sendBeforePruning is the last chance for a slot's line 10, and reports whether
// it took it. It is not needed once 2t+1 members have the slot: t+1 of them are
// correct, and will serve it or else justify a gap.
func (r *Replica) sendBeforePruning(s *sender, c store.Certificate) bool {
	if r.config.Self == mbrb.Observer || r.config.Mode == modes.Paper && c.Arrival > s.restored {
		return false
	}
	holders := 1
	var lacking []*peer
	for p := range r.others {
		if s.acknowledged(p, c.Seq) {
			holders++
		} else if s.cursors[p.id].queued < c.Arrival && r.config.Links.State(p.id).Up {
			lacking = append(lacking, p)
		}
	}
	if len(lacking) == 0 || r.config.Mode == modes.Full && holders > 2*r.config.Params.T {
		return false
	}
	r.sendWhole(mbrb.LineQuorum, c.Bundle, lacking...)
	return true
}

func (r *Replica) sendWhole(line mbrb.Line, bare mbrb.Bundle, to ...*peer) {
	if b := whole(&r.store.Reader, bare); b != nil {
		for _, p := range to {
			r.counters.Backstop++
			r.send(p, wire.Frame{Line: line, Bundle: b})
		}
	}
}

func (r *Replica) markSent(v *vote, p *peer) {
	if v.sent == nil {
		v.sent = make([]bool, r.config.Params.N)
	}
	v.sent[p.id] = true
}
