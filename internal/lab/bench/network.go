package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	libp2pnet "github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/p2p/net/upgrader"
	tls "github.com/libp2p/go-libp2p/p2p/security/tls"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"golang.org/x/sync/errgroup"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/netmodel"
)

// network is this process's part of n hosts in a full mesh. Hosts are in the
// order of their peer IDs.
type network struct {
	peers []peer.AddrInfo // all n
	local []*localHost
	delay time.Duration
	bytes atomic.Uint64
}

type localHost struct {
	host.Host
	index  int              // among the peers
	uplink *netmodel.Uplink // nil without a cap
}

func (h *localHost) address() peer.AddrInfo { return peer.AddrInfo{ID: h.ID(), Addrs: h.Addrs()} }

// listen starts this process's hosts.
func listen(c Config, hosts int) (_ *network, err error) {
	n := &network{delay: c.LinkDelay}
	defer func() {
		if err != nil {
			_ = n.close()
		}
	}()
	for range hosts {
		key, _, err := crypto.GenerateEd25519Key(nil)
		if err != nil {
			return nil, err
		}
		h := &localHost{}
		if c.Uplink > 0 {
			h.uplink = netmodel.NewUplink(c.Uplink)
		}
		h.Host, err = libp2p.New(
			libp2p.Identity(key),
			libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"),
			libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport()),
			libp2p.Security(tls.ID, func(id protocol.ID, key crypto.PrivKey, muxers []upgrader.StreamMuxer) (meteredTLS, error) {
				transport, err := tls.New(id, key, muxers)
				return meteredTLS{transport, n, h.uplink}, err
			}),
			libp2p.ResourceManager(&libp2pnet.NullResourceManager{}),
			libp2p.DisableRelay(),
			libp2p.DisableMetrics(),
		)
		if err != nil {
			return nil, err
		}
		n.local = append(n.local, h)
	}
	slices.SortFunc(n.local, func(a, b *localHost) int { return cmp.Compare(a.ID(), b.ID()) })
	return n, nil
}

// addresses returns those of the local hosts.
func (n *network) addresses() (addresses []peer.AddrInfo) {
	for _, h := range n.local {
		addresses = append(addresses, h.address())
	}
	return addresses
}

// connect has each local host dial the peers that come before it.
func (n *network) connect(ctx context.Context, peers []peer.AddrInfo) error {
	n.peers = peers
	for _, h := range n.local {
		h.index = slices.IndexFunc(peers, func(p peer.AddrInfo) bool { return p.ID == h.ID() })
		var dials errgroup.Group
		for _, other := range peers[:h.index] {
			dials.Go(func() error { return h.Connect(ctx, other) })
		}
		if err := dials.Wait(); err != nil {
			return fmt.Errorf("connecting the hosts: %w", err)
		}
	}
	return nil
}

func (n *network) close() (err error) {
	for _, h := range n.local {
		err = errors.Join(err, h.Close())
	}
	return err
}

// meteredTLS caps, counts and delays the bytes on the socket beneath TLS. Each
// end of a connection caps what it sends and delays what it reads. Only the
// dialler's end counts, since it sees both directions.
type meteredTLS struct {
	sec.SecureTransport
	network *network
	uplink  *netmodel.Uplink
}

func (t meteredTLS) SecureInbound(ctx context.Context, socket net.Conn, id peer.ID) (sec.SecureConn, error) {
	return t.SecureTransport.SecureInbound(ctx, t.shape(socket), id)
}

func (t meteredTLS) SecureOutbound(ctx context.Context, socket net.Conn, id peer.ID) (sec.SecureConn, error) {
	return t.SecureTransport.SecureOutbound(ctx, countedConn{t.shape(socket), &t.network.bytes}, id)
}

func (t meteredTLS) shape(socket net.Conn) net.Conn {
	if t.network.delay > 0 {
		socket = netmodel.Delay(socket, netmodel.Path{Delay: t.network.delay}, 0)
	}
	if t.uplink != nil {
		socket = t.uplink.Shape(socket)
	}
	return socket
}

type countedConn struct {
	net.Conn
	bytes *atomic.Uint64
}

func (c countedConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.bytes.Add(uint64(n))
	return n, err
}

func (c countedConn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	c.bytes.Add(uint64(n))
	return n, err
}
