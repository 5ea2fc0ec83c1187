// Package repair finds the slots that this node has missed and fetches them:
// those that a peer claims to have delivered, and the values of votes that came
// without one. It also decides when a slot can no longer be had. Members in full
// mode and observers use it alike.
//
// Invariant: at most one fetch is out for each sender and for each peer. Answers
// are verified like any bundle, so a liar can only waste its turn. Repair gives
// up a slot for good only on the word of t+1 members. A slot that it merely passes
// over is still fetched if it turns up.
package repair

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/assembly"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/orderedlog"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/peers"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/verifyqueue"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/votes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/voting"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Repair is the state of all fetching.
type Repair struct {
	round   *engine.Round
	peers   *peers.Table
	votes   *votes.Set
	log     *orderedlog.Log
	process *voting.Process
	queue   *verifyqueue.Queue
	pieces  *assembly.Set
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
	largeAt    time.Time // when it last brought a large one
	progressAt time.Time // the last delivery, or when watching began

	missing     uint64    // the first missing slot at the last tick
	flowingAt   time.Time // when such a slot last came, or none was last known to exist
	patientFrom time.Time // when such a slot last came, or a peer was forgiven at the GapLimit
	groundsAt   time.Time // since when there are grounds for a gap
	decideAt    time.Time
	gapsInRow   int // since the last delivery
}

// offer is one peer as a source of one sender's slots.
type offer struct {
	overdue
	rating
	pollAt time.Time
}

// overdue tracks the highest seq that is known to exist, with a delay. At each
// aging, next takes the newest such seq and last takes the old next. So seqs up to
// last have been known for a whole wait, in which live traffic failed to bring them.
type overdue struct{ last, next uint64 }

func (o *overdue) age(known uint64) { o.last, o.next = o.next, known }

// New returns a Repair that knows of nothing missing.
func New(round *engine.Round, peers *peers.Table, votes *votes.Set, log *orderedlog.Log, process *voting.Process, queue *verifyqueue.Queue, pieces *assembly.Set) *Repair {
	r := &Repair{round, peers, votes, log, process, queue, pieces, make([]sender, round.Senders()), make([]source, peers.Count())}
	for id := range round.Senders() {
		if r.senders[id].id = id; round.Roster.Has(id) == (round.Self == mbrb.Observer) {
			r.sources[peers.Handle(id)].extraCost = lastResortCost
		}
	}
	return r
}

func (s *sender) slot(seq uint64) mbrb.Slot { return mbrb.Slot{Sender: s.id, Seq: seq} }

// Connected lets a peer be asked at once. A member keeps its rating, or a liar
// could keep coming back as new. A non-member's handle may have passed to
// another peer, so its rating is dropped. If it was rescuing, gaps wait for its new summary.
func (r *Repair) Connected(h engine.Handle) {
	r.sources[h].timeouts = 0
	if r.peers.Seat(h) == mbrb.Observer && r.rescuing(h) {
		r.sources[h].rescuedAt = time.Time{}
		for i := range r.senders {
			r.senders[i].decideAt = r.round.Now.Add(gapWait)
		}
	}
	for i := range r.senders {
		if offers := r.senders[i].offers; offers != nil && r.peers.Seat(h) == mbrb.Observer {
			offers[h] = offer{}
		} else if offers != nil {
			offers[h].retryAt = time.Time{}
		}
	}
}

// Receive takes the claims in a frame, and notes an answer that awaits the word of other members.
func (r *Repair) Receive(from engine.Handle, f wire.Frame) {
	if b := f.Bundle; b != nil && r.round.IsSender(b.Sender) && f.Repair && !r.process.Trusts(f.Epoch, b.Statement) {
		if s := &r.senders[b.Sender]; s.fetch != nil && s.fetch.from == from && s.fetch.First == b.Seq {
			s.fetch.untrusted = true
		}
	}
	for _, have := range f.Haves {
		if !r.peers.NoteClaim(from, have) {
			continue
		}
		if ours := r.log.Sender(have.Sender); have.Highest() > ours.Prefix || len(ours.Holes) > 0 {
			r.watch(&r.senders[have.Sender])
		}
	}
}

// Observe learns from a step whether a value is missing, or has come and how.
func (r *Repair) Observe(step engine.Step) {
	s, f := &r.senders[step.Sender], step.Frame
	if step.Delivery != nil {
		if s.progressAt, s.gapsInRow = r.round.Now, 0; step.Seq == s.missing {
			s.patientFrom, s.flowingAt = r.round.Now, r.round.Now
		}
	}
	switch useful := step.Vote != nil || step.Delivery != nil; {
	case step.Proposed():
	case !useful && !f.Bundle.Whole() && r.votes.Find(step.Slot) == nil:
		r.watch(s)
	case useful && f.Repair && s.fetch != nil && s.fetch.from == step.From:
		s.fetch.bytes += len(f.Bundle.Value)
		if step.Delivery != nil && s.fetch.Has(step.Seq) {
			r.noteBrought(s, step.From, step.Seq)
		}
	case useful && f.OnFastPath() && f.Bundle.Whole() && r.peers.Seat(step.From) == s.id:
		r.noteDirect(s, f.Bundle)
	}
}

// noteBrought takes a slot that a peer was asked for, and has completed.
func (r *Repair) noteBrought(s *sender, by engine.Handle, seq uint64) {
	if s.offers[by].credit++; seq != s.missing {
		return
	}
	if s.offers[by].fruitless = 0; r.prunedByEnough(s, seq) != 0 {
		r.sources[by].rescuedAt = r.round.Now
	}
}

// noteDirect leaves out a small value that may have overtaken large ones.
func (r *Repair) noteDirect(s *sender, b *mbrb.Bundle) {
	if len(b.Value) > r.round.Limits.PieceBytes {
		s.largeAt = r.round.Now
	} else if r.round.Since(s.largeAt) < overtakingFor {
		return
	}
	s.direct, s.directAt = b.Seq, r.round.Now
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
	if r.queue.AwaitsSeals() {
		return // a fetch would time out
	}
	s := &r.senders[id]
	if f := s.fetch; f != nil && r.stalledFor(f) >= r.sources[f.from].timeout() {
		r.endFetch(s, false)
	}
	stuck := r.noteMissing(s)
	if stuck {
		r.watch(s)
		r.poll(s)
	}
	if !s.watching {
		return
	}
	if r.decideGap(s); s.fetch != nil && r.stalledFor(s.fetch) < FetchTimeout && r.round.Since(s.fetch.sentAt) < takeOverAfter {
		return
	}
	limit := min(r.age(s), r.log.Room(id), r.pieces.Awaited(id)-1)

	var best *fetch
	s.watching = stuck || !s.groundsAt.IsZero()
	consider := func(h engine.Handle, seqs wire.Range, due overdue) {
		s.watching = true
		seqs.Last = min(seqs.Last, due.last, limit)
		if seqs.First <= seqs.Last && r.mayAsk(s, h) && (best == nil || r.totalCost(s, h, seqs.First) < r.totalCost(s, best.from, best.First)) {
			best = &fetch{Fetch: wire.Fetch{Sender: id, Range: seqs}, from: h}
		}
	}
	ours := r.log.Sender(id)
	for h := range r.peers.Count() {
		if seqs, found := r.firstLacking(s, h, &ours.Have); found {
			consider(h, seqs, s.offers[h].overdue)
		}
	}
	r.considerSigners(s, wire.Range{First: ours.Prefix + 1, Last: ours.Top}, consider)
	// Holes come last, since nobody may ever fill them.
	for _, hole := range ours.Holes {
		for h := range r.peers.Count() {
			if seqs, found := r.offered(s, h, hole.First); found && seqs.First <= hole.Last {
				consider(h, seqs, s.offers[h].overdue)
			}
		}
		r.considerSigners(s, hole.Range, consider)
	}
	if best != nil {
		r.startFetch(s, best)
	}
}

// considerSigners offers those who have signed a slot whose value is not here.
func (r *Repair) considerSigners(s *sender, seqs wire.Range, consider func(engine.Handle, wire.Range, overdue)) {
	for seqs.First = max(seqs.First, r.log.Sender(s.id).WindowStart()); seqs.First <= seqs.Last; seqs.First++ {
		if pending, found := r.process.Pending(s.slot(seqs.First)); found && !pending.Signed && !r.process.Screened(pending.Slot) {
			for _, sig := range pending.Signatures {
				if sig.Signer != r.round.Self {
					consider(r.peers.Handle(sig.Signer), seqs, s.top)
				}
			}
		}
	}
}

// noteMissing reports whether the sender is stuck.
func (r *Repair) noteMissing(s *sender) bool {
	ours := r.log.Sender(s.id)
	if s.missing = ours.FirstMissing(); s.missing > ours.Top || s.flowingAt.IsZero() {
		s.flowingAt = r.round.Now
	}
	return r.round.Since(s.flowingAt) >= stuckAfter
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
			s.offers[h].age(r.peers.Claim(h, s.id).Highest())
		}
	}
	// A link keeps order, so what is past the sender's last value is on its way.
	coming := link.Receiving || r.queue.Waiting(fromSender) || r.round.Since(s.directAt) < wait
	if coming && r.round.Since(s.progressAt) < maxWait {
		return s.direct
	}
	return mbrb.MaxSeq
}

// offered returns the first run from seq on that a peer says it can complete. Below
// its floor it still has the signatures of the window, which do for a slot whose
// value is here.
func (r *Repair) offered(s *sender, h engine.Handle, seq uint64) (wire.Range, bool) {
	claim := r.peers.Claim(h, s.id)
	if seq <= claim.Floor {
		next := claim.Floor + 1
		for _, v := range r.votes.Of(s.id) {
			if seq <= v.Seq && v.Seq < next && v.HasValue() && claim.Covers(v.Seq) {
				next = v.Seq
			}
		}
		if next <= claim.Floor {
			return wire.Range{First: next, Last: claim.Floor}, true
		}
	}
	return claim.Served(seq)
}

// firstLacking returns a run that the peer offers, from the first slot past the
// prefix that is not settled here.
func (r *Repair) firstLacking(s *sender, h engine.Handle, ours *wire.Have) (wire.Range, bool) {
	seq := ours.Prefix + 1
	for range searchSteps {
		seqs, found := r.offered(s, h, seq)
		if !found || !r.log.Settled(s.slot(seqs.First)) {
			return seqs, found
		}
		seq = seqs.First + 1
		if held, found := ours.Served(seqs.First); found && held.First == seqs.First {
			seq = held.Last + 1
		}
	}
	return wire.Range{}, false
}
