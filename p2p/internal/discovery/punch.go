package discovery

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/transport"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"
	identifypb "github.com/libp2p/go-libp2p/p2p/protocol/identify/pb"
	"github.com/libp2p/go-msgio/pbio"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
	"github.com/multiformats/go-multistream"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/hosting"
)

// libp2p punches holes only from an address that a peer has seen, and a node
// that prefers TCP never shows anyone its UDP socket. So a member that needs a
// relay asks a public neighbour how that socket looks, and puts the answer in its
// record. The two keepers then dial each other: the first dial opens the hole,
// and the second comes through it.

const (
	// probeInterval is under the 30 s for which most NATs keep an idle mapping.
	probeInterval = 20 * time.Second
	probeTimeout  = 3 * time.Second
	maxIdentify   = 8 << 10
)

// probeMapping keeps the address outside the NAT up to date while any member is
// relayed.
func (s *Service) probeMapping() {
	for wait.Sleep(s.ctx, upkeepInterval) {
		if !slices.ContainsFunc(s.present(), func(id peer.ID) bool { return !s.direct(id) }) {
			continue
		}
		var mirrors []peer.AddrInfo
		for _, conn := range s.neighbours() {
			for _, addr := range s.host.Peerstore().Addrs(conn.RemotePeer()) {
				if isPublicQUIC(addr) && isPublic(conn) {
					mirrors = append(mirrors, peer.AddrInfo{ID: conn.RemotePeer(), Addrs: []ma.Multiaddr{addr}})
				}
			}
		}
		if len(mirrors) == 0 {
			continue
		}
		mirror := mirrors[rand.N(len(mirrors))]
		if seen, err := s.probe(mirror.ID, mirror.Addrs[0]); err != nil {
			log.Debugw("cannot learn the address outside the NAT", "peer", mirror.ID, "cause", err)
		} else if isPublicQUIC(seen) {
			s.mapped.Store(&seen)
			wait.Sleep(s.ctx, probeInterval)
		}
	}
}

func isPublicQUIC(addr ma.Multiaddr) bool {
	return len(addr) == 3 && hosting.RouteOf(addr) == hosting.QUIC && manet.IsPublicAddr(addr)
}

// probe dials past the host, which would only hand back the TCP connection.
func (s *Service) probe(id peer.ID, addr ma.Multiaddr) (ma.Multiaddr, error) {
	transports, ok := s.host.Network().(interface {
		TransportForDialing(ma.Multiaddr) transport.Transport
	})
	if !ok || transports.TransportForDialing(addr) == nil {
		return nil, errors.New("the host cannot dial " + addr.String())
	}
	ctx, cancel := context.WithTimeout(s.ctx, probeTimeout)
	defer cancel()
	conn, err := transports.TransportForDialing(addr).Dial(ctx, addr, id)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	stream, err := conn.OpenStream(ctx)
	if err != nil {
		return nil, err
	}
	if err := multistream.SelectProtoOrFail(identify.ID, stream); err != nil {
		return nil, err
	}
	var answer identifypb.Identify
	if err := pbio.NewDelimitedReader(stream, maxIdentify).ReadMsg(&answer); err != nil {
		return nil, err
	}
	return ma.NewMultiaddrBytes(answer.GetObservedAddr())
}
