package node

import (
	"context"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/control"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
)

func newGossipHost(l *links) (host.Host, error) {
	key, err := l.home.Key()
	if err != nil {
		return nil, err
	}
	transport, err := l.transport()
	if err != nil {
		return nil, err
	}
	h, err := libp2p.New(
		libp2p.Identity(key),
		libp2p.ListenAddrs(l.listenAddress()),
		libp2p.ChainOptions(transport...),
		libp2p.ConnectionGater(gate(l.admits)),
		libp2p.ConnectionManager(connmgr.NullConnMgr{}),
		libp2p.ResourceManager(&network.NullResourceManager{}),
		libp2p.DisableRelay(),
		libp2p.DisableMetrics(),
	)
	if err != nil {
		return nil, err
	}
	l.opened(h)
	return h, nil
}

func keepConnected(ctx context.Context, h host.Host, swarm *identity.Swarm) {
	ctx = network.WithForceDirectDial(ctx, "no backoff")
	for _, member := range swarm.Members() {
		if member.ID == h.ID() {
			continue
		}
		go func() {
			for ctx.Err() == nil {
				if h.Network().Connectedness(member.ID) != network.Connected {
					_ = h.Connect(ctx, peer.AddrInfo{ID: member.ID, Addrs: member.Addrs})
				}
				wait.Sleep(ctx, redialInterval)
			}
		}()
	}
}

// gate admits the peers for which it returns true.
type gate func(peer.ID) bool

func (g gate) InterceptPeerDial(id peer.ID) bool          { return g(id) }
func (gate) InterceptAddrDial(peer.ID, ma.Multiaddr) bool { return true }
func (gate) InterceptAccept(network.ConnMultiaddrs) bool  { return true }

func (g gate) InterceptSecured(_ network.Direction, id peer.ID, _ network.ConnMultiaddrs) bool {
	return g(id)
}

func (gate) InterceptUpgraded(network.Conn) (bool, control.DisconnectReason) { return true, 0 }
