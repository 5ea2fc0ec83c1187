// Package discovery finds a swarm's members and keeps a libp2p connection to
// each. docs/discovery.md describes what it says on the wire.
package discovery

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	logging "github.com/ipfs/go-log/v2"
	dht "github.com/libp2p/go-libp2p-kad-dht"
	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/dialing"
)

var log = logging.Logger("mbrb/discovery")

// Config says whom to find, and how.
type Config struct {
	Host  host.Host
	Swarm *identity.Swarm
	Dir   string          // where addresses are remembered; empty for nowhere
	Peers []peer.AddrInfo // kept connected, members or not

	Resolver network.MultiaddrDNSResolver // nil is the system's

	MDNS        bool
	MembersOnly bool // answer nobody else, even on a host that lets them in
}

// Service keeps the node connected to the swarm until it is closed. It has one
// peerDialer for each other member and each configured peer. That set is fixed
// by Start, so it is read without a lock.
type Service struct {
	host      noDialHost
	swarm     *identity.Swarm
	member    bool
	book      *addressBook
	dialing   dialing.Config
	dialers   map[peer.ID]*peerDialer
	refused   []Unreached                  // configured peers that MembersOnly rules out
	exchanges *timing.Limiter              // that strangers open
	mapped    atomic.Pointer[ma.Multiaddr] // this node's UDP socket, from outside its NAT
	extra     atomic.Int32                 // members that an observer wants beyond the usual
	lookups   chan peer.ID                 // members to look up

	mdnsFailure atomic.Pointer[error]
	ownerRelays atomic.Bool // the host has a relay service of its owner's

	gossip   *pubsub.PubSub
	records  *pubsub.Topic
	dht      *dht.IpfsDHT // nil on an observer
	relay    *relay.Relay // nil if this node does not relay
	notifiee network.Notifiee

	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup
}

// Start begins to dial, and returns at once.
func Start(c Config) (*Service, error) {
	s := &Service{
		host:      noDialHost{c.Host, c.Swarm, c.MembersOnly},
		swarm:     c.Swarm,
		book:      openAddressBook(c.Swarm, c.Dir),
		dialing:   dialing.Config{Host: c.Host, Members: c.Swarm.Params().N, Resolver: c.Resolver},
		dialers:   map[peer.ID]*peerDialer{},
		exchanges: timing.NewLimiter(strangerExchanges, strangerExchanges),
		lookups:   make(chan peer.ID, 1),
	}
	s.member = s.isMember(c.Host.ID())
	s.ctx, s.cancel = context.WithCancel(context.Background())
	for _, member := range c.Swarm.Members() {
		s.addDialer(peer.AddrInfo{ID: member.ID, Addrs: member.Addrs})
	}
	for _, info := range c.Peers {
		s.addDialer(info)
	}
	for _, start := range []func() error{s.startGossip, s.startRecords, s.startDHT, s.startRelay} {
		if err := start(); err != nil {
			return nil, errors.Join(fmt.Errorf("start discovery: %w", err), s.Close())
		}
	}

	s.notifiee = &network.NotifyBundle{ConnectedF: s.wake, DisconnectedF: s.wake}
	c.Host.Network().Notify(s.notifiee)
	for id, p := range s.dialers {
		if s.member {
			c.Host.ConnManager().Protect(id, Name(s.swarm.ID(), ""))
		}
		s.workers.Go(p.run)
	}
	s.workers.Go(s.upkeep)
	s.workers.Go(s.saveChanges)
	s.workers.Go(s.runLookups)
	if s.member {
		s.workers.Go(s.reserveRelays)
		s.workers.Go(s.trackMapping)
	}
	if c.MDNS {
		s.workers.Go(s.runMDNS)
	}
	return s, nil
}

// PubSub returns the swarm's gossipsub.
func (s *Service) PubSub() *pubsub.PubSub { return s.gossip }

// Host returns the host for the swarm's other protocols. Its streams dial
// nobody, end with their context, and obey MembersOnly.
func (s *Service) Host() host.Host { return cancelingHost{s.host} }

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
	if s.dht != nil {
		errs = append(errs, s.dht.Close())
	}
	if s.relay != nil {
		errs = append(errs, s.relay.Close())
	}
	for id := range s.dialers {
		s.host.ConnManager().Unprotect(id, Name(s.swarm.ID(), ""))
	}
	s.host.removeProtocols() // streams that were opening meanwhile
	s.book.save()
	return errors.Join(errs...)
}

func (s *Service) upkeep() {
	for wait.Sleep(s.ctx, upkeepInterval) {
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
			wait.Sleep(s.ctx, timing.Slowed(savePause, s.swarm.Params().N))
		case <-s.ctx.Done():
			return
		}
	}
}

func (s *Service) isMember(id peer.ID) bool {
	_, ok := s.swarm.Index(id)
	return ok
}

func (s *Service) connected(id peer.ID) bool {
	return s.host.Network().Connectedness(id) == network.Connected
}

// connectedMembers returns the other members that are connected.
func (s *Service) connectedMembers() []peer.ID {
	var ids []peer.ID
	for id := range s.dialers {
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
	params := s.swarm.Params()
	if s.member {
		return len(s.connectedMembers()) == params.N-1
	}
	return len(s.connectedMembers()) >= min(params.N, s.usualMembers()+int(s.extra.Load()))
}

func (s *Service) usualMembers() int { return max(2, s.swarm.Params().T+1) }

// WantMoreMembers has an observer dial one member more than it has, or with false
// no more than usual.
func (s *Service) WantMoreMembers(more bool) {
	extra := 0
	if more {
		extra = max(len(s.connectedMembers())+1-s.usualMembers(), 0)
	}
	s.extra.Store(int32(extra))
}
