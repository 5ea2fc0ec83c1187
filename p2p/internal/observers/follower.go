package observers

import (
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const (
	// An observer follows up to followed other observers. It dials half of them
	// itself, so that those who call on it cannot take every place.
	followed = 8
	dialled  = followed / 2

	// Neighbours is how many peers an observer's replica has besides the
	// members. The last stands for gossip.
	Neighbours = followed + 1

	castInterval = 250 * time.Millisecond
)

// Follower is an observer's side of the audience. It stands where a member has
// its links.
type Follower struct {
	*server
	inboxes []*inbox // by the replica's numbers

	mutex      sync.Mutex
	sources    []*source // by the replica's numbers; nil where there is none
	hurryUntil time.Time
	forwarded  [][recentSlots]uint64 // by sender, then by seq modulo recentSlots
}

// NewFollower starts to follow the swarm, and to serve other observers. It
// calls wake, which must not block, when Drain has something.
func NewFollower(c Config, wake func()) (*Follower, error) {
	n := c.Swarm.Params().N
	f := &Follower{
		server:    serve(newNode(c)),
		sources:   make([]*source, n+followed),
		forwarded: make([][recentSlots]uint64, n),
	}
	for range n + Neighbours {
		f.inboxes = append(f.inboxes, &inbox{wake: wake, room: wait.NewSignal()})
	}
	if err := f.subscribe(c); err != nil {
		f.Close()
		return nil, err
	}
	f.workers.Go(f.cast)
	f.workers.Go(f.meetNeighbours)
	return f, nil
}

// Fetch asks a peer for slots. A newer request replaces one that still waits.
func (f *Follower) Fetch(from mbrb.Member, request wire.Fetch) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	if int(from) >= len(f.sources) || f.sources[from] == nil {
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
}

// Contact returns the zero Contact for a peer that is not being followed.
func (f *Follower) Contact(number mbrb.Member) Contact {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	if int(number) >= len(f.sources) || f.sources[number] == nil {
		return Contact{}
	}
	return f.sources[number].contact
}

// cast follows each connected member, and fills the free places with observers.
func (f *Follower) cast() {
	members := f.swarm.Members()
	for ticker := time.Tick(castInterval); ; {
		for i, member := range members {
			if f.host.Network().Connectedness(member.ID) == network.Connected {
				f.follow(member.ID, i, i+1)
			}
		}
		for _, id := range f.observers() {
			if !f.calledOn(id) || !f.follow(id, len(members), len(members)+dialled) {
				f.follow(id, len(members)+dialled, len(f.sources))
			}
		}
		select {
		case <-ticker:
		case <-f.ctx.Done():
			return
		}
	}
}

// calledOn reports whether this node dialled the peer.
func (f *Follower) calledOn(id peer.ID) bool {
	for _, conn := range f.host.Network().ConnsToPeer(id) {
		if conn.Stat().Direction == network.DirOutbound {
			return true
		}
	}
	return false
}

// follow gives a peer a free number from low up to high, and reports whether
// the peer has a number.
func (f *Follower) follow(id peer.ID, low, high int) bool {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	for _, s := range f.sources {
		if s != nil && s.id == id {
			return true
		}
	}
	for number := low; number < high; number++ {
		if f.sources[number] != nil {
			continue
		}
		s := &source{Follower: f, id: id, number: mbrb.Member(number), fetches: make(chan wire.Fetch, 1), hurry: wait.NewSignal()}
		f.sources[number] = s
		f.workers.Go(func() {
			s.run()
			f.mutex.Lock()
			defer f.mutex.Unlock()
			f.sources[number] = nil
		})
		return true
	}
	return false
}

// alone reports whether no other observer is answering.
func (f *Follower) alone() bool {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	for _, s := range f.sources[f.swarm.Params().N:] {
		if s != nil && !s.contact.At.IsZero() {
			return false
		}
	}
	return true
}
