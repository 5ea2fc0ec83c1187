// Package hosting makes the libp2p host of a node that was not given one.
package hosting

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/connmgr"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	tls "github.com/libp2p/go-libp2p/p2p/security/tls"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/standing"
)

// Config describes a host.
type Config struct {
	Key      crypto.PrivKey
	Standing *standing.Current // nil while the swarm file is still to be fetched

	// Listen lists the addresses to bind. Announce, if set, is what peers are
	// told in their place.
	Listen, Announce []ma.Multiaddr

	// MembersOnly refuses strangers, and Gate whoever it returns false for.
	MembersOnly bool
	Gate        func(peer.ID) bool

	// Options come first. Transports, security or a resource manager among them
	// replace the usual ones.
	Options []libp2p.Option
}

// New returns a host that listens on every address of c.Listen, or an error
// that wraps [ErrListen].
func New(c Config) (host.Host, error) {
	members := 0
	if c.Standing != nil {
		members = c.Standing.Load().Swarm.Params().N
	}
	options := append(slices.Clone(c.Options),
		dialTimeouts(timing.Slowed(DialTimeout, members)),
		libp2p.Identity(c.Key),
		transports,
		security,
		libp2p.Muxer(yamux.ID, yamux.DefaultTransport),
		libp2p.EnableRelay(),
		libp2p.EnableHolePunching(),
		libp2p.SwarmOpts(swarm.WithDialRanker(rank)),
		// These counters would take the failed dials to an absent member to mean
		// that UDP or IPv6 is broken for every peer.
		libp2p.UDPBlackHoleSuccessCounter(nil),
		libp2p.IPv6BlackHoleSuccessCounter(nil),
		libp2p.ConnectionGater(gater(func(id peer.ID) bool {
			return (!c.MembersOnly || c.Standing.Of(id) != standing.Stranger) && (c.Gate == nil || c.Gate(id))
		})),
		libp2p.UserAgent("mbrb"),
		libp2p.DisableMetrics(),
		managers(members, c.Standing),
	)
	if len(c.Announce) > 0 {
		announce := make([]ma.Multiaddr, len(c.Announce))
		for i, addr := range c.Announce {
			announce[i], _ = peer.SplitAddr(addr)
			if len(announce[i]) == 0 {
				return nil, fmt.Errorf("cannot announce %s: give a host and a port, as in /dns/example.org/tcp/4001", addr)
			}
		}
		options = append(options, libp2p.AddrsFactory(func([]ma.Multiaddr) []ma.Multiaddr { return slices.Clone(announce) }))
	}
	h, err := libp2p.New(options...)
	if err != nil {
		return nil, fmt.Errorf("start libp2p: %w", err)
	}
	// The peerstore would keep a stranger's addresses for 15 minutes, and once it
	// is full it takes no member's either.
	h.Network().Notify(&network.NotifyBundle{DisconnectedF: func(net network.Network, conn network.Conn) {
		if id := conn.RemotePeer(); !c.Standing.InMesh(id) && len(net.ConnsToPeer(id)) == 0 {
			h.Peerstore().ClearAddrs(id)
		}
	}})
	if err := listen(h, c.Listen); err != nil {
		return nil, errors.Join(err, h.Close())
	}
	return h, nil
}

func transports(c *libp2p.Config) error {
	switch {
	case c.Transports != nil:
		return nil
	case c.QUICReuse != nil: // a simulated network, which has no TCP
		return c.Apply(libp2p.Transport(quic.NewTransport))
	}
	// With SO_REUSEPORT two nodes can bind one port without an error, and two
	// that dial each other at once get one socket on which both handshake as
	// clients.
	return c.Apply(libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport()), libp2p.Transport(quic.NewTransport))
}

func security(c *libp2p.Config) error {
	if c.SecurityTransports != nil {
		return nil
	}
	// TLS settles the muxer inside its handshake and has hardware AES.
	return c.Apply(libp2p.Security(tls.ID, tls.New), libp2p.Security(noise.ID, noise.New))
}

func dialTimeouts(timeout time.Duration) libp2p.Option {
	return func(c *libp2p.Config) error {
		c.DialTimeout = cmp.Or(c.DialTimeout, timeout)
		return c.Apply(libp2p.SwarmOpts(swarm.WithDialTimeoutLocal(timeout)))
	}
}

func managers(members int, peers *standing.Current) libp2p.Option {
	return func(c *libp2p.Config) error {
		trimmer, err := connmgr.NewConnManager(strangersKept, strangersTrimmed, connmgr.WithGracePeriod(trimGrace))
		if err != nil {
			return err
		}
		c.ConnManager = trimmer
		if c.ResourceManager == nil {
			c.ResourceManager, err = newSplitManager(members, peers.InMesh)
		}
		return err
	}
}

// rank gives TCP a head start, since it moves about three times the bytes of
// QUIC, and leaves relays for last.
func rank(addrs []ma.Multiaddr) []network.AddrDelay {
	ranked := make([]network.AddrDelay, len(addrs))
	for i, addr := range addrs {
		ranked[i] = network.AddrDelay{Addr: addr, Delay: time.Duration(RouteOf(addr)) * RouteDelay}
	}
	return ranked
}
