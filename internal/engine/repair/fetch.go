package repair

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/catchup"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
)

// fetch is a request that is out.
type fetch struct {
	wire.Fetch
	from   engine.Handle
	sentAt time.Time
	bytes  int // of new values in the answer so far
}

// source is a peer that can be asked, whichever sender's slots it is asked for.
type source struct {
	fetching  bool
	timeouts  int
	extraCost time.Duration
}

func (s source) timeout() time.Duration { return doubled(FetchTimeout, s.timeouts, maxFetchTimeout) }

// doubled doubles d so many times, up to a limit that is at most 256 times d.
func doubled(d time.Duration, times int, limit time.Duration) time.Duration {
	return min(d<<min(times, 8), limit)
}

// rating is how a peer has served one sender's slots. It is kept by sender
// because a Byzantine sender can make correct peers fail on its own slots.
type rating struct {
	cost     time.Duration // about its last answer's time; the lowest is asked first
	failures int
	retryAt  time.Time
}

// mayAsk lets only a peer that was never late replace a fetch that is still out.
func (r *Repair) mayAsk(s *sender, h engine.Handle) bool {
	mayRetry := !r.round.Now.Before(s.offers[h].retryAt)
	return r.peers.Present(h) && !r.sources[h].fetching && mayRetry && (s.fetch == nil || r.sources[h].timeouts == 0)
}

func (r *Repair) totalCost(s *sender, h engine.Handle) time.Duration {
	return s.offers[h].cost + r.sources[h].extraCost
}

// startFetch asks for as much of f as is missing in the same way as its first
// slot: either the values, or only signatures.
func (r *Repair) startFetch(s *sender, f *fetch) {
	if s.fetch != nil {
		r.endFetch(s, false)
	}
	// An equivocator's certificate may be for another value than the one held.
	holds := func(seq uint64) bool { return !r.votes.Accused(s.id) && r.votes.Find(s.slot(seq)) != nil }
	f.Bare = holds(f.First)
	last := f.First
	for last < min(f.Last, f.First+catchup.AnswerSlots-1) && holds(last+1) == f.Bare && !r.log.Settled(s.slot(last+1)) {
		last++
	}
	f.Last, f.sentAt = last, r.round.Now

	// Old costs fade, so that one bad moment does not lose a good source.
	for h := range s.offers {
		s.offers[h].cost -= s.offers[h].cost / 16
	}
	s.fetch, r.sources[f.from].fetching = f, true
	r.round.Counters.Fetches++
	r.round.Send(wire.Frame{Fetch: &f.Fetch}, f.from)
}

// Answered takes a frame that ends an answer, once Algorithm 1 has handled the
// answer's bundles, and asks for more at once.
func (r *Repair) Answered(from engine.Handle, end wire.Frame) {
	if end.Fetched == nil || !r.round.IsMember(end.Fetched.Sender) {
		return
	}
	if s := &r.senders[end.Fetched.Sender]; s.fetch != nil && s.fetch.from == from && s.fetch.Fetch == *end.Fetched {
		r.endFetch(s, true)
		r.Tick(s.id)
	}
}

// endFetch rates the answer. One that is short of both the slots asked for and
// the bytes allowed costs as much as none, so a peer that trickles is asked last.
func (r *Repair) endFetch(s *sender, answered bool) {
	f := s.fetch
	source, rating := &r.sources[f.from], &s.offers[f.from].rating
	s.fetch, source.fetching = nil, false
	// A vote from before the fetch did not come from this peer, and may be for the
	// value that lost.
	lacks := func(seq uint64) bool {
		v := r.votes.Find(s.slot(seq))
		return !r.log.Settled(s.slot(seq)) && (f.Bare || v == nil || v.SignedAt.Before(f.sentAt))
	}
	rating.cost = r.round.Since(f.sentAt)
	if !answered {
		source.timeouts++
	} else if rating.cost < source.timeout()/4 {
		source.timeouts = max(source.timeouts-1, 0)
	}
	if !answered || lacks(f.Last) && f.bytes < catchup.AnswerBytes {
		rating.cost += 4 * source.timeout()
	}
	if !lacks(f.First) {
		rating.failures = 0
		return
	}
	rating.failures++
	rating.retryAt = r.round.Now.Add(doubled(baseWait, rating.failures, maxRetryDelay))
}
