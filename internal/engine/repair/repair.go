// Package repair finds the slots that this node has missed and fetches them:
// those that a peer claims to have delivered, and the values of votes that came
// without one. It also decides when a slot can no longer be had. Members in full
// mode and observers use it alike.
//
// Invariant: at most one fetch is out for each sender and for each peer. Answers
// are verified like any bundle, so a liar can only waste its turn. Repair gives
// up a slot only on the word of t+1 members. The other cause of a gap is a full
// retention, in package orderedlog.
package repair

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/orderedlog"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/peers"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/verifyqueue"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/votes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Repair is the state of all fetching.
type Repair struct {
	round   *engine.Round
	peers   *peers.Table
	votes   *votes.Set
	log     *orderedlog.Log
	process *mbrb.Process
	queue   *verifyqueue.Queue
	senders []sender
	sources []source // by handle
}

// sender is the state of repair for one member's slots.
type sender struct {
	id       mbrb.Member
	watching bool    // something may be missing
	offers   []offer // by handle; made when watching first begins
	fetch    *fetch

	ageAt time.Time // when the offers and top next age
	top   overdue   // for slots known only from bare votes

	direct     uint64 // the last value that the sender itself brought
	directAt   time.Time
	progressAt time.Time // the last delivery, or when watching began
	prunedAt   time.Time // since when enough members have pruned the next slot
}

// offer is one peer as a source of one sender's slots.
type offer struct {
	overdue
	rating
}

// overdue tracks the highest seq that is known to exist, with a delay. At each
// aging, next takes the newest such seq and last takes the old next. So seqs up to
// last have been known for a whole wait, in which live traffic failed to bring them.
type overdue struct{ last, next uint64 }

func (o *overdue) age(known uint64) { o.last, o.next = o.next, known }

// New returns a Repair that knows of nothing missing.
func New(round *engine.Round, peers *peers.Table, votes *votes.Set, log *orderedlog.Log, process *mbrb.Process, queue *verifyqueue.Queue) *Repair {
	r := &Repair{round, peers, votes, log, process, queue, make([]sender, round.Params.N), make([]source, peers.Count())}
	for id := range mbrb.Member(round.Params.N) {
		if r.senders[id].id = id; round.Self == mbrb.Observer {
			r.sources[peers.Handle(id)].extraCost = memberExtraCost
		}
	}
	return r
}

func (s *sender) slot(seq uint64) mbrb.Slot { return mbrb.Slot{Sender: s.id, Seq: seq} }

// Connected lets a peer be asked at once. A member keeps its rating, or a liar
// could keep coming back as new. A non-member's handle may have passed to
// another peer, so its rating is dropped.
func (r *Repair) Connected(h engine.Handle) {
	r.sources[h].timeouts = 0
	for i := range r.senders {
		if offers := r.senders[i].offers; offers != nil && r.peers.Place(h) == mbrb.Observer {
			offers[h] = offer{}
		} else if offers != nil {
			offers[h].retryAt = time.Time{}
		}
	}
}

// Receive takes the claims in a frame.
func (r *Repair) Receive(from engine.Handle, f wire.Frame) {
	for _, have := range f.Haves {
		if r.peers.NoteClaim(from, have) && have.Highest() > r.log.Sender(have.Sender).Prefix {
			r.watch(&r.senders[have.Sender])
		}
	}
}

// Observe learns from a step whether a value is missing, or has come and how.
func (r *Repair) Observe(step engine.Step) {
	s, f := &r.senders[step.Sender], step.Frame
	if step.Delivery != nil {
		s.progressAt = r.round.Now
	}
	switch useful := step.Vote != nil || step.Delivery != nil; {
	case step.Proposed():
	case !useful && !f.Bundle.Whole() && r.votes.Find(step.Slot) == nil:
		r.watch(s)
	case useful && f.Repair && s.fetch != nil && s.fetch.from == step.From:
		s.fetch.bytes += len(f.Bundle.Value)
	case useful && f.OnFastPath() && f.Bundle.Whole() && r.peers.Place(step.From) == s.id:
		s.direct, s.directAt = step.Seq, r.round.Now
	}
}

func (r *Repair) watch(s *sender) {
	if s.offers == nil {
		s.offers = make([]offer, r.peers.Count())
	}
	if !s.watching {
		s.watching, s.progressAt = true, r.round.Now
	}
}

// Tick ends a sender's fetch if it has timed out, and starts the next one with
// the cheapest peer that offers something overdue.
func (r *Repair) Tick(id mbrb.Member) {
	s := &r.senders[id]
	if f := s.fetch; f != nil && r.round.Since(f.sentAt) >= r.sources[f.from].timeout() {
		r.endFetch(s, false)
	}
	if !s.watching || s.fetch != nil && r.round.Since(s.fetch.sentAt) < FetchTimeout {
		return
	}
	limit := r.age(s)
	r.skipPruned(s)

	var best *fetch
	s.watching = !s.prunedAt.IsZero()
	consider := func(h engine.Handle, seqs wire.Range, due overdue) {
		s.watching = true
		seqs.Last = min(seqs.Last, due.last, limit)
		if seqs.First <= seqs.Last && r.mayAsk(s, h) && (best == nil || r.totalCost(s, h) < r.totalCost(s, best.from)) {
			best = &fetch{Fetch: wire.Fetch{Sender: id, Range: seqs}, from: h}
		}
	}
	ours := r.log.Sender(id)
	for h := range r.peers.Count() {
		if seqs, found := r.firstLacking(ours.Have, r.peers.Claim(h, id)); found {
			consider(h, seqs, s.offers[h].overdue)
		}
	}
	for seq := ours.FirstOpen(); seq <= ours.Top; seq++ {
		if pending, found := r.process.Pending(s.slot(seq)); found && !pending.Signed {
			for _, sig := range pending.Signatures {
				if sig.Signer != r.round.Self {
					consider(r.peers.Handle(sig.Signer), wire.Range{First: seq, Last: ours.Top}, s.top)
				}
			}
		}
	}
	if best != nil {
		r.startFetch(s, best)
	}
}

// age makes overdue what live traffic has had its time to bring, and returns the
// last seq that is worth fetching now.
func (r *Repair) age(s *sender) uint64 {
	var link engine.LinkState
	fromSender := r.peers.Handle(s.id)
	if s.id != r.round.Self {
		link = r.peers.State(fromSender)
	}
	// A seq takes up to two waits to become overdue.
	wait := min(baseWait+2*link.RoundTrip, maxWait/2)
	if !r.round.Now.Before(s.ageAt) {
		s.ageAt = r.round.Now.Add(wait)
		s.top.age(r.log.Sender(s.id).Top)
		for h := range r.peers.Count() {
			claim := r.peers.Claim(h, s.id)
			s.offers[h].age(claim.Highest())
		}
	}
	// A link keeps order, so what is past the sender's last value is on its way.
	coming := link.Receiving || r.queue.Waiting(fromSender) || r.round.Since(s.directAt) < wait
	if coming && r.round.Since(s.progressAt) < maxWait {
		return s.direct
	}
	return mbrb.MaxSeq
}

// firstLacking returns a run that the peer serves, from the first slot that is
// not settled here.
func (r *Repair) firstLacking(ours, theirs wire.Have) (wire.Range, bool) {
	seq := ours.Prefix + 1
	for range searchSteps {
		seqs, found := theirs.Served(seq)
		if !found || !r.log.Settled(mbrb.Slot{Sender: ours.Sender, Seq: seqs.First}) {
			return seqs, found
		}
		seq = seqs.First + 1
		if held, found := ours.Served(seqs.First); found && held.First == seqs.First {
			seq = held.Last + 1
		}
	}
	return wire.Range{}, false
}
