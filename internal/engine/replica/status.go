package replica

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Status is a snapshot for people and metrics.
type Status struct {
	Counters
	Pending []PendingSlot
	Senders []SenderStatus // by member
	Peers   []PeerStatus   // by member

	// QueuedBytes is the own messages that have no slot yet.
	QueuedBytes uint64
	// Recalling is true while broadcasts wait for the peers' word.
	Recalling bool
	// Adopted is the highest own seq that was learnt from a peer. With Twin it
	// was learnt after this run had broadcast.
	Adopted uint64
	Twin    bool
}

// Counters count from the replica's start.
type Counters struct {
	Slots      uint64 // delivered
	Repaired   uint64 // of those, by catch-up or the backstop
	Gaps       uint64
	Verified   uint64 // signatures checked
	Forged     uint64 // bundles with a bad signature or value
	Overflowed uint64 // frames dropped at a full inbox
	Backstop   uint64 // whole BUNDLEs that it sent
	Fetches    uint64
}

// PendingSlot is an undelivered slot. Since is zero unless it is Signed.
type PendingSlot struct {
	mbrb.Pending
	Since time.Time
}

// SenderStatus is how far one member's broadcasts have got here.
type SenderStatus struct {
	Prefix   uint64    // all are settled up to here
	PrefixAt time.Time // when Prefix last moved in this run
	HeldBack uint64    // slots known to wait for seq Prefix+1
	Bytes    uint64    // kept
	Accused  bool
}

// PeerStatus is how one peer is doing.
type PeerStatus struct {
	Lag    uint64 // slots settled here that it has not acknowledged
	Forger bool
}

// Status returns a snapshot.
func (r *Replica) Status() Status {
	status := Status{
		Counters:    r.counters,
		Senders:     make([]SenderStatus, r.config.Params.N),
		Peers:       make([]PeerStatus, r.config.Params.N),
		QueuedBytes: uint64(r.outbox.bytes) + r.store.Head().QueuedBytes,
		Recalling:   r.recalling(),
		Adopted:     r.adopted,
		Twin:        r.twin,
	}
	for i := range r.senders.all {
		s := &r.senders.all[i]
		status.Senders[i] = SenderStatus{Prefix: s.Prefix, PrefixAt: s.prefixAt, Bytes: s.Bytes, Accused: s.accused}
		if r.config.Order == modes.BySender {
			status.Senders[i].HeldBack = s.Count() - s.Prefix
		}
		for seq := max(s.windowStart(), s.Prefix+1); seq <= s.Top; seq++ {
			if pending, found := r.process.Pending(s.slot(seq)); found {
				slot := PendingSlot{Pending: pending}
				if v := s.vote(seq); v != nil {
					slot.Since = v.signedAt
				}
				status.Pending = append(status.Pending, slot)
			}
		}
	}
	for p := range r.others {
		status.Peers[p.id] = PeerStatus{Lag: r.lag(p), Forger: p.suspect}
	}
	return status
}

func (r *Replica) lag(p *peer) (slots uint64) {
	if r.config.Mode == modes.Paper {
		return 0 // nothing is acknowledged
	}
	for i := range r.senders.all {
		s := &r.senders.all[i]
		ours, theirs := s.Count(), uint64(0)
		if s.claims != nil {
			theirs = s.claims[p.id].Count()
		}
		slots += ours - min(ours, theirs)
	}
	return slots
}
