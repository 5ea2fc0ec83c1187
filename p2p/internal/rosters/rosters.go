// Package rosters carries the requests and answers of package succession. A node keeps one stream to
// each connected peer that runs its swarm, and asks there without end. A peer that has no news
// lets the request wait, so an idle swarm says little. docs/members.md describes the protocol.
package rosters

import (
	"context"
	"slices"
	"sync"
	"time"

	logging "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/succession"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/discovery"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/standing"
)

const (
	suffix = "/rosters/1.0.0"

	// A message may take transferTimeout for each MiB, which is enough at 100 kbit/s.
	transferTimeout = 2 * time.Minute
	// A stream that has failed is opened again after firstReopen, which doubles up to lastReopen.
	firstReopen = 250 * time.Millisecond
	lastReopen  = succession.MaxWait
	// A former member is told this often whether it is still needed.
	servedInterval = time.Second

	// Each peer in the mesh is answered at answerRate bytes a second. So are all the others of each
	// standing together. An answer costs at least answerCost. Nobody is let in
	// who would have to wait for longer than budgetPatience.
	budgetPatience = 2 * time.Second
	answerRate     = 32 << 20
	answerBurst    = 16 << 20
	answerCost     = 16 << 10
	// An answer reserves its size, but no more than maxReserved. That fits what one stranger may have, since an
	// observer may need a seal that a liar has padded past it.
	maxReserved = 16 << 20
	// All peers that are not known are together asked strangerRequests times a second. They may know a newer roster.
	strangerRequests, strangerBurst = 4, 16
)

var log = logging.Logger("mbrb/rosters")

// Config describes a node.
type Config struct {
	Host        host.Host
	Standing    *standing.Current
	MembersOnly bool
	Store       *store.Store

	// View returns the newest, and a channel that closes when there is a newer one.
	View func() (*succession.View, wait.Signal)
	// Call runs a function on the event loop, and reports whether the node was running.
	Call func(func(*succession.Succession)) bool
	// Served reports whether this node has no more need of a former member, which has cast no vote since
	// some time. NoteServed is called when a peer says that of this node, in a request at that epoch.
	Served     func(id peer.ID, leftAt time.Time) bool
	NoteServed func(id peer.ID, epoch uint64)
	// Alter, if set, replaces each answer.
	Alter func(view *succession.View, asker string, honest wire.Answer) wire.Answer
}

// Service runs until it is closed.
type Service struct {
	Config
	protocol     protocol.ID
	askStrangers *timing.Limiter
	answers      [standing.Member]*timing.Limiter // by a standing below that

	encoding sync.Mutex // for all peers that have no budget of their own

	mu    sync.Mutex // also orders the start of a worker before Close's wait
	peers map[peer.ID]*peerState

	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup
}

// peerState is kept while a peer is asked or answered, and for good if it has a seat.
type peerState struct {
	succession.Peer // only the event loop and the asking goroutine use it

	asking     bool
	stopAnswer context.CancelFunc // of the stream on which it is answered; nil for none
	answers    *timing.Limiter
	encoding   sync.Mutex
	leftBehind bool
	problem    string
}

// Start begins to ask and answer.
func Start(c Config) (*Service, error) {
	events, err := c.Host.EventBus().Subscribe([]any{new(event.EvtPeerIdentificationCompleted), new(event.EvtPeerProtocolsUpdated)})
	if err != nil {
		return nil, err
	}
	s := &Service{
		Config: c, protocol: protocol.ID(discovery.Name(c.Standing.Load().Swarm.ID(), suffix)), peers: map[peer.ID]*peerState{},
		askStrangers: timing.NewLimiter(strangerRequests, strangerBurst),
	}
	for i := range s.answers {
		s.answers[i] = timing.NewLimiter(answerRate, answerBurst)
	}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	c.Host.SetStreamHandler(s.protocol, s.handle)
	s.workers.Go(func() { s.watch(events) })
	s.Update()
	return s, nil
}

// Close takes the protocol off the host, and waits for its goroutines.
func (s *Service) Close() error {
	s.Host.RemoveStreamHandler(s.protocol)
	s.mu.Lock()
	s.cancel()
	s.mu.Unlock()
	s.workers.Wait()
	return nil
}

func (s *Service) watch(events event.Subscription) {
	defer events.Close()
	for {
		select {
		case e := <-events.Out():
			switch e := e.(type) {
			case event.EvtPeerIdentificationCompleted:
				s.consider(e.Peer)
			case event.EvtPeerProtocolsUpdated:
				s.consider(e.Peer)
			}
		case <-s.ctx.Done():
			return
		}
	}
}

// Update must follow a change of any peer's standing.
func (s *Service) Update() {
	for _, id := range s.Host.Network().Peers() {
		s.consider(id)
	}
}

func (s *Service) admits(id peer.ID) bool {
	return !s.MembersOnly || s.Standing.Of(id) != standing.Stranger
}

func (s *Service) hasSeat(id peer.ID) bool { return slices.Contains(s.Standing.Load().Seats, id) }

// isKnown is false for a stranger, and for a key that no correct member is known to have proposed. A liar
// can have any number of those.
func (s *Service) isKnown(id peer.ID) bool { return s.hasSeat(id) || s.Standing.InMesh(id) }

// state is for a caller that holds mu.
func (s *Service) state(id peer.ID) *peerState {
	if s.peers[id] == nil {
		s.peers[id] = &peerState{Peer: succession.Peer{ID: string(id)}, answers: timing.NewLimiter(answerRate, answerBurst)}
	}
	return s.peers[id]
}

// release is for a caller that holds mu.
func (s *Service) release(id peer.ID) {
	if p := s.peers[id]; p != nil && !p.asking && p.stopAnswer == nil && !s.hasSeat(id) {
		delete(s.peers, id)
	}
}

// LeftBehind reports whether a peer cannot follow a change of members, or could not when it was
// last connected: it is in paper mode, or runs a release without this protocol.
func (s *Service) LeftBehind(id peer.ID) bool {
	if s.predates(id) {
		return true
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.peers[id] != nil && s.peers[id].leftBehind
}

// Problems returns the last fault in each peer's answers. A later sound answer does not clear it.
func (s *Service) Problems() map[peer.ID]string {
	s.mu.Lock()
	defer s.mu.Unlock()
	problems := map[peer.ID]string{}
	for id, p := range s.peers {
		if p.problem != "" {
			problems[id] = p.problem
		}
	}
	return problems
}
