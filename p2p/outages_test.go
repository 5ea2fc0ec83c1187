package p2p_test

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	ma "github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/hosting"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/link"
)

// forbidDials makes every dial of a member's next run time out at once.
func (v *virtualSwarm) forbidDials(i int) {
	v.hooks[i].Host = append(v.hooks[i].Host, libp2p.WithDialTimeout(time.Nanosecond))
}

func (v *virtualSwarm) useResolver(i int, resolver network.MultiaddrDNSResolver) {
	v.hooks[i].Resolver = resolver
	v.hooks[i].Host = append(v.hooks[i].Host, libp2p.MultiaddrResolver(resolver))
}

// bareHost returns a stranger's host on a machine of its own.
func (v *virtualSwarm) bareHost() host.Host {
	i := v.addStranger()
	v.attach(i)
	h, err := hosting.New(hosting.Config{Key: v.configs[i].Key, Listen: v.configs[i].Listen, Options: v.hooks[i].Host})
	must(v.t, err)
	v.t.Cleanup(func() { _ = h.Close() })
	return h
}

func TestOneKnownAddressAndThenNoneIsEnough(t *testing.T) {
	inVirtualTime(t, 7, 2, func(t *testing.T, v *virtualSwarm) {
		v.start(0)
		for i := 1; i < 7; i++ {
			v.configs[i].Peers = addrsOf(t, v.nodes[0])
		}
		v.within(2*time.Second, "the first mesh", func() { v.start(1, 2, 3, 4, 5, 6); v.awaitMesh() })

		v.stop(0, 1, 2, 3, 4, 5, 6)
		for i := range v.configs {
			v.configs[i].Peers = []peer.AddrInfo{}
		}
		v.within(2*time.Second, "a mesh from remembered addresses", func() { v.start(1, 2, 3, 4, 5, 6); v.awaitMesh() })
	})
}

func TestAMemberReturnsAfterTenMinutes(t *testing.T) {
	testenv.NeedLong(t)
	inVirtualTime(t, 4, 1, func(_ *testing.T, v *virtualSwarm) {
		v.startAll().stop(3)
		v.broadcast(0, "missed")
		time.Sleep(10 * time.Minute)
		v.within(2*time.Second, "catching up", func() { v.start(3); v.awaitMesh(); v.read(v.nodes[3], 1) })

		v.stop(3)
		time.Sleep(10 * time.Minute)
		v.forbidDials(3)
		v.within(10*time.Second, "reaching a member that cannot dial", func() { v.start(3); v.awaitMesh() })
	})
}

func TestAPeerThatVanishesIsShownGoneAndFoundOnItsNewPort(t *testing.T) {
	inVirtualTime(t, 4, 1, func(t *testing.T, v *virtualSwarm) {
		v.startAll()
		v.drop(isolating(3))
		v.within(10*time.Second, "noticing", func() { v.awaitTransport(0, 3, "") })
		v.drop(nil)
		v.awaitMesh()

		// This time it is back while the old connections still look alive.
		v.drop(isolating(3))
		v.stop(3, 2)
		v.drop(nil)
		v.configs[3].Listen = []ma.Multiaddr{virtualAddr(3, 4002)}
		v.within(3*time.Second, "a broadcast that needs its vote", func() { v.start(3); v.broadcast(0, "moved") })
		v.awaitTransport(0, 3, "quic")
		if addr := v.nodes[0].Status().Peers[2].Addr; addr != virtualAddr(3, 4002).String() {
			t.Errorf("the link runs to %s", addr)
		}
	})
}

func TestALongPartitionHealsWithoutTheBootstrapPeer(t *testing.T) {
	testenv.NeedLong(t)
	inVirtualTime(t, 4, 1, func(t *testing.T, v *virtualSwarm) {
		v.start(0)
		for i := 1; i < 4; i++ {
			v.configs[i].Peers = addrsOf(t, v.nodes[0])
		}
		v.start(1, 2, 3)
		v.awaitMesh()
		v.stop(0)
		v.drop(func(int, int) bool { return true })
		time.Sleep(20 * time.Minute)
		v.drop(nil)
		v.within(10*time.Second, "healing", v.awaitMesh)
		v.broadcast(1, "healed")
	})
}

// relisten moves a running member to another port.
func (v *virtualSwarm) relisten(i, from, to int) {
	ports := v.machines[i].host.Network().(*swarm.Swarm)
	must(v.t, ports.Listen(virtualAddr(i, to)))
	ports.ListenClose(virtualAddr(i, from))
}

func TestTheNewestAddressWins(t *testing.T) {
	inVirtualTime(t, 3, 0, func(t *testing.T, v *virtualSwarm) {
		// Member 2 cannot dial, and moves while member 1 is away.
		v.forbidDials(2)
		v.start(2, 0, 1)
		v.awaitMesh()
		v.stop(1)
		v.relisten(2, 4001, 4002)
		time.Sleep(5 * time.Second)
		v.configs[1].Peers = []peer.AddrInfo{}
		v.start(1)
		v.within(3*time.Second, "finding the new address", func() { v.awaitTransport(1, 2, "quic") })
		if addr := v.nodes[1].Status().Peers[1].Addr; addr != virtualAddr(2, 4002).String() {
			t.Errorf("the link runs to %s", addr)
		}
	})
}

func TestAnAnnouncedNameIsResolvedAgain(t *testing.T) {
	inVirtualTime(t, 2, 0, func(t *testing.T, v *virtualSwarm) {
		names := &movingName{}
		names.ip.Store(new(virtualIP(1)))
		resolver, err := madns.NewResolver(madns.WithDefaultResolver(names))
		must(t, err)
		v.useResolver(0, swarm.ResolverFromMaDNS{Resolver: resolver})
		v.configs[1].Announce = []ma.Multiaddr{ma.StringCast("/dns4/member.test/udp/4001/quic-v1")}
		v.forbidDials(1)
		v.start(1, 0)
		v.awaitMesh()

		// The key moves to a new machine, and the name follows it later.
		v.stop(1)
		spare := v.addStranger()
		v.attach(spare)
		v.configs[1].Listen, v.hooks[1], v.configs[1].Peers = v.configs[spare].Listen, v.hooks[spare], []peer.AddrInfo{}
		v.forbidDials(1)
		v.start(1)
		time.Sleep(time.Minute)
		v.awaitTransport(0, 1, "")
		names.ip.Store(new(virtualIP(spare)))
		v.within(10*time.Second, "following the name", v.awaitMesh)
	})
}

type movingName struct {
	madns.MockResolver
	ip atomic.Pointer[net.IP]
}

func (m *movingName) LookupIPAddr(context.Context, string) ([]net.IPAddr, error) {
	return []net.IPAddr{{IP: *m.ip.Load()}}, nil
}

func TestHundredsOfReconnectsLeakNothing(t *testing.T) {
	inVirtualTime(t, 2, 0, func(t *testing.T, v *virtualSwarm) {
		v.startAll()
		flap := func(times int) (goroutines, streams int) {
			for i := range times {
				must(t, v.machines[i%2].host.Network().ClosePeer(v.machines[1-i%2].host.ID()))
				v.broadcast(0, "again")
			}
			time.Sleep(time.Minute)
			for _, conn := range v.machines[0].host.Network().Conns() {
				streams += len(conn.GetStreams())
			}
			return runtime.NumGoroutine(), streams
		}
		goroutines, streams := flap(10)
		laterGoroutines, laterStreams := flap(200)
		if laterGoroutines > goroutines+30 || laterStreams > streams+4 {
			t.Errorf("goroutines went from %d to %d, and streams from %d to %d", goroutines, laterGoroutines, streams, laterStreams)
		}

		// Only gossip tells a connected peer of a new address.
		v.relisten(1, 4001, 4002)
		time.Sleep(10 * time.Second)
		v.stop(0, 1)
		v.forbidDials(1)
		v.configs[1].Listen = []ma.Multiaddr{virtualAddr(1, 4002)}
		v.configs[0].Peers, v.configs[1].Peers = []peer.AddrInfo{}, []peer.AddrInfo{}
		v.start(1, 0)
		v.awaitMesh()
	})
}

func TestAFrozenPeerSlowsNobody(t *testing.T) {
	testenv.NeedLong(t)
	inVirtualTime(t, 4, 1, func(t *testing.T, v *virtualSwarm) {
		var frozen atomic.Bool
		thaw := make(chan struct{})
		defer close(thaw)
		v.hooks[3].Inbound = func(mbrb.Member, wire.Frame) bool {
			if frozen.Load() {
				<-thaw
			}
			return true
		}
		var links engine.Links
		v.hooks[0].Machine = func(c replica.Config) (replica.Machine, error) {
			links = c.Links
			return replica.New(c)
		}
		v.startAll()
		backlog := 0
		load := func(messages int) time.Duration {
			start := time.Now()
			for range messages {
				v.broadcast(0, noise(0, 1<<20))
				state := links.State(3)
				backlog = max(backlog, state.Backlog+state.BulkBacklog+state.RelayBacklog)
			}
			return time.Since(start) / time.Duration(messages)
		}
		load(1) // QUIC's slow start
		before := load(3)
		frozen.Store(true)
		messages := 30
		if testing.Short() {
			messages = 4
		}
		if during := load(messages); during > before*10/9 {
			t.Errorf("a broadcast took %v, and %v beside a frozen peer", before, during)
		}
		if backlog == 0 || backlog > 24<<20 {
			t.Errorf("%d bytes waited for the frozen peer", backlog)
		}
		v.within(time.Second, "shutting down with blocked writes", func() { v.stop(0) })
	})
}

func TestManyStrangersDisplaceNoMember(t *testing.T) {
	inVirtualTime(t, 4, 1, func(t *testing.T, v *virtualSwarm) {
		v.start(0, 1, 2)
		v.awaitMesh()
		target := v.machines[0].host
		memberConns := target.Network().Conns()

		var offered atomic.Int64
		var dials sync.WaitGroup
		for range 140 {
			h := v.bareHost()
			h.SetStreamHandler(link.BundleProtocol, func(stream network.Stream) { offered.Add(1); _ = stream.Reset() })
			dials.Go(func() { _ = h.Connect(v.ctx, *host.InfoFromHost(target)) })
		}
		dials.Wait()
		time.Sleep(time.Second)
		if strangers := len(target.Network().Peers()) - 2; strangers != 128 {
			t.Errorf("%d strangers are connected, want the cap of 128", strangers)
		}
		v.within(2*time.Second, "a member's joining past the crowd", func() { v.start(3); v.awaitMesh() })

		time.Sleep(time.Minute)
		if strangers := len(target.Network().Peers()) - 3; strangers != 64 {
			t.Errorf("%d strangers are left after trimming, want 64", strangers)
		}
		if known := len(target.Peerstore().PeersWithAddrs()); known > 64+4 {
			t.Errorf("the addresses of %d peers are kept, though most strangers have left", known)
		}
		if slices.ContainsFunc(memberConns, network.Conn.IsClosed) {
			t.Error("a member's connection was closed")
		}

		h := v.bareHost()
		must(t, h.Connect(v.ctx, *host.InfoFromHost(target)))
		stream, err := h.NewStream(v.ctx, target.ID(), link.BundleProtocol)
		must(t, err)
		_, err = stream.Write(wire.Append(nil, wire.Frame{Hello: &wire.Hello{Version: wire.Version, Swarm: v.swarm.ID()}}))
		must(t, err)
		v.broadcast(0, "for members")
		reader := bufio.NewReader(stream)
		_, _ = wire.Read(reader, wire.MaxHello)
		if _, err := wire.Read(reader, wire.MaxFrame); !errors.Is(err, io.EOF) || offered.Load() > 0 {
			t.Errorf("after the hello a stranger read %v, and %d were offered a stream", err, offered.Load())
		}
		if _, err := client.Reserve(v.ctx, h, peer.AddrInfo{ID: target.ID()}); err == nil || !strings.Contains(err.Error(), "PERMISSION_DENIED") {
			t.Errorf("a stranger's request for a relay gave %v", err)
		}
	})
}

func TestAMemberRelaysWithoutCapsUntilADirectPathAppears(t *testing.T) {
	inVirtualTime(t, 4, 1, func(t *testing.T, v *virtualSwarm) {
		v.drop(func(from, to int) bool { return from+to == 3 && from != 0 && to != 0 })
		v.start(0, 1, 2)
		v.within(10*time.Second, "finding a relay", func() { v.awaitTransport(1, 2, "relay") })
		circuits := v.machines[1].host.Network().ConnsToPeer(v.machines[2].host.ID())
		v.broadcast(1, noise(1, 1<<20))
		time.Sleep(3 * time.Minute)
		if !slices.ContainsFunc(circuits, func(conn network.Conn) bool { return !conn.IsClosed() }) {
			t.Error("the relay cut the circuit")
		}
		if repaired := v.nodes[2].Status().Counters.Repaired; repaired > 0 {
			t.Error("the value did not come over the circuit")
		}

		v.drop(nil)
		v.within(40*time.Second, "leaving the relay", func() { v.awaitTransport(1, 2, "quic") })
		v.broadcast(1, "direct")
	})
}
