package netmodel

import (
	"context"
	"net"
	"sync/atomic"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/p2p/net/upgrader"
	tls "github.com/libp2p/go-libp2p/p2p/security/tls"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/quicreuse"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// HostOptions returns the one transport of a member's host, behind the model. Each member's
// first address must be the one that it listens on.
func (m Model) HostOptions(swarm *identity.Swarm, self mbrb.Member, seed uint64) ([]libp2p.Option, error) {
	seed = seed*mbrb.MaxMembers + uint64(self)
	if m.QUIC {
		return m.quicOptions(swarm, self, seed)
	}
	shaped := shapedTLS{model: m, swarm: swarm, self: self, seed: seed, connections: new(atomic.Uint64)}
	if m.Uplink > 0 {
		shaped.uplink = NewUplink(m.Uplink)
	}
	return []libp2p.Option{
		libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport()),
		libp2p.Security(tls.ID, func(id protocol.ID, key crypto.PrivKey, muxers []upgrader.StreamMuxer) (_ shapedTLS, err error) {
			shaped.SecureTransport, err = tls.New(id, key, muxers)
			return shaped, err
		}),
	}, nil
}

// Plain reports whether the model is TCP with nothing added.
func (m Model) Plain() bool { return !m.holdsPackets() && m.Uplink == 0 && !m.QUIC }

// shapedTLS shapes the socket beneath TLS, which is the lowest place that knows the peer.
type shapedTLS struct {
	sec.SecureTransport
	model  Model
	uplink *Uplink // nil without a cap
	swarm  *identity.Swarm
	self   mbrb.Member
	seed   uint64
	// connections gives each its own random stream.
	connections *atomic.Uint64
}

func (t shapedTLS) SecureInbound(ctx context.Context, socket net.Conn, id peer.ID) (sec.SecureConn, error) {
	return t.secure(socket, func(shaped net.Conn) (sec.SecureConn, error) { return t.SecureTransport.SecureInbound(ctx, shaped, id) })
}

func (t shapedTLS) SecureOutbound(ctx context.Context, socket net.Conn, id peer.ID) (sec.SecureConn, error) {
	return t.secure(socket, func(shaped net.Conn) (sec.SecureConn, error) {
		return t.SecureTransport.SecureOutbound(ctx, shaped, id)
	})
}

// secure leaves the handshake undelayed, since only its end names the peer.
func (t shapedTLS) secure(socket net.Conn, handshake func(net.Conn) (sec.SecureConn, error)) (sec.SecureConn, error) {
	if t.uplink != nil {
		socket = t.uplink.Shape(socket)
	}
	if !t.model.holdsPackets() {
		return handshake(socket)
	}
	late := Delay(socket, Path{}, t.seed+t.connections.Add(1)<<32)
	conn, err := handshake(late)
	if err != nil {
		return nil, err
	}
	if from, member := t.swarm.Index(conn.RemotePeer()); member {
		late.SetPath(t.model.Path(from, t.self))
	}
	return conn, nil
}

func (m Model) quicOptions(swarm *identity.Swarm, self mbrb.Member, seed uint64) ([]libp2p.Option, error) {
	var own ownAddress
	paths := map[string]Path{}
	for from, member := range swarm.Members() {
		addr, _, err := quicreuse.FromQuicMultiaddr(member.Addrs[0])
		if err != nil {
			return nil, err
		}
		if paths[addr.String()] = m.Path(mbrb.Member(from), self); mbrb.Member(from) == self {
			own = ownAddress(addr.IP)
		}
	}
	return []libp2p.Option{
		libp2p.Transport(quic.NewTransport),
		libp2p.QUICReuse(quicreuse.NewConnManager,
			quicreuse.OverrideSourceIPSelector(func() (quicreuse.SourceIPSelector, error) { return own, nil }),
			quicreuse.OverrideListenUDP(func(network string, addr *net.UDPAddr) (net.PacketConn, error) {
				socket, err := net.ListenUDP(network, &net.UDPAddr{IP: net.IP(own), Port: addr.Port})
				if err != nil {
					return nil, err
				}
				if !m.holdsPackets() && m.Uplink == 0 {
					return socket, nil
				}
				return shapeDatagrams(socket, m.Uplink, paths, seed), nil
			})),
	}, nil
}

// ownAddress has QUIC dial from the socket that it listens on, by which peers know the member.
type ownAddress net.IP

func (a ownAddress) PreferredSourceIPForDestination(*net.UDPAddr) (net.IP, error) {
	return net.IP(a), nil
}
