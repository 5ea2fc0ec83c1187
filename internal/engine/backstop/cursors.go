package backstop

import (
	"slices"
	"sort"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const (
	// A sender's newest deliveries stay in memory, so that a peer who keeps up
	// costs no reads.
	recentArrivals = 512

	// skipsPerCall bounds the acknowledged deliveries that one tick walks past.
	skipsPerCall = 1024

	// Cursors are saved with the next commit after saveAfter, or in one of their
	// own after saveAloneAfter. A stale cursor only makes a BUNDLE go out twice.
	saveAfter      = 100 * time.Millisecond
	saveAloneAfter = time.Second
)

// sender tracks which of one member's deliveries still owe line 10 to whom. It
// names deliveries by their store.Arrival numbers.
type sender struct {
	id           mbrb.Member
	cursors      []cursor // by seat; nil until something is delivered
	cursorsMoved bool     // since they were saved
	recent       []arrival
	arrived      uint64 // its last delivery
	restored     uint64 // its last delivery before the start
}

// cursor walks a sender's deliveries, in their order of arrival, for one peer.
// Line 10 was queued or acknowledged up to queued, and has left the link's queue
// up to attempted. Only attempted is stored, so what a crash takes from the
// link's queue is owed again.
type cursor struct {
	queued, attempted uint64
	head              arrival // the one after queued, if it has been read
	votesFirst        bool    // the last send was a delivery
}

// rewind owes again the deliveries from one that is queued and not attempted.
func (c *cursor) rewind(number uint64) { c.queued, c.head = min(c.queued, number-1), arrival{} }

type arrival struct {
	store.Arrival
	at time.Time
}

// Enter forgives the debts that a change of rosters would make up: what was delivered before it
// is owed only between members that were both in the roster which this node leaves. The rest is
// left to repair.
func Enter(round *engine.Round, left *roster.Roster) {
	for id := range left.Seats() {
		cursors := slices.Repeat([]uint64{round.Store.Sender(id).Arrived}, int(round.Senders()))
		stored := round.Store.Cursors(id)
		for _, seat := range left.Members() {
			if left.Has(round.Seat) && int(seat) < len(stored) {
				cursors[seat] = stored[seat]
			} else if left.Has(round.Seat) {
				cursors[seat] = 0
			}
		}
		round.Store.SetCursors(id, cursors)
	}
}

func (b *Backstop) loadSender(id mbrb.Member) sender {
	arrived := b.log.Sender(id).Arrived
	s := sender{id: id, arrived: arrived, restored: arrived}
	if arrived > 0 {
		s.cursors = make([]cursor, b.round.Senders())
		for seat, stored := range b.round.Store.Cursors(id) {
			s.cursors[seat] = cursor{queued: stored, attempted: stored}
		}
	}
	return s
}

func (b *Backstop) noteArrival(c store.Certificate) {
	s := &b.senders[c.Sender]
	if s.cursors == nil {
		s.cursors = make([]cursor, b.round.Senders())
	}
	if len(s.recent) == recentArrivals {
		s.recent = s.recent[1:]
	}
	s.recent = append(s.recent, arrival{store.Arrival{Slot: c.Slot, Number: c.Arrival, Size: c.Size}, b.round.Now})
	s.arrived = c.Arrival
}

// sentLive reports whether a delivery's line 10 went out as it happened.
func (b *Backstop) sentLive(s *sender, number uint64) bool { return b.sendsLive && number > s.restored }

// owedDelivery returns the sender's first delivery that still owes the peer
// line 10. One that retention has pruned owes nothing more.
func (b *Backstop) owedDelivery(p *recipient, s *sender) (arrival, bool) {
	if s.cursors == nil {
		return arrival{}, false
	}
	c := &s.cursors[p.seat]
	for skips := 0; c.queued < s.arrived && skips < skipsPerCall; skips++ {
		if c.head.Number <= c.queued {
			c.head = b.arrivalAfter(s, c.queued)
		}
		switch {
		case b.sentLive(s, c.head.Number):
			c.queued = s.arrived
		case c.head.Seq > b.log.Sender(s.id).Pruned && !b.peers.Acknowledged(p.handle, c.head.Slot):
			return c.head, true
		default:
			c.queued = c.head.Number
		}
	}
	return arrival{}, false
}

// arrivalAfter returns the last number, with no slot, if all the rest is pruned.
func (b *Backstop) arrivalAfter(s *sender, number uint64) arrival {
	complete := len(s.recent) < recentArrivals && number >= s.restored
	if len(s.recent) > 0 && (complete || number >= s.recent[0].Number) {
		return s.recent[sort.Search(len(s.recent), func(i int) bool { return s.recent[i].Number > number })]
	}
	stored, found := b.round.Store.NextArrival(s.id, number+1)
	if !found {
		stored = store.Arrival{Number: s.arrived}
	}
	return arrival{stored, b.startedAt}
}

// noteAttempted is for a peer whose link has nothing queued.
func (b *Backstop) noteAttempted(p *recipient) {
	for i := range b.senders {
		if s := &b.senders[i]; s.cursors != nil && s.cursors[p.seat].attempted != s.cursors[p.seat].queued {
			s.cursors[p.seat].attempted = s.cursors[p.seat].queued
			s.cursorsMoved, b.cursorsMoved = true, true
		}
	}
}

// Save writes the cursors that have moved, if it is time. It comes last in a
// round, so that it can tell whether there is a commit to join.
func (b *Backstop) Save() {
	waited := b.round.Since(b.cursorsSavedAt)
	if !b.cursorsMoved || waited < saveAfter || waited < saveAloneAfter && !b.round.Store.Dirty() {
		return
	}
	b.cursorsSavedAt, b.cursorsMoved = b.round.Now, false
	for i := range b.senders {
		if s := &b.senders[i]; s.cursorsMoved {
			attempted := make([]uint64, len(s.cursors))
			for seat, c := range s.cursors {
				attempted[seat] = c.attempted
			}
			b.round.Store.SetCursors(s.id, attempted)
			s.cursorsMoved = false
		}
	}
}
