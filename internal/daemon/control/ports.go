package control

import (
	"net"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// listenChoices returns the sets of addresses to try, best first. There is at least one.
func (c *Config) listenChoices(lastBound []ma.Multiaddr) [][]ma.Multiaddr {
	asked, usual := c.Node.Listen, c.Node.Listen
	if len(asked) == 0 && c.DefaultListen {
		asked = defaultListen(ownAddrs(c.Node))
		usual = pairPorts(asked)
	}
	choices := [][]ma.Multiaddr{reusePorts(usual, slices.Concat(c.Preferred, lastBound)), reusePorts(usual, lastBound), asked}
	return slices.CompactFunc(choices, func(a, b []ma.Multiaddr) bool { return slices.EqualFunc(a, b, ma.Multiaddr.Equal) })
}

// ownAddrs returns the addresses that the swarm file gives the node.
func ownAddrs(config p2p.Config) []ma.Multiaddr {
	id, _ := peer.IDFromPrivateKey(config.Key) // Open reports a bad key
	if place, member := config.Swarm.Index(id); member {
		return config.Swarm.Member(place).Addrs
	}
	return nil
}

// defaultListen returns TCP and QUIC addresses to listen on, with the ports of
// the listed ones. They are on every interface, unless all the listed ones are
// on loopback.
func defaultListen(listed []ma.Multiaddr) (listen []ma.Multiaddr) {
	var transports []ma.Multiaddr
	for _, anyPort := range parseAddrs([]string{"/tcp/0", "/udp/0/quic-v1"}) {
		found := len(transports)
		for _, addr := range listed {
			if withoutPort(addr[1:]).Equal(anyPort) {
				transports = append(transports, addr[1:])
			}
		}
		if len(transports) == found {
			transports = append(transports, anyPort)
		}
	}
	hosts := []ma.Multiaddr{manet.IP4Unspecified}
	if len(listed) > 0 && !slices.ContainsFunc(listed, notLoopback) {
		hosts = nil
		for _, addr := range listed {
			hosts = append(hosts, addr[:1])
		}
	} else if hasIPv6() {
		hosts = append(hosts, manet.IP6Unspecified)
	}
	for _, host := range hosts {
		for _, transport := range transports {
			listen = append(listen, slices.Concat(host, transport))
		}
	}
	return ma.Unique(listen)
}

// pairPorts gives an address with port 0 the number that the other transport has, so that one
// rule in a firewall serves both.
func pairPorts(listen []ma.Multiaddr) []ma.Multiaddr {
	var twins []ma.Multiaddr
	for _, addr := range listen {
		twins = append(twins, slices.Concat(addr[:1], ma.StringCast("/tcp/"+addr[1].Value())), slices.Concat(addr[:1], ma.StringCast("/udp/"+addr[1].Value()+"/quic-v1")))
	}
	return reusePorts(listen, twins)
}

func notLoopback(addr ma.Multiaddr) bool { return !manet.IsIPLoopback(addr) }

func hasIPv6() bool {
	probe, err := net.ListenPacket("udp6", "[::1]:0")
	return err == nil && probe.Close() == nil
}

// reusePorts puts addresses that were bound before in place of those with port 0.
func reusePorts(listen, bound []ma.Multiaddr) []ma.Multiaddr {
	listen = slices.Clone(listen)
	for _, before := range bound {
		if i := slices.IndexFunc(listen, withoutPort(before).Equal); i >= 0 && !ma.Contains(listen, before) {
			listen[i] = before
		}
	}
	return listen
}

func withoutPort(addr ma.Multiaddr) ma.Multiaddr {
	addr = slices.Clone(addr)
	for i, part := range addr {
		if part.Code() == ma.P_TCP || part.Code() == ma.P_UDP {
			addr[i] = ma.StringCast("/" + part.Protocol().Name + "/0")[0]
		}
	}
	return addr
}

// parseAddrs reads addresses that a multiaddr printed, and drops any /p2p/ID.
func parseAddrs(texts []string) (addrs []ma.Multiaddr) {
	for _, text := range texts {
		if addr, err := ma.NewMultiaddr(text); err == nil {
			addr, _ = peer.SplitAddr(addr)
			addrs = append(addrs, addr)
		}
	}
	return addrs
}
