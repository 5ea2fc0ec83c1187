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
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	ma "github.com/multiformats/go-multiaddr"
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
	dialer := func(ma.Multiaddr) (tcp.ContextDialer, error) { return n, nil }
	for range c.Params.N {
		key, _, err := crypto.GenerateEd25519Key(nil)
		if err != nil {
			return nil, err
		}
		h, err := libp2p.New(
			libp2p.Identity(key),
			libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"),
			libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport(), tcp.WithDialerForAddr(dialer)),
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

// DialContext wraps the dialler's end of a connection, which sees both ways.
func (n *network) DialContext(ctx context.Context, kind, address string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, kind, address)
	if err != nil {
		return nil, err
	}
	socket := conn.(*net.TCPConn)
	if n.delay > 0 {
		conn = delay(socket, n.delay)
	}
	return countedConn{socket, conn, &n.bytes}, nil
}

// countedConn keeps the socket's options, which libp2p sets, and passes its
// bytes through stream.
type countedConn struct {
	*net.TCPConn
	stream net.Conn
	bytes  *atomic.Uint64
}

func (c countedConn) Read(p []byte) (int, error) {
	n, err := c.stream.Read(p)
	c.bytes.Add(uint64(n))
	return n, err
}

func (c countedConn) Write(p []byte) (int, error) {
	n, err := c.stream.Write(p)
	c.bytes.Add(uint64(n))
	return n, err
}

func (c countedConn) Close() error { return c.stream.Close() }
