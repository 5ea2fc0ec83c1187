package observers

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/discovery"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/inbox"
)

// Follower brings an observer's replica its frames, as links do a member's. Each
// handle has an inbox, and at most one source at a time that fills it. The handles
// of seats are theirs for good, and the others pass from observer to observer. A member has
// one too, for its former members alone.
type Follower struct {
	*node
	directory       engine.Directory
	observerHandles []engine.Handle
	gossipHandle    engine.Handle
	wake            wait.Signal
	inboxes         []atomic.Pointer[inbox.Inbox] // by handle; each new source brings its own

	mutex         sync.Mutex
	sources       []*source // by handle; nil where there is none
	pollFastUntil time.Time
	forwarded     [][recentSlots]uint64 // by sender, then by seq modulo recentSlots
}

// NewFollower starts to follow the swarm, and to serve other observers. The
// directory needs ExtraHandles for non-members. wake is raised when Drain has
// something.
func NewFollower(c Config, directory engine.Directory, wake wait.Signal) (*Follower, error) {
	f := newFollower(c, directory, wake)
	var extra []engine.Handle
	for h, seat := range directory {
		if seat == mbrb.Observer {
			extra = append(extra, engine.Handle(h))
		}
	}
	f.observerHandles, f.gossipHandle = extra[:followed], extra[followed]
	f.forwarded = make([][recentSlots]uint64, c.Roster.Seats())
	serve(f.node)
	if err := f.subscribe(c); err != nil {
		f.Close()
		return nil, err
	}
	f.workers.Go(f.assignSources)
	f.workers.Go(f.findNeighbours)
	f.workers.Go(func() { f.watchProgress(c.Discovery) })
	return f, nil
}

// FollowFormer starts a member's follower, since the last slots of a roster may have reached only
// those who have left. It returns nil if nobody has.
func FollowFormer(c Config, directory engine.Directory, wake wait.Signal) *Follower {
	if int(c.Roster.Seats()) == c.Roster.Params.N {
		return nil
	}
	f := newFollower(c, directory, wake)
	f.workers.Go(f.assignSources)
	return f
}

func newFollower(c Config, directory engine.Directory, wake wait.Signal) *Follower {
	f := &Follower{
		node: newNode(c), directory: directory, wake: wake,
		inboxes: make([]atomic.Pointer[inbox.Inbox], len(directory)), sources: make([]*source, len(directory)),
	}
	for h := range directory {
		f.inboxes[h].Store(inbox.New(wake))
	}
	return f
}

// Drain hands the machine the frames that it has room for.
func (f *Follower) Drain(machine replica.Machine) {
	for h := range f.inboxes {
		f.inboxes[h].Load().Drain(engine.Handle(h), machine)
	}
}

// push waits for room in a handle's inbox, or for ctx to end.
func (f *Follower) push(ctx context.Context, h engine.Handle, frame wire.Frame) {
	in := f.inboxes[h].Load()
	for in.Full() {
		if !in.AwaitRoom(ctx) {
			return
		}
	}
	in.Push(frame)
}

// Fetch asks a peer for slots. A newer request replaces one that still waits.
func (f *Follower) Fetch(from engine.Handle, request wire.Fetch) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	if f.sources[from] == nil {
		return
	}
	select {
	case <-f.sources[from].fetches:
	default:
	}
	f.sources[from].fetches <- request
}

// Contact is how a peer that is followed last answered.
type Contact struct {
	At        time.Time
	RoundTrip time.Duration
	haves     []wire.Have
}

// Contact returns the zero Contact for a peer that is not being followed.
func (f *Follower) Contact(h engine.Handle) Contact {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	if f.sources[h] == nil {
		return Contact{}
	}
	return f.sources[h].contact
}

// assignSources follows each connected peer that has a seat, and gives the free handles to
// observers. The first of those handles are only for observers that it dialled.
func (f *Follower) assignSources() {
	observing := !f.isMember(f.host.ID())
	for running := true; running; running = wait.Sleep(f.ctx, assignInterval) {
		for seat := range f.roster.Seats() {
			id := peer.ID(f.roster.Holder(seat).ID)
			if (observing || !f.roster.Has(seat)) && f.host.Network().Connectedness(id) == network.Connected {
				f.follow(id, f.directory.Handle(seat))
			}
		}
		if !observing {
			continue
		}
		for _, id := range f.observers() {
			if !f.dialledByUs(id) || !f.follow(id, f.observerHandles[:dialled]...) {
				f.follow(id, f.observerHandles[dialled:]...)
			}
		}
	}
}

// watchProgress asks for more members while a slot that is said to exist stays
// missing. The usual t+1 include a correct one, which serves what it keeps, but a gap or an earlier
// roster's certificate can take the word of t+1 correct ones, or more.
func (f *Follower) watchProgress(finder *discovery.Service) {
	missing := make([]uint64, f.roster.Seats()) // by sender
	for wait.Sleep(f.ctx, stuckAfter) {
		view, stuck := f.archive.store.View(), false
		for sender, before := range missing {
			missing[sender] = 0
			if state := view.Sender(mbrb.Member(sender)); state.FirstMissing() <= max(state.Top, f.claimedTop(mbrb.Member(sender))) {
				missing[sender] = state.FirstMissing()
				stuck = stuck || missing[sender] == before
			}
		}
		finder.WantMoreMembers(stuck)
	}
}

// claimedTop returns the highest seq of a sender that any source claims to have.
func (f *Follower) claimedTop(sender mbrb.Member) (top uint64) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	for _, s := range f.sources {
		for i := 0; s != nil && i < len(s.contact.haves); i++ {
			if have := &s.contact.haves[i]; have.Sender == sender {
				top = max(top, have.Highest())
			}
		}
	}
	return top
}

// dialledByUs reports whether this node dialled the peer.
func (f *Follower) dialledByUs(id peer.ID) bool {
	for _, conn := range f.host.Network().ConnsToPeer(id) {
		if conn.Stat().Direction == network.DirOutbound {
			return true
		}
	}
	return false
}

// follow gives a peer the first of the handles that is free, and reports whether
// the peer has one.
func (f *Follower) follow(id peer.ID, handles ...engine.Handle) bool {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	if slices.ContainsFunc(f.sources, func(s *source) bool { return s != nil && s.id == id }) {
		return true
	}
	for _, h := range handles {
		if f.sources[h] != nil {
			continue
		}
		s := &source{Follower: f, id: id, handle: h, fetches: make(chan wire.Fetch, 1), pollNow: wait.NewSignal()}
		f.sources[h] = s
		f.workers.Go(func() {
			s.run()
			f.mutex.Lock()
			defer f.mutex.Unlock()
			f.sources[h] = nil
		})
		return true
	}
	return false
}

// alone reports whether no other observer is answering.
func (f *Follower) alone() bool {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	for _, h := range f.observerHandles {
		if s := f.sources[h]; s != nil && !s.contact.At.IsZero() {
			return false
		}
	}
	return true
}
