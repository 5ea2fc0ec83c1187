package discovery

import (
	"context"
	"math/rand/v2"

	dht "github.com/libp2p/go-libp2p-kad-dht"
	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
)

// dhtHost hides the connection manager. The DHT would leave its peers protected when it closes,
// under the tag that a DHT of the host's owner uses too. Members are protected anyway.
type dhtHost struct{ noDialHost }

func (dhtHost) ConnManager() connmgr.ConnManager { return connmgr.NullConnMgr{} }

func (s *Service) startDHT() error {
	isMember := func(id peer.ID) bool { return s.isMember(id) && s.admits(id) }
	// Only members may use the DHT. Strangers could otherwise choose where a node
	// dials, or query it without limit.
	table, err := dht.New(dhtHost{noDialHost{s.host.Host, s.host.swarm, isMember, isMember}},
		// Left to choose, a DHT stays a client until strangers confirm that it is
		// public, which in a small private swarm is never.
		dht.Mode(dht.ModeServer),
		dht.ProtocolPrefix(protocol.ID(s.host.name(""))),
		dht.DisableValues(),
		dht.DisableProviders(),
		dht.RoutingTableFilter(func(_ any, id peer.ID) bool { return s.isMember(id) }),
		dht.QueryFilter(func(_ any, info peer.AddrInfo) bool { return s.isMember(info.ID) }),
		dht.DisableAutoRefresh(), // the peerDialers' connections fill the table
	)
	s.dht.Store(table)
	return err
}

// requestLookup asks for a missing member to be looked up. One lookup runs at a
// time, however many members are away.
func (p *peerDialer) requestLookup() {
	if !p.isMember(p.id) {
		return
	}
	select {
	case p.lookups <- p.id:
	default:
	}
}

// runLookups finds members whose records were missed in gossip. It asks one
// peer for newer records, and then the DHT, which also knows members that sign
// none.
func (s *Service) runLookups() {
	for {
		select {
		case id := <-s.lookups:
			s.lookUp(id)
			wait.Sleep(s.ctx, lookupPause)
		case <-s.ctx.Done():
			return
		}
	}
}

func (s *Service) lookUp(member peer.ID) {
	var reachable []peer.ID
	for id := range s.dialers() {
		if s.connected(id) {
			reachable = append(reachable, id)
		}
	}
	if len(reachable) == 0 {
		return
	}
	if err := s.exchange(reachable[rand.N(len(reachable))]); err != nil {
		log.Debugw("cannot exchange peer records", "cause", err)
	}
	table := s.dht.Load()
	if table == nil {
		return
	}
	ctx, cancel := context.WithTimeout(s.ctx, lookupTimeout)
	defer cancel()
	// The answers go to the peerstore, where the peerDialer's next round finds
	// them.
	if _, err := table.FindPeer(ctx, member); err != nil {
		log.Debugw("the DHT does not know a member", "peer", member, "cause", err)
	}
}
