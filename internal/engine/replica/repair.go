package replica

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Repair fetches what a peer says that it has delivered, and the values of
// votes that came without one. This file finds what is missing, and fetch.go
// whom to ask.
const (
	// Live traffic gets basePatience and two round trips to bring a slot, and
	// up to maxPatience while the sender's own values are still coming in.
	basePatience = 200 * time.Millisecond
	maxPatience  = 5 * time.Second

	// searchSteps bounds the work that a peer's claim can cause.
	searchSteps = 4 * wire.MaxRanges
)

// repairs is the state of repair for one sender.
type repairs struct {
	claims   []claim // by peer; made on first use
	watching bool    // something may be missing
	fetch    *fetch

	ripenAt              time.Time
	ripeTop, ripeningTop uint64 // as a claim's, for slots known from bare votes

	direct   uint64 // the last value that the sender itself brought
	directAt time.Time
	movedAt  time.Time // the last delivery, or when watching began
	prunedAt time.Time // since when enough peers have pruned the next slot
}

func (r *Replica) watch(s *sender) {
	if !s.watching {
		s.watching, s.movedAt = true, r.now
	}
}

// noteBundle learns from a bundle that the process has just handled.
func (r *Replica) noteBundle(it item, e mbrb.Effects) {
	b, s := it.Bundle, &r.senders.all[it.Bundle.Sender]
	news := e.Vote != nil || e.Delivery != nil
	switch {
	case r.config.Mode == modes.Paper:
	case !b.Whole() && !news && s.vote(b.Seq) == nil:
		r.watch(s)
	case it.Repair && news && s.fetch != nil && s.fetch.from == it.from:
		s.fetch.bytes += len(b.Value)
	case !it.Repair && news && b.Whole() && it.from.id == b.Sender && it.Line == 0:
		s.direct, s.directAt = b.Seq, r.now
	}
}

func (r *Replica) repair(s *sender) {
	if f := s.fetch; f != nil && r.now.Sub(f.sentAt) >= f.from.timeout() {
		r.endFetch(s, false)
	}
	if !s.watching || s.fetch != nil && r.now.Sub(s.fetch.sentAt) < fetchTimeout {
		return
	}
	limit := r.ripen(s)
	r.skipPruned(s)

	var best *peer
	var request wire.Fetch
	missing := false
	offer := func(p *peer, seqs wire.Range, ripe uint64) {
		missing = true
		seqs.Last = min(seqs.Last, ripe, limit)
		if seqs.First <= seqs.Last && r.mayAsk(s, p) && (best == nil || r.price(s, p) < r.price(s, best)) {
			best, request = p, wire.Fetch{Sender: s.Sender, Range: seqs}
		}
	}
	for i := range s.claims {
		if seqs, found := r.firstLacking(s, &s.claims[i].Have); found {
			offer(&r.peers[i], seqs, s.claims[i].ripe)
		}
	}
	for seq := max(s.windowStart(), s.Prefix+1); seq <= s.Top; seq++ {
		if pending, found := r.process.Pending(s.slot(seq)); found && !pending.Signed {
			for _, sig := range pending.Signatures {
				if sig.Signer != r.config.Self {
					offer(&r.peers[sig.Signer], wire.Range{First: seq, Last: s.Top}, s.ripeTop)
				}
			}
		}
	}
	s.watching = missing || !s.prunedAt.IsZero()
	if best != nil {
		r.startFetch(s, best, request)
	}
}

// ripen ages the claims, and returns the last seq that is worth fetching now.
func (r *Replica) ripen(s *sender) uint64 {
	var link LinkState
	if r.isPeer(s.Sender) {
		link = r.config.Links.State(s.Sender)
	}
	patience := min(basePatience+2*link.RoundTrip, maxPatience/2)
	if !r.now.Before(s.ripenAt) {
		s.ripenAt = r.now.Add(patience)
		s.ripeTop, s.ripeningTop = s.ripeningTop, s.Top
		for i := range s.claims {
			c := &s.claims[i]
			c.ripe, c.ripening = c.ripening, c.Highest()
		}
	}
	// A link keeps order, so what is past the sender's last value is on its way.
	coming := link.Receiving || len(r.peers[s.Sender].frames) > 0 || r.now.Sub(s.directAt) < patience
	if coming && r.now.Sub(s.movedAt) < maxPatience {
		return s.direct
	}
	return mbrb.MaxSeq
}

// firstLacking returns a run that the peer serves, from the first slot that is
// not settled here.
func (r *Replica) firstLacking(s *sender, theirs *wire.Have) (wire.Range, bool) {
	seq := s.Prefix + 1
	for range searchSteps {
		seqs, found := theirs.Served(seq)
		if !found || !r.senders.Settled(s.slot(seqs.First)) {
			return seqs, found
		}
		seq = seqs.First + 1
		if ours, found := s.Served(seqs.First); found && ours.First == seqs.First {
			seq = ours.Last + 1
		}
	}
	return wire.Range{}, false
}
