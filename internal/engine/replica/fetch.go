package replica

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// One fetch is out for each sender and each peer. An answer is checked like any
// bundle, so a peer can only waste its turn.
const (
	// A peer's time to answer doubles each time that it runs out, since the
	// link may be slow. Past fetchTimeout, a peer that was never late takes over.
	fetchTimeout    = time.Second
	maxFetchTimeout = 64 * time.Second

	// A peer that served nothing of a sender rests, longer each time.
	maxRest = 4 * time.Second
)

type fetch struct {
	wire.Fetch
	from   *peer
	sentAt time.Time
	bytes  int // of new values in the answer
}

// source is a peer's link, as fetches see it.
type source struct {
	fetching bool
	timeouts int
}

// rating is how a peer has served one sender's slots. It is kept by sender
// because a Byzantine sender can make correct peers fail on its own slots. It
// outlives a reconnection, or a liar could keep coming back as new.
type rating struct {
	cost     time.Duration // the lowest is asked first
	failures int
	restAt   time.Time
}

func (p *peer) timeout() time.Duration { return min(fetchTimeout<<min(p.timeouts, 8), maxFetchTimeout) }

func (r *Replica) mayAsk(s *sender, p *peer) bool {
	return r.present(p) && !p.fetching && !r.now.Before(r.claim(s, p).restAt) && (s.fetch == nil || p.timeouts == 0)
}

// price is a peer's cost, and for an observer a surcharge on members: they are
// asked only when its neighbours fail or are busy.
func (r *Replica) price(s *sender, p *peer) time.Duration {
	if r.config.Self == mbrb.Observer && int(p.id) < r.config.Params.N {
		return r.claim(s, p).cost + 2*fetchTimeout
	}
	return r.claim(s, p).cost
}

// startFetch asks for as much of the request as is missing in the same way.
func (r *Replica) startFetch(s *sender, p *peer, request wire.Fetch) {
	if s.fetch != nil {
		r.endFetch(s, false)
	}
	// An equivocator's certificate may be for another value than the one held.
	holds := func(seq uint64) bool { return !s.accused && s.vote(seq) != nil }
	request.Bare = holds(request.First)
	last := request.First
	for last < min(request.Last, request.First+answerSlots-1) && holds(last+1) == request.Bare && !r.senders.Settled(s.slot(last+1)) {
		last++
	}
	request.Last = last

	// Old costs fade, so that one bad moment does not lose a good source.
	for i := range s.claims {
		s.claims[i].cost -= s.claims[i].cost / 16
	}
	p.fetching = true
	s.fetch = &fetch{Fetch: request, from: p, sentAt: r.now}
	r.counters.Fetches++
	r.out.Sends = append(r.out.Sends, Send{To: p.id, Frame: wire.Frame{Fetch: &request}, Bulk: true})
}

func (r *Replica) noteFetched(p *peer, done wire.Fetch) {
	if s := r.senders.of(done.Sender); s != nil && s.fetch != nil && s.fetch.from == p && s.fetch.Fetch == done {
		r.endFetch(s, true)
		r.repair(s)
	}
}

// endFetch rates the answer. One that is short of both the slots asked for and
// the bytes allowed costs as much as none, which puts tricklers last.
func (r *Replica) endFetch(s *sender, answered bool) {
	f, p := s.fetch, s.fetch.from
	s.fetch, p.fetching = nil, false
	// An older vote is no thanks to the peer, and may be for the value that lost.
	lacks := func(seq uint64) bool {
		v := s.vote(seq)
		return !r.senders.Settled(s.slot(seq)) && (f.Bare || v == nil || v.signedAt.Before(f.sentAt))
	}
	c := r.claim(s, p)
	c.cost = r.now.Sub(f.sentAt)
	if !answered {
		p.timeouts++
	} else if c.cost < p.timeout()/4 {
		p.timeouts = max(p.timeouts-1, 0)
	}
	if !answered || lacks(f.Last) && f.bytes < answerBytes {
		c.cost += 4 * p.timeout()
	}
	if !lacks(f.First) {
		c.failures = 0
		return
	}
	c.failures++
	c.restAt = r.now.Add(min(basePatience<<min(c.failures, 8), maxRest))
}
