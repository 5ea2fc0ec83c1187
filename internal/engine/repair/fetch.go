package repair

import (
	"cmp"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/catchup"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// fetch is a request that is out.
type fetch struct {
	wire.Fetch
	from   engine.Handle
	sentAt time.Time
	bytes  int // of the new values that the answer has finished so far
	// It had brought so much, pieces included, when it last advanced by a piece.
	brought    int
	advancedAt time.Time
	// untrusted means that the peer has served the first slot, which may yet be taken from others.
	untrusted bool
}

// source is a peer that can be asked, whichever sender's slots it is asked for.
type source struct {
	fetching  bool
	timeouts  int
	limit     int // the bytes that it can bring in answerTime, if that is known
	extraCost time.Duration
	polledAt  time.Time
	rescuedAt time.Time // when it last brought some sender's first missing slot, which t+1 members had pruned
}

func (s source) timeout() time.Duration { return doubled(FetchTimeout, s.timeouts, maxFetchTimeout) }

// rescuing reports whether a peer has lately brought what the others no longer keep. Nothing counts against
// it then, since an archive brings one sender's backlog at a time, and may restart in the middle of one.
func (r *Repair) rescuing(h engine.Handle) bool {
	return r.round.Since(r.sources[h].rescuedAt) < GapLimit
}

// doubled doubles d so many times, up to a limit that is at most 256 times d.
func doubled(d time.Duration, times int, limit time.Duration) time.Duration {
	return min(d<<min(times, 8), limit)
}

// rating is how a peer has served one sender's slots. It is kept by sender
// because a Byzantine sender can make correct peers fail on its own slots.
type rating struct {
	cost      time.Duration // about its last answer's time, for the same bytes; the lowest is asked first
	failures  int
	credit    int           // the slots that it was asked for and brought, less the times that it was forgiven
	fruitless time.Duration // the time of its answers since it last brought the first missing slot
	denied    uint64        // the last first missing slot that it answered without
	withheld  uint64        // the same for a fetch, or without the value
	failedAt  uint64        // the last slot that it failed to complete
	retryAt   time.Time
}

// forgive follows a gap, so that a slot which an archive cannot supply does not cost all its later ones.
// A liar pays for each new wait with a slot.
func (r *rating) forgive() bool {
	if r.failures < gapFailures || r.credit == 0 {
		return false
	}
	r.failures, r.credit = 0, r.credit-1
	return true
}

// mayAsk lets only a peer that was never late replace a fetch that is still out.
func (r *Repair) mayAsk(s *sender, h engine.Handle) bool {
	mayRetry := !r.round.Now.Before(s.offers[h].retryAt)
	return r.peers.Present(h) && !r.sources[h].fetching && mayRetry && (s.fetch == nil || r.sources[h].timeouts == 0)
}

// totalCost favours going on with an unfinished value where it came from, since another
// peer or slot may mean starting again. Among one peer's holes it favours those past the
// last failure, so that they take turns. So do peers once a gap impends, since an unfinished value proves nothing.
func (r *Repair) totalCost(s *sender, h engine.Handle, first uint64) time.Duration {
	cost := s.offers[h].cost + r.sources[h].extraCost
	if !s.groundsAt.IsZero() {
		cost += s.offers[h].fruitless
	}
	if seq, from, _ := r.pieces.Fetched(s.id); seq == first && from == h {
		return cost / 2
	}
	if first <= min(s.offers[h].failedAt, r.log.Sender(s.id).Prefix) {
		cost++
	}
	return cost
}

// brought returns the new bytes of an answer so far. Those of an unfinished value count only
// if it is the next one lacking, since only then will they ever be checked.
func (r *Repair) brought(f *fetch) int {
	seq, _, unfinished := r.pieces.Fetched(f.Sender)
	next := f.First
	for next < min(seq, f.Last) && !r.lacks(f, next) {
		next++
	}
	if seq != next {
		unfinished = 0
	}
	return f.bytes + unfinished - f.Offset
}

// lacks reports whether a fetch has yet to bring a slot. A vote from before the fetch did
// not come from its peer, and may be for the value that lost.
func (r *Repair) lacks(f *fetch, seq uint64) bool {
	at := mbrb.Slot{Sender: f.Sender, Seq: seq}
	v := r.votes.Find(at)
	return !r.log.Settled(at) && (f.Bare || v == nil || v.SignedAt.Before(f.sentAt))
}

// stalledFor returns how long a fetch has not advanced by a piece.
func (r *Repair) stalledFor(f *fetch) time.Duration {
	if bytes := r.brought(f); bytes >= f.brought+r.round.Limits.PieceBytes {
		f.brought, f.advancedAt = bytes, r.round.Now
	}
	return r.round.Since(f.advancedAt)
}

// startFetch asks for as much of f as is missing in the same way as its first
// slot: either the values, or only signatures.
func (r *Repair) startFetch(s *sender, f *fetch) {
	if s.fetch != nil {
		r.endFetch(s, false)
	}
	// An equivocator's certificate may be for another value than the one held.
	holds := func(seq uint64) bool {
		if r.votes.Accused(s.id) || !r.votes.Find(s.slot(seq)).HasValue() {
			return false
		}
		pending, _ := r.process.Pending(s.slot(seq))
		return !pending.Split // across a change of members, which accuses nobody
	}
	f.Bare = holds(f.First)
	last := f.First
	for last < min(f.Last, f.First+catchup.AnswerSlots-1) && holds(last+1) == f.Bare && !r.log.Settled(s.slot(last+1)) {
		last++
	}
	f.Last, f.sentAt, f.advancedAt = last, r.round.Now, r.round.Now
	f.Offset = r.pieces.Resume(s.slot(f.First), f.from)
	f.Limit = cmp.Or(r.sources[f.from].limit, firstPieces*r.round.Limits.PieceBytes)

	// Old costs fade, so that one bad moment does not lose a good source.
	for h := 0; h < len(s.offers) && f.Offset == 0; h++ {
		s.offers[h].cost -= s.offers[h].cost / 16
	}
	s.fetch, r.sources[f.from].fetching = f, true
	r.round.Counters.Fetches++
	r.round.Send(wire.Frame{Fetch: &f.Fetch}, f.from)
}

// Answered takes a frame that ends an answer, once Algorithm 1 has handled the
// answer's bundles, and asks for more at once.
func (r *Repair) Answered(from engine.Handle, end wire.Frame) {
	if end.Fetched == nil || !r.round.IsSender(end.Fetched.Sender) {
		return
	}
	s := &r.senders[end.Fetched.Sender]
	if s.offers != nil && !end.Served && end.Fetched.First == s.missing {
		s.offers[from].denied = s.missing
	}
	if s.fetch != nil && s.fetch.from == from && s.fetch.SameSlots(end.Fetched) {
		if s.fetch.First == s.missing && !s.fetch.untrusted && r.lacks(s.fetch, s.missing) && (!end.Served || !s.fetch.Bare && r.brought(s.fetch) <= 0) {
			s.offers[from].withheld = s.fetch.First
		}
		r.endFetch(s, true)
		// A sender that can wait lets those with an impending gap ask the peer first.
		for i := 0; i < len(r.senders) && s.groundsAt.IsZero(); i++ {
			if other := &r.senders[i]; !other.groundsAt.IsZero() {
				r.Tick(other.id)
			}
		}
		r.Tick(s.id)
	}
}

// endFetch rates the answer. One that is short of both the slots asked for and
// the bytes allowed costs as much as none, so a peer that trickles is asked last.
func (r *Repair) endFetch(s *sender, answered bool) {
	f := s.fetch
	source, rating := &r.sources[f.from], &s.offers[f.from].rating
	s.fetch, source.fetching = nil, false
	took, full := r.round.Since(f.sentAt), r.brought(f) >= f.Limit
	rating.cost = took * time.Duration(firstPieces*r.round.Limits.PieceBytes) / time.Duration(f.Limit)
	rating.fruitless += took
	if !answered {
		source.timeouts++
	} else if took < source.timeout()/4 || full && took < takeOverAfter {
		source.timeouts = max(source.timeouts-1, 0)
	}
	if !answered || r.lacks(f, f.Last) && !full {
		rating.cost += 4 * source.timeout()
	}
	if full || !answered {
		fits := int(time.Duration(max(r.brought(f), 0)) * answerTime / max(took, answerTime/limitGrowth))
		source.limit = min(max(fits, r.round.Limits.PieceBytes), catchup.AnswerBytes)
	}
	if !r.lacks(f, f.First) || full {
		rating.failures = 0
		return
	}
	rating.failures, rating.failedAt = rating.failures+1, f.First
	rating.retryAt = r.round.Now.Add(doubled(baseWait, rating.failures, maxRetryDelay))
}
