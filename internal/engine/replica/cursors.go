package replica

import (
	"sort"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
)

const (
	// A sender's newest deliveries stay in memory, so that a peer who keeps up
	// costs no reads.
	recentArrivals = 512

	skipsPerCall = 1024

	// cursorInterval spaces the writes of the cursors. A stale one only makes a
	// BUNDLE go out twice.
	cursorInterval = time.Second
)

// debts tracks which of a sender's deliveries still owe line 10 to whom.
type debts struct {
	cursors      []cursor // by member; nil until something is delivered
	cursorsMoved bool     // since they were stored
	recent       []arrival
	restored     uint64 // the last arrival from before the start
}

// cursor walks a sender's deliveries, in their order of arrival, for one peer.
type cursor struct {
	// Line 10 was queued or acknowledged up to queued, and has left the link's
	// queue up to attempted.
	queued, attempted uint64
	head              arrival // the one after queued, if it has been read
	votesFirst        bool
}

type arrival struct {
	store.Arrival
	at time.Time
}

func (r *Replica) restoreCursors(s *sender) {
	if s.restored = s.Arrived; s.Arrived == 0 {
		return
	}
	s.cursors = make([]cursor, r.config.Params.N)
	for i, stored := range r.store.Cursors(s.Sender) {
		s.cursors[i] = cursor{queued: stored, attempted: stored}
	}
}

func (r *Replica) noteArrival(s *sender, c store.Certificate) {
	if s.cursors == nil {
		s.cursors = make([]cursor, r.config.Params.N)
	}
	if len(s.recent) == recentArrivals {
		s.recent = s.recent[1:]
	}
	s.recent = append(s.recent, arrival{store.Arrival{Slot: c.Slot, Number: c.Arrival, Size: c.Size}, r.now})
	s.Arrived, r.deliveredAt = c.Arrival, r.now
}

// owedDelivery returns the sender's first delivery that still owes the peer
// line 10. One that retention has pruned owes nothing more.
func (r *Replica) owedDelivery(p *peer, s *sender) (arrival, bool) {
	if s.cursors == nil {
		return arrival{}, false
	}
	c := &s.cursors[p.id]
	for skips := 0; c.queued < s.Arrived && skips < skipsPerCall; skips++ {
		if c.head.Number <= c.queued {
			c.head = r.arrivalAfter(s, c.queued)
		}
		switch {
		case r.config.Mode == modes.Paper && c.head.Number > s.restored:
			c.queued = s.Arrived // these were sent as they happened
		case c.head.Seq > s.Pruned && !s.acknowledged(p, c.head.Seq):
			return c.head, true
		default:
			c.queued = c.head.Number
		}
	}
	return arrival{}, false
}

// arrivalAfter returns the last number with no slot if all the rest is pruned.
func (r *Replica) arrivalAfter(s *sender, number uint64) arrival {
	complete := len(s.recent) < recentArrivals && number >= s.restored
	if len(s.recent) > 0 && (complete || number >= s.recent[0].Number) {
		return s.recent[sort.Search(len(s.recent), func(i int) bool { return s.recent[i].Number > number })]
	}
	stored, found := r.store.NextArrival(s.Sender, number+1)
	if !found {
		stored = store.Arrival{Number: s.Arrived}
	}
	return arrival{stored, r.started}
}

// noteAttempted is for a peer whose link has nothing queued.
func (r *Replica) noteAttempted(p *peer) {
	for i := range r.senders.all {
		if s := &r.senders.all[i]; s.cursors != nil && s.cursors[p.id].attempted != s.cursors[p.id].queued {
			s.cursors[p.id].attempted = s.cursors[p.id].queued
			s.cursorsMoved, r.cursorsMoved = true, true
		}
	}
}

// storeCursors rides on another write if one comes in time.
func (r *Replica) storeCursors() {
	waited := r.now.Sub(r.cursorsAt)
	if !r.cursorsMoved || waited < cursorInterval/10 || waited < cursorInterval && !r.store.Dirty() {
		return
	}
	r.cursorsAt, r.cursorsMoved = r.now, false
	for i := range r.senders.all {
		if s := &r.senders.all[i]; s.cursorsMoved {
			attempted := make([]uint64, len(s.cursors))
			for member, c := range s.cursors {
				attempted[member] = c.attempted
			}
			r.store.SetCursors(s.Sender, attempted)
			s.cursorsMoved = false
		}
	}
}
