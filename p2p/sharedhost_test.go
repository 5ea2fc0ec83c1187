package p2p_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/testhooks"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

func newHosts(t testing.TB, count int) (hosts []host.Host) {
	for range count {
		h, err := libp2p.New(libp2p.ListenAddrs(loopback...))
		must(t, err)
		t.Cleanup(func() { must(t, h.Close()) })
		hosts = append(hosts, h)
	}
	return hosts
}

// swarmOn makes a swarm whose nodes are numbered as the hosts are.
func swarmOn(t testing.TB, name string, hosts ...host.Host) *testSwarm {
	s := newSwarm(t, len(hosts), 0)
	var members []identity.Member
	for _, h := range hosts {
		members = append(members, identity.Member{ID: h.ID(), Addrs: h.Addrs()})
	}
	var err error
	s.swarm, err = identity.NewSwarm(name, 0, 0, members)
	must(t, err)
	for i, h := range hosts {
		s.configs[i], s.hooks[i] = p2p.Config{Host: h, Swarm: s.swarm, Dir: t.TempDir(), Peers: []peer.AddrInfo{}}, testhooks.Hooks{}
	}
	return s
}

func TestSwarmsOnOneHostOpenAndCloseByThemselves(t *testing.T) {
	hosts := newHosts(t, 3)
	first, second, third := swarmOn(t, "first", hosts...), swarmOn(t, "second", hosts...), swarmOn(t, "third", hosts[:2]...)
	all := []*testSwarm{first.startAll(), second.startAll(), third.startAll()}
	for _, s := range all {
		s.broadcast(0, s.swarm.Name())
	}
	for _, s := range all {
		s.wantTexts(1, s.swarm.Name())
	}

	connections := hosts[0].Network().ConnsToPeer(hosts[1].ID())
	first.stop(0)
	first.awaitMesh()
	first.broadcast(1, "without host 0")
	second.change(p2p.Change{Remove: []peer.ID{hosts[2].ID()}}, 0, 1)
	second.broadcast(0, "after a change")
	for _, s := range all {
		for _, node := range s.running() {
			if warnings := node.Status().Warnings; hasWarning(warnings, "another swarm") {
				t.Errorf("%s has the warnings %q", s.swarm.Name(), warnings)
			}
		}
	}
	first.start(0)
	first.wantTexts(0, "first", "without host 0")
	second.wantTexts(1, "second", "after a change")
	if now := hosts[0].Network().ConnsToPeer(hosts[1].ID()); !slices.Contains(now, connections[0]) {
		t.Error("the connection that the swarms share was closed")
	}

	for _, s := range all {
		s.stop(0)
	}
	if left := slices.DeleteFunc(hosts[0].Mux().Protocols(), func(p protocol.ID) bool { return !strings.Contains(string(p), "/mbrb") }); len(left) > 0 {
		t.Errorf("the host still has handlers for %q", left)
	}
}

func TestAHostRelaysWithinEachOfItsSwarmsOnly(t *testing.T) {
	hosts := newHosts(t, 5)
	relay := peer.AddrInfo{ID: hosts[0].ID(), Addrs: hosts[0].Addrs()}
	first, second := swarmOn(t, "first", hosts[:3]...), swarmOn(t, "second", hosts[0], hosts[3], hosts[4])
	first.start(0)
	second.start(0)
	for _, h := range hosts[1:] {
		testenv.Wait(t, "a place at the relay", func() bool {
			_, err := client.Reserve(first.ctx, h, relay)
			return err == nil
		})
	}
	through := []ma.Multiaddr{ma.StringCast(fmt.Sprintf("/p2p/%s/p2p-circuit", relay.ID))}
	join := func(from, to int) error {
		hosts[from].Peerstore().ClearAddrs(hosts[to].ID())
		return hosts[from].Connect(first.ctx, peer.AddrInfo{ID: hosts[to].ID(), Addrs: through})
	}
	if err := join(1, 3); err == nil || !strings.Contains(err.Error(), "PERMISSION_DENIED") {
		t.Errorf("joining two swarms gave %v", err)
	}
	must(t, join(1, 2))
	first.stop(0)
	must(t, join(3, 4))
}
