package discovery

import (
	"bytes"
	"slices"
	"testing"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	ma "github.com/multiformats/go-multiaddr"
	"go.uber.org/goleak"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/hosting"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/standing"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func keyOf(i int) crypto.PrivKey {
	key, _, err := crypto.GenerateEd25519Key(bytes.NewReader(bytes.Repeat([]byte{byte(i + 1)}, 32)))
	return must(key, err)
}

func idOf(i int) peer.ID { return must(peer.IDFromPrivateKey(keyOf(i))) }

func swarmOf(n int) *identity.Swarm {
	members := make([]identity.Member, n)
	for i := range members {
		members[i].ID = idOf(i)
	}
	return must(identity.NewSwarm("test", 0, 0, members))
}

func hostOf(t *testing.T, swarm *identity.Swarm, i int) host.Host {
	h := must(hosting.New(hosting.Config{Key: keyOf(i), Standing: firstStandings(swarm), Listen: []ma.Multiaddr{
		ma.StringCast("/ip4/127.0.0.1/tcp/0"), ma.StringCast("/ip4/127.0.0.1/udp/0/quic-v1"),
	}}))
	t.Cleanup(func() { _ = h.Close() })
	return h
}

func start(t *testing.T, swarm *identity.Swarm, h host.Host, peers ...host.Host) *Service {
	c := Config{Host: h, Standing: firstStandings(swarm)}
	for _, other := range peers {
		c.Peers = append(c.Peers, *host.InfoFromHost(other))
	}
	s := must(Start(c))
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func TestOneAddressIsEnoughForAMeshOverTCP(t *testing.T) {
	swarm := swarmOf(6)
	seed := hostOf(t, swarm, 0)
	services := []*Service{start(t, swarm, seed)}
	for i := 1; i < 6; i++ {
		services = append(services, start(t, swarm, hostOf(t, swarm, i), seed))
	}
	for _, s := range services {
		testenv.Wait(t, "a full mesh", s.hasEnoughMembers)
	}
	for _, conn := range seed.Network().Conns() {
		if routeOf(conn) != hosting.TCP {
			t.Errorf("connected over %s although TCP was known", conn.RemoteMultiaddr())
		}
	}
}

func TestCloseLeavesTheHostAsItWas(t *testing.T) {
	swarm := swarmOf(2)
	h, other := hostOf(t, swarm, 0), hostOf(t, swarm, 1)
	before := slices.Sorted(slices.Values(h.Mux().Protocols()))
	start(t, swarm, other)
	for range 2 {
		s := start(t, swarm, h, other)
		testenv.Wait(t, "the peer's subscription", func() bool { return len(s.records.ListPeers()) == 1 })
		if err := s.Close(); err != nil {
			t.Fatal(err)
		}
		if after := slices.Sorted(slices.Values(h.Mux().Protocols())); !slices.Equal(before, after) {
			t.Errorf("the host speaks %v, and spoke %v", after, before)
		}
		testenv.Wait(t, "the streams to end", func() bool {
			return len(h.Network().ConnsToPeer(other.ID())[0].GetStreams()) == 0
		})
	}
}

func TestCloseLeavesNoPeerProtectedOrTagged(t *testing.T) {
	swarm := swarmOf(2)
	h, other := hostOf(t, nil, 0), hostOf(t, swarm, 1) // made for a swarm, it would protect the members
	start(t, swarm, other)
	s := start(t, swarm, h, other)
	testenv.Wait(t, "the DHT to know the peer", func() bool { return s.dht.Load().RoutingTable().Size() == 1 })
	if err := s.Close(); err != nil {
		t.Fatal(err)
	}
	if manager := h.ConnManager(); manager.IsProtected(other.ID(), "") || len(manager.GetTagInfo(other.ID()).Tags) > 0 {
		t.Errorf("protected: %v, with the tags %v", manager.IsProtected(other.ID(), ""), manager.GetTagInfo(other.ID()).Tags)
	}
}

func TestTheDHTFindsAMemberThatSignsNoRecord(t *testing.T) {
	swarm := swarmOf(3)
	seed, quiet := hostOf(t, swarm, 0), hostOf(t, swarm, 1)
	start(t, swarm, seed, quiet)
	s := start(t, swarm, hostOf(t, swarm, 2), seed)
	testenv.Wait(t, "the lookup", s.hasEnoughMembers)
	want := Name(swarm.ID(), "/kad/1.0.0")
	if !slices.Contains(seed.Mux().Protocols(), protocol.ID(want)) {
		t.Errorf("the seed does not serve %s", want)
	}
}

func TestGossipRecoversFromAPeerThatFlaps(t *testing.T) {
	swarm := swarmOf(2)
	h, other := hostOf(t, swarm, 0), hostOf(t, swarm, 1)
	start(t, swarm, other)
	s := start(t, swarm, h, other)
	// Gossipsub reopens its stream four times by itself.
	for range 6 {
		testenv.Wait(t, "a new gossip stream", func() bool {
			for _, conn := range h.Network().ConnsToPeer(other.ID()) {
				for _, stream := range conn.GetStreams() {
					if stream.Stat().Direction == network.DirOutbound && string(stream.Protocol()) == Name(swarm.ID(), gossipProtocol) {
						return stream.Reset() == nil
					}
				}
			}
			return false
		})
	}
	testenv.Wait(t, "gossipsub to know the peer", func() bool { return len(s.gossip.ListPeers("")) == 1 })
}

func firstStandings(swarm *identity.Swarm) *standing.Current {
	if swarm == nil {
		return nil
	}
	var seats []peer.ID
	for _, member := range swarm.Members() {
		seats = append(seats, member.ID)
	}
	c := &standing.Current{}
	c.Store(standing.New(swarm, seats))
	return c
}
