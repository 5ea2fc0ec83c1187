package discovery

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"
	identifypb "github.com/libp2p/go-libp2p/p2p/protocol/identify/pb"
	"github.com/libp2p/go-msgio/pbio"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
	"github.com/multiformats/go-multistream"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/dialing"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/hosting"
)

// libp2p punches holes only from an address that a peer has seen, and a node
// that prefers TCP never uses its UDP socket. So a member that needs a relay
// asks a public neighbour which address that socket has outside the NAT, and
// puts the answer in its record. The two members then dial each other: the
// first dial opens the hole, and the second comes through it.

// trackMapping keeps the address outside the NAT up to date while any member is
// relayed.
func (s *Service) trackMapping() {
	for wait.Sleep(s.ctx, upkeepInterval) {
		if !slices.ContainsFunc(s.connectedMembers(), func(id peer.ID) bool { return !s.direct(id) }) {
			continue
		}
		var candidates []peer.AddrInfo
		for _, conn := range s.neighbours() {
			for _, addr := range s.host.Peerstore().Addrs(conn.RemotePeer()) {
				if isPublicQUIC(addr) && isPublic(conn) {
					candidates = append(candidates, peer.AddrInfo{ID: conn.RemotePeer(), Addrs: []ma.Multiaddr{addr}})
				}
			}
		}
		if len(candidates) == 0 {
			continue
		}
		chosen := candidates[rand.N(len(candidates))]
		if seen, err := s.askObservedAddr(chosen.ID, chosen.Addrs[0]); err != nil {
			log.Debugw("cannot learn the address outside the NAT", "peer", chosen.ID, "cause", err)
		} else if isPublicQUIC(seen) {
			s.mapped.Store(&seen)
			wait.Sleep(s.ctx, mappingInterval)
		}
	}
}

func isPublicQUIC(addr ma.Multiaddr) bool {
	return len(addr) == 3 && hosting.RouteOf(addr) == hosting.QUIC && manet.IsPublicAddr(addr)
}

// askObservedAddr asks a peer which address it sees this node at. It dials
// through the transport, since the host would return its TCP connection.
func (s *Service) askObservedAddr(id peer.ID, addr ma.Multiaddr) (ma.Multiaddr, error) {
	transport := dialing.Transport(s.host, addr)
	if transport == nil {
		return nil, errors.New("the host cannot dial " + addr.String())
	}
	ctx, cancel := context.WithTimeout(s.ctx, mappingTimeout)
	defer cancel()
	conn, err := transport.Dial(ctx, addr, id)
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
