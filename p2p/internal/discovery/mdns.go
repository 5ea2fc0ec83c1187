package discovery

import (
	"context"
	"crypto/rand"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/zeroconf/v2"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/hosting"
)

// These are as in libp2p's mDNS, whose own service needs both IP versions and cannot be closed
// without them.
const (
	mdnsDomain = "local"
	mdnsPrefix = "dnsaddr="
	mdnsPort   = 4001 // the format wants one, and only the text is read
)

// runMDNS starts anew when the addresses change, and from time to time while a member is missing,
// since zeroconf reads the interfaces once and asks ever more rarely.
func (s *Service) runMDNS() {
	// A service's name has at most 15 characters.
	name := "_mbrb-" + s.host.swarm.String()[:10] + "._udp"
	for s.ctx.Err() == nil {
		addrs, since := s.interfaceAddrs(), time.Now()
		ctx, cancel := context.WithCancel(s.ctx)
		var workers sync.WaitGroup
		workers.Go(func() { s.noteMDNS(s.advertiseAndBrowse(ctx, name, addrs)) })
		for wait.Sleep(s.ctx, upkeepInterval) && slices.EqualFunc(addrs, s.interfaceAddrs(), ma.Multiaddr.Equal) {
			if time.Since(since) > maxRetryDelay && (s.MDNSFailure() != nil || !s.hasEnoughMembers()) {
				break
			}
		}
		cancel()
		workers.Wait()
	}
}

func (s *Service) noteMDNS(err error) {
	if before := s.mdnsFailure.Swap(&err); err != nil && (before == nil || *before == nil) {
		log.Warnw("mDNS cannot start, and will keep trying", "cause", err)
	}
}

// MDNSFailure returns why mDNS could not start the last time, or nil.
func (s *Service) MDNSFailure() error {
	if err := s.mdnsFailure.Load(); err != nil {
		return *err
	}
	return nil
}

// advertiseAndBrowse runs until ctx ends, or neither IP version works.
func (s *Service) advertiseAndBrowse(ctx context.Context, name string, addrs []ma.Multiaddr) error {
	var texts, ips []string
	for _, addr := range addrs {
		if ip, err := manet.ToIP(addr); err == nil && hosting.RouteOf(addr) != hosting.Relay {
			texts, ips = append(texts, mdnsPrefix+addr.String()+"/p2p/"+s.host.ID().String()), append(ips, ip.String())
		}
	}
	if len(ips) > 0 { // a node that listens nowhere can still find others
		instance := strings.ToLower(rand.Text())
		server, err := zeroconf.RegisterProxy(instance, name, mdnsDomain, mdnsPort, instance, ips[:1], texts, nil)
		if err != nil {
			return err
		}
		defer server.Shutdown()
	}
	s.noteMDNS(nil)
	var browsers sync.WaitGroup
	var v4, v6 error
	browsers.Go(func() { v4 = s.browse(ctx, name, zeroconf.IPv4) })
	browsers.Go(func() { v6 = s.browse(ctx, name, zeroconf.IPv6) })
	if browsers.Wait(); v6 == nil || ctx.Err() != nil {
		return nil
	}
	return v4
}

// browse saves addresses that nobody has signed. It cancels no dial, since anyone on the local
// network could then keep a dial from finishing.
func (s *Service) browse(ctx context.Context, name string, version zeroconf.IPType) error {
	entries, ended := make(chan *zeroconf.ServiceEntry), make(chan error)
	go func() { ended <- zeroconf.Browse(ctx, name, mdnsDomain, entries, zeroconf.SelectIPTraffic(version)) }()
	for {
		select {
		case err := <-ended:
			return err
		case entry, open := <-entries:
			if !open {
				return <-ended
			}
			for _, info := range advertised(entry.Text) {
				s.book.noteNearby(info)
			}
		}
	}
}

func advertised(texts []string) []peer.AddrInfo {
	var addrs []ma.Multiaddr
	for _, text := range texts {
		if addr, err := ma.NewMultiaddr(strings.TrimPrefix(text, mdnsPrefix)); err == nil {
			addrs = append(addrs, addr)
		}
	}
	infos, _ := peer.AddrInfosFromP2pAddrs(addrs...)
	return infos
}

// interfaceAddrs reads the interfaces on every call. libp2p keeps them for a minute, and a
// laptop's sleep does not count toward it.
func (s *Service) interfaceAddrs() []ma.Multiaddr {
	addrs, _ := manet.ResolveUnspecifiedAddresses(s.host.Network().ListenAddresses(), nil)
	return ma.Unique(addrs)
}
