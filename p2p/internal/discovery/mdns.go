package discovery

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/discovery/mdns"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
)

// runMDNS runs mDNS. libp2p's service reads the interfaces once and asks ever
// more rarely, so it is replaced when the addresses change, and from time to
// time while a member is missing.
func (s *Service) runMDNS() {
	// A service's name has at most 15 characters.
	name := "_mbrb-" + s.swarm.ID().String()[:10] + "._udp"
	for warned := false; s.ctx.Err() == nil; {
		addrs, since := s.interfaceAddrs(), time.Now()
		service := mdns.NewMdnsService(uncachedHost{s.host}, name, mdnsNotifee{s})
		err := service.Start()
		if err != nil && !warned {
			log.Warnw("mDNS cannot start, and will keep trying", "cause", err)
		}
		warned = err != nil
		for wait.Sleep(s.ctx, upkeepInterval) && slices.EqualFunc(addrs, s.interfaceAddrs(), ma.Multiaddr.Equal) {
			if time.Since(since) > maxRetryDelay && (err != nil || !s.hasEnoughMembers()) {
				break
			}
		}
		_ = service.Close()
	}
}

func (s *Service) interfaceAddrs() []ma.Multiaddr {
	addrs, _ := uncachedHost{s.host}.Network().InterfaceListenAddresses()
	return ma.Unique(addrs)
}

// uncachedHost is a host that reads its interfaces on every call. libp2p keeps
// them for a minute, and a laptop's sleep does not count toward it.
type uncachedHost struct{ host.Host }

func (h uncachedHost) Network() network.Network { return uncachedNetwork{h.Host.Network()} }

type uncachedNetwork struct{ network.Network }

func (n uncachedNetwork) InterfaceListenAddresses() ([]ma.Multiaddr, error) {
	return manet.ResolveUnspecifiedAddresses(n.ListenAddresses(), nil)
}

type mdnsNotifee struct{ *Service }

// HandlePeerFound saves addresses that nobody has signed. It cancels no dial,
// since anyone on the local network could then keep a dial from finishing.
func (n mdnsNotifee) HandlePeerFound(info peer.AddrInfo) { n.book.noteNearby(info) }
