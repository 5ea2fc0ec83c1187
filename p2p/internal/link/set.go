// Package link carries frames between members, on long-lived streams over
// whatever libp2p connections exist. It dials nobody. Each direction of each
// link has a live stream, and a catch-up stream for all that is bulk.
//
// Sending never blocks. A frame that cannot be queued is dropped, and the protocol
// treats that like any other copy that the network loses.
package link

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	logging "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/testhooks"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/perhost"
)

// The protocols of the two streams.
const (
	BundleProtocol  protocol.ID = "/mbrb/bundle/1.0.0"
	CatchUpProtocol protocol.ID = "/mbrb/catchup/1.0.0"
)

var log = logging.Logger("mbrb/link")

// Config describes a node's links.
type Config struct {
	Host   host.Host
	Roster *roster.Roster
	Self   mbrb.Member // a seat; whoever is not in the roster has no links, and only compares hellos
	// Directory gives the handles by which the replica knows the links.
	Directory engine.Directory
	// Peers are told this node's swarm when they connect, members or not.
	Peers []peer.AddrInfo
	// Pieces is said in the hello.
	Pieces bool
	Hooks  testhooks.Hooks
	// Wake is raised when Drain has something, or a link has more room.
	Wake wait.Signal
}

// Set is the links to all other members of one roster.
type Set struct {
	config  Config
	hello   wire.Hello
	links   []*link // by handle; nil where there is no other member
	started time.Time
	notify  network.NotifyBundle

	ctx     context.Context
	cancel  context.CancelFunc
	mu      sync.Mutex // orders spawn before Close's wait
	workers sync.WaitGroup

	problems problems
	uplink   uplink

	*lasting
}

// lasting is what outlasts a roster.
type lasting struct {
	swarm   roster.ID
	current atomic.Pointer[Set]
	onHost  *perhost.Users[*lasting] // this swarm and the host's others

	framesSent, bytesSent, framesReceived, bytesReceived, lost, malformed atomic.Uint64
}

// Start opens links as connections come.
func Start(c Config) (_ *Set, err error) {
	own := &lasting{swarm: c.Roster.At(0).ID}
	if own.onHost, err = handlers.Join(c.Host, own); err != nil {
		return nil, err
	}
	if own.first(own.swarm) != own {
		return nil, errors.Join(errors.New("the host already runs a node of this swarm"), handlers.Leave(c.Host, own))
	}
	return start(c, rand.Uint64()|1, own), nil
}

// first returns the host's first user for a swarm, or nil.
func (l *lasting) first(swarm roster.ID) *lasting {
	for _, other := range l.onHost.All() {
		if other.swarm == swarm {
			return other
		}
	}
	return nil
}

// Next ends these links without waiting, and starts those of a later roster. Wait must follow.
func (s *Set) Next(c Config) *Set {
	s.stop()
	return start(c, s.hello.Instance, s.lasting)
}

func start(c Config, instance uint64, own *lasting) *Set {
	s := &Set{
		config:  c,
		hello:   wire.Hello{Version: wire.Version, Swarm: c.Roster.ID, Instance: instance, Pieces: c.Pieces},
		links:   make([]*link, len(c.Directory)),
		started: time.Now(),
		lasting: own,
	}
	if c.Roster.Epoch > 0 {
		s.hello.First = s.swarm
	}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	for h, member := range c.Directory {
		if c.Roster.Has(c.Self) && c.Roster.Has(member) && member != c.Self {
			s.links[h] = newLink(s, engine.Handle(h))
		}
	}
	own.current.Store(s)
	s.notify.ConnectedF = func(_ network.Network, conn network.Conn) { s.connected(conn.RemotePeer()) }
	c.Host.Network().Notify(&s.notify)
	for l := range s.each {
		s.spawn(l.runLive)
		s.spawn(l.runBulk)
	}
	s.spawn(s.watch)
	for _, id := range c.Host.Network().Peers() {
		s.connected(id)
	}
	return s
}

// Close resets the streams and waits for their goroutines. Peers are not told.
func (s *Set) Close() error {
	err := handlers.Leave(s.config.Host, s.lasting)
	s.stop()
	s.Wait()
	return err
}

func (s *Set) stop() {
	s.config.Host.Network().StopNotify(&s.notify)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cancel()
}

// Wait returns once the goroutines of links that Next has ended are gone.
func (s *Set) Wait() { s.workers.Wait() }

// Send queues a frame, or loses it.
func (s *Set) Send(send engine.Send) {
	l := s.links[send.To]
	if l == nil {
		return
	}
	queue := &l.live
	if send.Bulk {
		queue = &l.bulk
	}
	if !queue.push(send.Frame) {
		l.lose(send.Frame)
	}
}

// Cancel drops frames that have not been written. They do not count as lost.
func (s *Set) Cancel(c engine.Cancel) {
	if l := s.links[c.To]; l != nil {
		l.bulk.cancel(c)
	}
}

// Drain hands the machine the links that came up, and the frames that it has
// room for.
func (s *Set) Drain(m replica.Machine) {
	for l := range s.each {
		l.inbox.Drain(l.handle, m)
	}
}

// State makes a Set the replica's Links.
func (s *Set) State(h engine.Handle) engine.LinkState {
	l := s.links[h]
	if l == nil {
		return engine.LinkState{}
	}
	up := l.up.Load()
	window, leastRoundTrip := l.window.state()
	return engine.LinkState{
		Up:             up,
		RoundTrip:      time.Duration(l.roundTrip.Load()),
		LeastRoundTrip: leastRoundTrip,
		Backlog:        int(l.live.backlog.Load()),
		BulkBacklog:    int(l.bulk.backlog.Load()),
		RelayBacklog:   int(l.bulk.relayed.Load()),
		Receiving:      l.inFrame.Load() > 0 || !l.inbox.Empty(),
		Pieces:         up && l.pieces.Load(),
		Room:           window - int(l.bulk.pushed.Load()),
		Local:          l.local.Load(),
		Uplink:         int(s.uplink.rate.Load()),
	}
}

func (s *Set) linkTo(id peer.ID) *link {
	if member, found := s.config.Roster.Seat(string(id)); found {
		return s.links[s.config.Directory.Handle(member)]
	}
	return nil
}

func (s *Set) isMember(id peer.ID) bool { return s.config.Roster.PlaceOf(string(id)) != mbrb.Observer }

func (s *Set) each(yield func(*link) bool) {
	for _, l := range s.links {
		if l != nil && !yield(l) {
			return
		}
	}
}

// spawn runs work on a goroutine that Close waits for, unless it is too late.
func (s *Set) spawn(work func()) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() == nil {
		s.workers.Go(work)
	}
	return s.ctx.Err() == nil
}

func (s *Set) connected(id peer.ID) {
	if l := s.linkTo(id); l != nil {
		l.retry.Raise()
		return
	}
	if s.isMember(id) || slices.ContainsFunc(s.config.Peers, func(p peer.AddrInfo) bool { return p.ID == id }) {
		s.spawn(func() {
			if stream, _, err := s.open(id, BundleProtocol); err == nil {
				_ = stream.Close()
			}
		})
	}
}

// slowed stretches a time for the size of the swarm.
func (s *Set) slowed(d time.Duration) time.Duration {
	return timing.Slowed(d, s.config.Roster.Params.N)
}
