package p2p_test

import (
	"bufio"
	"errors"
	"io"
	"net"
	"strings"
	"sync"
	"testing"

	logging "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/p2p"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/hosting"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/link"
)

// memberHost returns a host with a member's key, listening on loopback.
func (s *testSwarm) memberHost(i int) host.Host {
	h, err := hosting.New(hosting.Config{Key: s.configs[i].Key, Listen: loopback})
	must(s.t, err)
	s.t.Cleanup(func() { _ = h.Close() })
	return h
}

func TestMembersThatStartInTheSameInstantMesh(t *testing.T) {
	for range 3 {
		s := newSwarm(t, 6, 1)
		for i := range s.configs {
			s.configs[i].Host, s.configs[i].Listen = s.memberHost(i), nil
			for j := range s.configs {
				s.configs[j].Peers = append(s.configs[j].Peers, *host.InfoFromHost(s.configs[i].Host))
			}
		}
		// The node staggers its own dials, so these force the collisions.
		var all sync.WaitGroup
		for i, config := range s.configs {
			all.Go(func() {
				var err error
				if s.nodes[i], err = p2p.Open(s.ctx, config); err != nil {
					t.Error(err)
				}
			})
			for _, other := range config.Peers {
				all.Go(func() { _ = config.Host.Connect(s.ctx, other) })
			}
		}
		all.Wait()
		s.awaitMesh()
		s.broadcast(0, "together")
		s.stop(0, 1, 2, 3, 4, 5)
	}
}

func TestAPortThatIsTakenIsNamed(t *testing.T) {
	s := newSwarm(t, 2, 0)
	s.start(0)
	byANode := addrsOf(t, s.nodes[0])[0].Addrs[0]
	socket, err := net.ListenPacket("udp4", "127.0.0.1:0")
	must(t, err)
	defer socket.Close()
	udp, err := manet.FromNetAddr(socket.LocalAddr())
	must(t, err)

	for want, taken := range map[string]ma.Multiaddr{
		"TCP port " + byANode[1].Value(): byANode,
		"UDP port " + udp[1].Value():     udp.Encapsulate(ma.StringCast("/quic-v1")),
		"give an IP address":             ma.StringCast("/ip4/127.0.0.1/udp/0"),
	} {
		s.configs[1].Listen = []ma.Multiaddr{loopback[0], taken}
		if _, err := p2p.Open(s.ctx, s.configs[1]); !errors.Is(err, p2p.ErrListen) || !strings.Contains(err.Error(), want) {
			t.Errorf("listening on %s gave %v, want %q", taken, err, want)
		}
	}
}

func TestMembersMeetOverEachTransportAndIPVersion(t *testing.T) {
	for addr, transport := range map[string]string{
		"/ip4/127.0.0.1/udp/0/quic-v1": "quic",
		"/ip6/::1/udp/0/quic-v1":       "quic",
		"/ip6/::1/tcp/0":               "tcp",
	} {
		t.Run(addr, func(t *testing.T) {
			if strings.HasPrefix(addr, "/ip6") {
				probe, err := net.Listen("tcp6", "[::1]:0")
				if err != nil {
					t.Skip("this machine has no IPv6 loopback")
				}
				must(t, probe.Close())
			}
			s := newSwarm(t, 2, 0)
			for i := range s.configs {
				s.configs[i].Listen = []ma.Multiaddr{ma.StringCast(addr)}
			}
			s.startAll().awaitTransport(0, 1, transport)
			s.broadcast(0, "hello")
		})
	}
}

// linkLog collects the links' warnings until the test ends.
func linkLog(t *testing.T) (contains func(string) bool) {
	must(t, logging.SetLogLevel("mbrb/link", "warn"))
	pipe := logging.NewPipeReader()
	var mutex sync.Mutex
	var lines strings.Builder
	var reader sync.WaitGroup
	reader.Go(func() {
		for scanner := bufio.NewScanner(pipe); scanner.Scan(); {
			mutex.Lock()
			lines.Write(scanner.Bytes())
			mutex.Unlock()
		}
	})
	t.Cleanup(func() {
		_ = pipe.Close()
		reader.Wait()
		must(t, logging.SetLogLevel("mbrb/link", "error"))
	})
	return func(text string) bool {
		mutex.Lock()
		defer mutex.Unlock()
		return strings.Contains(lines.String(), text)
	}
}

func (s *testSwarm) awaitComplaint(member int, logged func(string) bool, text string) {
	s.t.Helper()
	testenv.Wait(s.t, "status and the log to say: "+text, func() bool {
		return strings.Contains(strings.Join(s.nodes[member].Status().Warnings, "\n"), text) && logged(text)
	})
	if reachable := s.nodes[member].Status().Reachable; reachable != 1 {
		s.t.Errorf("member %d counts %d members in reach", member, reachable)
	}
}

func TestBothSidesNameAWrongSwarmFile(t *testing.T) {
	logged, s := linkLog(t), newSwarm(t, 2, 0)
	other, err := identity.NewSwarm("another", 0, 0, s.swarm.Members())
	must(t, err)
	s.configs[1].Swarm = other
	s.start(0, 1)
	s.awaitComplaint(0, logged, "another swarm file: its swarm ID is "+other.ID().String())
	s.awaitComplaint(1, logged, "another swarm file: its swarm ID is "+s.swarm.ID().String())
}

func TestAnotherVersionIsNamedAndTold(t *testing.T) {
	logged, s := linkLog(t), newSwarm(t, 3, 0)
	s.start(0)
	node := addrsOf(t, s.nodes[0])[0]

	newerHello := s.memberHost(1)
	must(t, newerHello.Connect(s.ctx, node))
	stream, err := newerHello.NewStream(s.ctx, node.ID, link.BundleProtocol)
	must(t, err)
	_, err = stream.Write(wire.Append(nil, wire.Frame{Hello: &wire.Hello{Version: 2, Swarm: s.swarm.ID()}}))
	must(t, err)
	if f, err := wire.Read(bufio.NewReader(stream), wire.MaxHello); err != nil || f.Hello.Version != wire.Version {
		t.Errorf("the newer side was told %+v, %v", f, err)
	}
	s.awaitComplaint(0, logged, "speaks protocol version 2")

	newerProtocol := s.memberHost(2)
	newerProtocol.SetStreamHandler("/mbrb/bundle/2.0.0", func(stream network.Stream) { _, _ = io.Copy(io.Discard, stream) })
	must(t, newerProtocol.Connect(s.ctx, node))
	s.awaitComplaint(0, logged, "/mbrb/bundle/2.0.0")
}
