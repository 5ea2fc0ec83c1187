package replica

import (
	"cmp"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// TickInterval is the finest timer. An idle driver may tick far slower.
const TickInterval = 10 * time.Millisecond

// Replica is the Machine of a correct member or an observer.
type Replica struct {
	config  Config
	store   *store.Store
	process *mbrb.Process
	senders senders
	peers   []peer // by number; the entry of Self is unused

	outbox outbox
	recall recall

	started, now, tickAt time.Time
	deliveredAt          time.Time
	cursorsAt            time.Time // when they were last stored
	cursorsMoved         bool
	changed              []*sender // since the last Flush
	version              uint64    // counts changes to the summary
	job                  Job       // being gathered
	spareItems           []item
	planning             bool // a job is out
	nextInbox            int

	out      Output
	counters Counters
	adopted  uint64
	twin     bool
}

// peer is what a replica keeps for the other end of one link.
type peer struct {
	id mbrb.Member
	// heardAt is its last frame. progressAt is its last news: a vote or an
	// acknowledgement not seen before.
	heardAt, progressAt time.Time

	inbox
	acknowledgements
	backstop
	source
	request
}

// New starts a replica from whatever its store holds.
func New(c Config) (*Replica, error) {
	if err := c.Params.Validate(); err != nil {
		return nil, err
	}
	c.Mode, c.Order = cmp.Or(c.Mode, modes.Full), cmp.Or(c.Order, modes.BySender)
	if c.Mode == modes.Paper {
		c.Order = modes.ByArrival
	}
	r := &Replica{config: c, store: c.Store, started: c.Now, now: c.Now, version: 1}
	r.senders = senders{make([]sender, c.Params.N), c.Store}
	r.peers = make([]peer, c.Params.N+c.Neighbours)

	past := mbrb.Config{Params: c.Params, Self: c.Self, Signer: c.Signer, History: r.senders, Tops: make([]uint64, c.Params.N)}
	for i := range r.senders.all {
		s := &r.senders.all[i]
		past.Votes = append(past.Votes, r.restore(s, mbrb.Member(i))...)
		past.Tops[i] = s.Top
	}
	if err := c.Store.Err(); err != nil {
		return nil, err
	}
	var err error
	if r.process, err = mbrb.New(past); err != nil {
		return nil, err
	}

	head := c.Store.Head()
	for i := range r.peers {
		p := &r.peers[i]
		p.id, p.progressAt, p.refreshAt = mbrb.Member(i), c.Now, c.Now.Add(r.slowed(refreshInterval))
	}
	r.outbox.restored = head.Enqueued - head.Dequeued
	r.outbox.movedAt = c.Now
	r.startRecall()
	return r, nil
}

// restore loads one sender, and returns its votes.
func (r *Replica) restore(s *sender, id mbrb.Member) (votes []mbrb.Bundle) {
	s.SenderState = r.store.Sender(id)
	if s.Top == 0 && s.Prefix == 0 {
		return nil
	}
	s.version = r.version
	r.restoreCursors(s)
	_, s.accused = r.store.Evidence(id)
	for seq := s.windowStart(); ; {
		b, found := r.store.NextVote(id, seq)
		if !found {
			break
		}
		votes, seq = append(votes, b), b.Seq+1
		r.addVote(s, b.Statement, r.store.Value(b.Slot))
	}
	if r.config.Order == modes.ByArrival {
		r.releaseAll(s)
	}
	return votes
}

// Tick sets the time, and fires the timers that are due.
func (r *Replica) Tick(now time.Time) {
	r.now = now
	if now.Before(r.tickAt) {
		return
	}
	r.tickAt = timing.NextBeat(now, TickInterval)
	for i := range r.senders.all {
		s := &r.senders.all[i]
		r.prune(s)
		if r.config.Mode == modes.Full {
			r.repeatVotes(s)
			r.repair(s)
		}
	}
	if r.config.Self == mbrb.Observer {
		return
	}
	r.askRecall()
	for p := range r.others {
		r.runBackstop(p)
		if r.config.Mode == modes.Full {
			r.acknowledge(p)
			r.serve(p)
		}
	}
}

// Connected says that a link has come up, so its peer may have missed anything
// or be a new process. An observer also calls it when a neighbour's number
// passes to another peer.
func (r *Replica) Connected(id mbrb.Member) {
	if !r.isPeer(id) || r.config.Mode == modes.Paper {
		return
	}
	p := &r.peers[id]
	p.progressAt, p.timeouts = r.now, 0
	r.postpone(p)
	for i := range r.senders.all {
		if s := &r.senders.all[i]; s.claims != nil {
			s.claims[id].at = time.Time{} // its next word holds, even if it is less
			s.claims[id].restAt = time.Time{}
		}
	}
	if int(id) >= r.config.Params.N {
		r.forget(p)
	}
	if r.config.Self != mbrb.Observer {
		r.greet(p)
	}
}

// Receive takes a frame. What needs no signature checked acts at once.
func (r *Replica) Receive(from mbrb.Member, f wire.Frame) {
	if !r.isPeer(from) {
		return
	}
	p := &r.peers[from]
	returned := !p.heardAt.IsZero() && !r.present(p)
	p.heardAt = r.now
	if r.config.Mode == modes.Full {
		if returned {
			r.Connected(from)
		}
		for _, have := range f.Haves {
			r.noteClaim(p, have)
		}
		if r.config.Self != mbrb.Observer {
			r.noteRequest(p, f)
		}
	}
	if f.Bundle != nil || f.Fetched != nil || f.Recalled {
		r.enqueue(p, f)
	}
}

// Flush syncs what the round wrote, and only then returns its output.
func (r *Replica) Flush() (Output, error) {
	r.propose()
	for _, s := range r.changed {
		r.prune(s)
		r.store.SetSender(s.SenderState)
		s.changed = false
	}
	r.changed = r.changed[:0]
	r.storeCursors()
	if err := r.store.Commit(); err != nil {
		return Output{}, err
	}
	if r.config.Mode == modes.Full && r.config.Self != mbrb.Observer {
		r.piggyback()
	}
	out := r.out
	out.Stored = r.outbox.stored
	r.out = Output{}
	return out, nil
}

// Summary returns a Have for each sender of whom anything is held.
func (r *Replica) Summary() []wire.Have { return r.summarySince(0) }

func (r *Replica) isPeer(id mbrb.Member) bool {
	return id >= 0 && int(id) < len(r.peers) && id != r.config.Self
}

// others yields the other members.
func (r *Replica) others(yield func(*peer) bool) {
	for i := range r.config.Params.N {
		if p := &r.peers[i]; p.id != r.config.Self && !yield(p) {
			return
		}
	}
}

func (r *Replica) send(p *peer, f wire.Frame) {
	r.out.Sends = append(r.out.Sends, Send{To: p.id, Frame: f})
}

func (r *Replica) sendToAll(f wire.Frame) {
	r.out.Sends = slices.Grow(r.out.Sends, r.config.Params.N)
	for p := range r.others {
		r.send(p, f)
	}
}

// whole returns b with its stored value, or nil if that is gone.
func whole(from *store.Reader, b mbrb.Bundle) *mbrb.Bundle {
	if !b.Whole() {
		b.Value = from.Value(b.Slot)
	}
	if !b.Whole() {
		return nil
	}
	return &b
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

func earlier(a, b time.Time) time.Time {
	if a.Before(b) {
		return a
	}
	return b
}
