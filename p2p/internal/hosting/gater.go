package hosting

import (
	"github.com/libp2p/go-libp2p/core/control"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
)

// gater admits the peers for which it returns true. It ignores addresses, which
// do not identify a peer.
type gater func(peer.ID) bool

func (g gater) InterceptPeerDial(id peer.ID) bool          { return g(id) }
func (gater) InterceptAddrDial(peer.ID, ma.Multiaddr) bool { return true }
func (gater) InterceptAccept(network.ConnMultiaddrs) bool  { return true }

func (g gater) InterceptSecured(_ network.Direction, id peer.ID, _ network.ConnMultiaddrs) bool {
	return g(id)
}

func (g gater) InterceptUpgraded(conn network.Conn) (bool, control.DisconnectReason) {
	return g(conn.RemotePeer()), 0
}
