package replica

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Repair fetches what a peer says that it has delivered, and the values of
// votes that came without one. One fetch is out for each sender and each peer.
// An answer is checked like any bundle, so a peer can only waste its turn.
const (
	// Live traffic gets basePatience and two round trips to bring a slot, and
	// up to maxPatience while the sender's own values are still coming in.
	basePatience = 200 * time.Millisecond
	maxPatience  = 5 * time.Second

	// A peer's time to answer doubles each time that it runs out, since the
	// link may be slow. A peer that failed rests as long, up to maxRest.
	fetchTimeout    = time.Second
	maxFetchTimeout = 64 * time.Second
	maxRest         = 4 * time.Second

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

type fetch struct {
	wire.Fetch
	from   *peer
	sentAt time.Time

	bytes int // of new values in the answer
}

// source is how a peer has answered fetches.
type source struct {
	fetching bool
	cost     time.Duration // the lowest is asked first
	timeouts int
	restAt   time.Time
}

func (p *peer) timeout() time.Duration { return min(fetchTimeout<<min(p.timeouts, 8), maxFetchTimeout) }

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
	case r.config.Mode == Paper:
	case !b.Whole() && !news && s.vote(b.Seq) == nil:
		r.watch(s)
	case it.Repair && news && s.fetch != nil && s.fetch.from == it.from:
		s.fetch.bytes += len(b.Value)
	case !it.Repair && news && b.Whole() && it.from.id == b.Sender && it.Line == 0:
		s.direct, s.directAt = b.Seq, r.now
	}
}

func (r *Replica) repair(s *sender) {
	if f := s.fetch; f != nil {
		if r.now.Sub(f.sentAt) < f.from.timeout() {
			return
		}
		r.endFetch(s, false)
		f.from.timeouts++
	}
	if !s.watching {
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
		if seqs.First <= seqs.Last && r.present(p) && !p.fetching && !r.now.Before(p.restAt) && (best == nil || r.price(p) < r.price(best)) {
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

// price is a peer's cost, and for an observer a surcharge on members: they are
// asked only when its neighbours fail or are busy.
func (r *Replica) price(p *peer) time.Duration {
	if r.config.Self == mbrb.Observer && int(p.id) < r.config.Params.N {
		return p.cost + 2*fetchTimeout
	}
	return p.cost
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

// startFetch asks for as much of the request as is missing in the same way.
func (r *Replica) startFetch(s *sender, p *peer, request wire.Fetch) {
	// An equivocator's certificate may be for another value than the one held.
	holds := func(seq uint64) bool { return !s.accused && s.vote(seq) != nil }
	request.Bare = holds(request.First)
	last := request.First
	for last < min(request.Last, request.First+answerSlots-1) && holds(last+1) == request.Bare && !r.senders.Settled(s.slot(last+1)) {
		last++
	}
	request.Last = last

	// Old costs fade, so that one bad moment does not lose a good source.
	for i := range r.peers {
		r.peers[i].cost -= r.peers[i].cost / 16
	}
	p.fetching = true
	s.fetch = &fetch{Fetch: request, from: p, sentAt: r.now}
	r.counters.Fetches++
	r.out.Sends = append(r.out.Sends, Send{To: p.id, Frame: wire.Frame{Fetch: &request}, Bulk: true})
}

func (r *Replica) noteFetched(p *peer, done wire.Fetch) {
	if done.Sender < 0 || int(done.Sender) >= len(r.senders.all) {
		return
	}
	if s := &r.senders.all[done.Sender]; s.fetch != nil && s.fetch.from == p && s.fetch.Fetch == done {
		r.endFetch(s, true)
		r.repair(s)
	}
}

// endFetch rates the answer. One that is short of both the slots asked for and
// the bytes allowed costs as much as none, which puts tricklers last.
func (r *Replica) endFetch(s *sender, answered bool) {
	f, p := s.fetch, s.fetch.from
	s.fetch, p.fetching = nil, false
	lacks := func(seq uint64) bool { return !r.senders.Settled(s.slot(seq)) && (f.Bare || s.vote(seq) == nil) }
	c := r.claim(s, p)
	p.cost = r.now.Sub(f.sentAt)
	if !answered || lacks(f.Last) && f.bytes < answerBytes {
		p.cost += 4 * p.timeout()
	} else if p.cost < p.timeout()/4 {
		p.timeouts = max(p.timeouts-1, 0)
	}
	if !lacks(f.First) {
		c.failures = 0
		return
	}
	c.failures++
	p.restAt = r.now.Add(min(basePatience<<min(c.failures, 8), maxRest))
}
