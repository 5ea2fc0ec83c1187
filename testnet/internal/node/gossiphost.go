package node

import (
	"context"
	"errors"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/control"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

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
		libp2p.NoListenAddrs,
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
	given, fallback := l.listenAddresses()
	if err = h.Network().Listen(given); err != nil && !fallback.Equal(given) {
		log.Infow("trying a free port in place of the usual one", "error", err)
		err = h.Network().Listen(fallback)
	}
	if err != nil {
		return nil, errors.Join(err, h.Close())
	}
	l.opened(h)
	return h, nil
}

// keepConnected dials a peer whenever it is away, until ctx ends. It also hangs up on one whose
// subscription is not heard. Gossipsub forgets that for good if its own stream to the peer ends
// and the peer's lives on, as when one of two connections closes.
func keepConnected(ctx context.Context, h host.Host, info peer.AddrInfo, heard func() bool) {
	ctx = network.WithForceDirectDial(ctx, "no backoff")
	for unheard, patience := time.Duration(0), subscribeTimeout; ctx.Err() == nil; wait.Sleep(ctx, redialInterval) {
		switch unheard += redialInterval; {
		case h.Network().Connectedness(info.ID) != network.Connected:
			unheard = 0
			_ = h.Connect(ctx, info)
		case heard():
			unheard = 0
		case unheard >= patience:
			patience *= 2 // the link or the machine may merely be slow
			_ = h.Network().ClosePeer(info.ID)
		}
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
