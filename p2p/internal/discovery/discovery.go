// Package discovery finds a swarm's members and keeps a libp2p connection to
// each. docs/discovery.md describes what it says on the wire.
package discovery

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	logging "github.com/ipfs/go-log/v2"
	dht "github.com/libp2p/go-libp2p-kad-dht"
	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/standing"
)

var log = logging.Logger("mbrb/discovery")

// Config says whom to find, and how.
type Config struct {
	Host     host.Host
	Standing *standing.Current
	Dir      string          // where addresses are remembered; empty for nowhere
	Peers    []peer.AddrInfo // kept connected, members or not

	Resolver network.MultiaddrDNSResolver // nil is the system's

	MDNS        bool
	MembersOnly bool // answer nobody else, even on a host that lets them in
}

// Service keeps the node connected to the swarm until it is closed. It has one
// peerDialer for each other peer in the mesh and each configured peer. Here a member is any peer
// in the mesh, this node included.
type Service struct {
	config    Config
	host      noDialHost
	book      *addressBook
	wanted    atomic.Pointer[wanted]
	updated   wait.Signal
	exchanges *timing.Limiter              // that strangers open
	mapped    atomic.Pointer[ma.Multiaddr] // this node's UDP socket, from outside its NAT
	extra     atomic.Int32                 // members that an observer wants beyond the usual
	lookups   chan peer.ID                 // members to look up

	mdnsFailure atomic.Pointer[error]
	ownerRelays atomic.Bool // the host has a relay service of its owner's

	gossip                *pubsub.PubSub
	records, certificates *pubsub.Topic
	checkCertificate      atomic.Pointer[pubsub.ValidatorEx]
	dht                   atomic.Pointer[dht.IpfsDHT] // nil until the node has been in the mesh
	notifiee              network.Notifiee

	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup
}

// Start begins to dial, and returns at once.
func Start(c Config) (*Service, error) {
	s := &Service{
		config:    c,
		book:      openAddressBook(c.Standing, c.Dir),
		updated:   wait.NewSignal(),
		exchanges: timing.NewLimiter(strangerExchanges, strangerExchanges),
		lookups:   make(chan peer.ID, 1),
	}
	s.host = noDialHost{c.Host, s.swarm().ID(), s.admits, s.admits}
	s.wanted.Store(&wanted{})
	s.ctx, s.cancel = context.WithCancel(context.Background())
	for _, start := range []func() error{s.startGossip, s.startCertificates, s.startRecords, s.enterMesh} {
		if err := start(); err != nil {
			return nil, errors.Join(fmt.Errorf("start discovery: %w", err), s.Close())
		}
	}

	s.notifiee = &network.NotifyBundle{ConnectedF: s.wake, DisconnectedF: s.wake}
	c.Host.Network().Notify(s.notifiee)
	s.updateDialers()
	s.workers.Go(s.upkeep)
	s.workers.Go(s.saveChanges)
	s.workers.Go(s.runLookups)
	if c.MDNS {
		s.workers.Go(s.runMDNS)
	}
	return s, nil
}

// Host returns the host for the swarm's other protocols. Its streams dial
// nobody, end with their context, and obey MembersOnly, but may ask former members.
func (s *Service) Host() host.Host {
	h := s.host
	h.asks = func(id peer.ID) bool { return s.admits(id) || s.config.Standing.Of(id) == standing.Former }
	return cancelingHost{h}
}

// Close takes off the host every handler and stream under the swarm's [Name],
// and leaves the host and its connections open.
func (s *Service) Close() error {
	s.cancel()
	if s.notifiee != nil {
		s.host.Network().StopNotify(s.notifiee)
	}
	s.host.removeProtocols()
	s.workers.Wait()
	var errs []error
	if table := s.dht.Load(); table != nil {
		errs = append(errs, table.Close())
	}
	errs = append(errs, relays.Leave(s.host.Host, s))
	for id := range s.dialers() {
		s.host.ConnManager().Unprotect(id, s.host.name(""))
	}
	s.host.removeProtocols() // streams that were opening meanwhile
	s.book.save()
	return errors.Join(errs...)
}

func (s *Service) upkeep() {
	for wait.SleepUnless(s.ctx, upkeepInterval, s.updated) {
		s.followStandings()
		s.announce()
		s.restoreGossipPeers()
		s.noteOwnersRelay()
	}
}

// saveChanges does not wait for the upkeep, since a node that is killed soon after its first
// contact may have no other way back.
func (s *Service) saveChanges() {
	for {
		select {
		case <-s.book.changed:
			s.book.save()
			wait.Sleep(s.ctx, timing.Slowed(savePause, s.swarm().Params().N))
		case <-s.ctx.Done():
			return
		}
	}
}

func (s *Service) swarm() *identity.Swarm   { return s.config.Standing.Load().Swarm }
func (s *Service) isMember(id peer.ID) bool { return s.config.Standing.InMesh(id) }
func (s *Service) member() bool             { return s.isMember(s.host.ID()) }

func (s *Service) admits(id peer.ID) bool {
	return !s.config.MembersOnly || s.config.Standing.Of(id) >= standing.Proposed
}

func (s *Service) connected(id peer.ID) bool {
	return s.host.Network().Connectedness(id) == network.Connected
}

// connectedMembers returns the other members that are connected.
func (s *Service) connectedMembers() []peer.ID {
	var ids []peer.ID
	for id := range s.dialers() {
		if s.isMember(id) && s.connected(id) {
			ids = append(ids, id)
		}
	}
	return ids
}

// hasEnoughMembers reports whether the node is connected to all the members it
// needs. An observer needs t+1, so that one is correct, and leaves the others'
// connections free for other observers.
func (s *Service) hasEnoughMembers() bool {
	if s.member() {
		return len(s.connectedMembers()) == s.meshSize()-1
	}
	return s.connectedVoters() >= min(s.swarm().Params().N, s.usualMembers()+int(s.extra.Load()))
}

func (s *Service) meshSize() int { return len(s.config.Standing.Load().Mesh) }

// connectedVoters counts those of the connected members that are in the roster.
func (s *Service) connectedVoters() int {
	return len(slices.DeleteFunc(s.connectedMembers(), func(id peer.ID) bool { return s.config.Standing.Of(id) != standing.Member }))
}

func (s *Service) usualMembers() int { return max(2, s.swarm().Params().T+1) }

// WantMoreMembers has an observer dial one member more than it has, or with false
// no more than usual.
func (s *Service) WantMoreMembers(more bool) {
	extra := 0
	if more {
		extra = max(s.connectedVoters()+1-s.usualMembers(), 0)
	}
	s.extra.Store(int32(extra))
}
