package bench

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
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
)

// network is n hosts in a full mesh, in the order of their peer IDs.
type network struct {
	hosts []host.Host
	delay time.Duration
	bytes atomic.Uint64
}

func newNetwork(ctx context.Context, c Config) (_ *network, err error) {
	n := &network{delay: c.LinkDelay}
	defer func() {
		if err != nil {
			_ = n.close()
		}
	}()
	for range c.Params.N {
		key, _, err := crypto.GenerateEd25519Key(nil)
		if err != nil {
			return nil, err
		}
		h, err := libp2p.New(
			libp2p.Identity(key),
			libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"),
			libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport()),
			libp2p.Security(tls.ID, n.newTLS),
			libp2p.ResourceManager(&libp2pnet.NullResourceManager{}),
			libp2p.DisableRelay(),
			libp2p.DisableMetrics(),
		)
		if err != nil {
			return nil, err
		}
		n.hosts = append(n.hosts, h)
	}
	slices.SortFunc(n.hosts, func(a, b host.Host) int { return strings.Compare(string(a.ID()), string(b.ID())) })
	var dials errgroup.Group
	for i, h := range n.hosts {
		for _, other := range n.hosts[:i] {
			dials.Go(func() error { return h.Connect(ctx, peer.AddrInfo{ID: other.ID(), Addrs: other.Addrs()}) })
		}
		if err := dials.Wait(); err != nil {
			return nil, fmt.Errorf("connecting the hosts: %w", err)
		}
	}
	return n, nil
}

func (n *network) close() (err error) {
	for _, h := range n.hosts {
		err = errors.Join(err, h.Close())
	}
	return err
}

// meteredTLS counts and delays the bytes on the socket beneath TLS. It wraps
// only the dialler's end of a connection, which sees both directions.
type meteredTLS struct {
	sec.SecureTransport
	network *network
}

func (n *network) newTLS(id protocol.ID, key crypto.PrivKey, muxers []upgrader.StreamMuxer) (meteredTLS, error) {
	transport, err := tls.New(id, key, muxers)
	return meteredTLS{transport, n}, err
}

func (t meteredTLS) SecureOutbound(ctx context.Context, socket net.Conn, id peer.ID) (sec.SecureConn, error) {
	if t.network.delay > 0 {
		socket = delay(socket, t.network.delay)
	}
	return t.SecureTransport.SecureOutbound(ctx, countedConn{socket, &t.network.bytes}, id)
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
