package discovery

import (
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/proto"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/dialing"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/hosting"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/perhost"
)

// Every member relays for every other. A member that lacks a direct connection
// to some member reserves a place with all those it has one to, so any common
// neighbour can join the two, and nobody has to publish or trust a choice.

func (s *Service) startRelay() error {
	s.noteOwnersRelay()
	_, err := relays.Join(s.host.Host, s)
	return err
}

// A host can serve only one relay, so its swarms share it.
var relays = perhost.Service[*Service]{Start: func(h host.Host, swarms *perhost.Users[*Service]) (func() error, error) {
	const n = 4 * mbrb.MaxMembers // swarms may come and grow, and only their members are served
	service, err := relay.New(relayHost{h, swarms}, relay.WithACL(membersOnly{swarms}), relay.WithResources(relay.Resources{
		Limit:                 nil, // the default cuts a circuit after 2 minutes or 128 KiB
		ReservationTTL:        reservationLife,
		MaxReservations:       n,
		MaxReservationsPerIP:  n,
		MaxReservationsPerASN: n,
		MaxCircuits:           2 * mbrb.MaxMembers,
		BufferSize:            relayBuffer,
	}))
	if err != nil {
		return nil, err
	}
	return service.Close, nil
}}

// relayHost keeps the relay's handler under a name of its own. A host's owner may start a
// relay at any time, and under the usual name each would replace and remove the other's.
type relayHost struct {
	host.Host
	swarms *perhost.Users[*Service]
}

const ownRelay = "/mbrb"

func (h relayHost) SetStreamHandler(name protocol.ID, handle network.StreamHandler) {
	answers := func(asked protocol.ID) bool {
		return asked == name && !slices.ContainsFunc(h.swarms.All(), func(s *Service) bool { return s.ownerRelays.Load() })
	}
	h.SetStreamHandlerMatch(name+ownRelay, answers, func(stream network.Stream) {
		if slices.ContainsFunc(h.swarms.All(), func(s *Service) bool { return s.admits(stream.Conn().RemotePeer()) }) {
			handle(stream)
		} else {
			_ = stream.Reset()
		}
	})
}

func (h relayHost) RemoveStreamHandler(name protocol.ID) { h.Host.RemoveStreamHandler(name + ownRelay) }

// noteOwnersRelay gives way to the owner's relay.
func (s *Service) noteOwnersRelay() {
	s.ownerRelays.Store(slices.Contains(s.host.Mux().Protocols(), proto.ProtoIDv2Hop))
}

// membersOnly joins only two members of one swarm.
type membersOnly struct{ swarms *perhost.Users[*Service] }

func (m membersOnly) AllowReserve(id peer.ID, _ ma.Multiaddr) bool {
	return m.AllowConnect(id, nil, id)
}

func (m membersOnly) AllowConnect(from peer.ID, _ ma.Multiaddr, to peer.ID) bool {
	return slices.ContainsFunc(m.swarms.All(), func(s *Service) bool { return s.isMember(from) && s.isMember(to) })
}

// neighbours returns a direct connection to each member that has one.
func (s *Service) neighbours() []network.Conn {
	var conns []network.Conn
	for _, id := range s.connectedMembers() {
		all := s.host.Network().ConnsToPeer(id)
		if i := slices.IndexFunc(all, func(conn network.Conn) bool { return routeOf(conn) != hosting.Relay }); i >= 0 {
			conns = append(conns, all[i])
		}
	}
	return conns
}

func (s *Service) reserveRelays() {
	// A reservation ends with its connection.
	due := map[network.Conn]time.Time{}
	for wait.Sleep(s.ctx, upkeepInterval) {
		neighbours := s.neighbours()
		needed := s.member() && len(neighbours) < s.meshSize()-1
		next := make([]time.Time, len(neighbours))
		var requests sync.WaitGroup
		for i, conn := range neighbours {
			if next[i] = due[conn]; needed && time.Now().After(next[i]) {
				requests.Go(func() { next[i] = time.Now().Add(s.reserve(conn.RemotePeer())) })
			}
		}
		requests.Wait()
		clear(due)
		for i, conn := range neighbours {
			due[conn] = next[i]
		}
	}
}

// reserve returns how long to wait before asking that member again.
func (s *Service) reserve(id peer.ID) time.Duration {
	ctx, cancel := context.WithTimeout(s.ctx, reserveTimeout)
	defer cancel()
	if _, err := client.Reserve(ctx, cancelingHost{s.host}, peer.AddrInfo{ID: id}); err != nil {
		log.Debugw("no place at a relay", "peer", id, "cause", err)
		return maxRetryDelay
	}
	return renewInterval
}

// isPublic reports whether a connection shows its peer to be on the open internet.
func isPublic(conn network.Conn) bool {
	return conn.Stat().Direction == network.DirOutbound && manet.IsPublicAddr(conn.RemoteMultiaddr())
}

// circuits returns addresses through a few neighbours, who take turns. They include the last that
// worked, and one on the open internet if there is one.
func (p *peerDialer) circuits(round int) (all []dialing.Candidate) {
	neighbours := p.neighbours()
	if !p.member() || !p.isMember(p.id) || len(neighbours) == 0 {
		return nil
	}
	slices.SortFunc(neighbours, func(a, b network.Conn) int { return strings.Compare(string(a.RemotePeer()), string(b.RemotePeer())) })
	// Each member starts at its own place, so that they do not all ask the same ones.
	own, _ := p.swarm().Index(p.host.ID())
	turn := (max(int(own), 0) + round/relayCycle*relaysTried) % len(neighbours)
	neighbours = slices.Concat(neighbours[turn:], neighbours[:turn])
	public := slices.IndexFunc(neighbours, isPublic)
	for i, conn := range neighbours {
		if id := conn.RemotePeer(); i < relaysTried || i == public || id == p.relay {
			all = append(all, dialing.Candidate{Addr: ma.StringCast("/p2p/" + id.String() + "/p2p-circuit"), Worked: id == p.relay})
		}
	}
	return all
}
