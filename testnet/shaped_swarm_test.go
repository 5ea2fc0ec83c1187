//go:build linux

package testnet

import (
	"os"
	"path/filepath"
	"testing"

	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/homedir"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/netns"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/node"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/process"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/state"
)

// shapedSwarm is a trial in namespaces, in which every uplink is limited.
type shapedSwarm struct {
	*trial
	network  netns.Network
	uplink   netns.Shape
	observer *process.Child // nil if it has none
}

func needShaping(t testing.TB) {
	t.Helper()
	testenv.NeedRoot(t)
	for _, program := range []string{"ip", "nft", "tc"} {
		testenv.NeedProgram(t, program)
	}
}

func upShaped(t testing.TB, config Config, uplink netns.Shape) *shapedSwarm {
	t.Helper()
	config.Namespaces = true
	r := up(t, config)
	saved, err := r.load()
	must(t, err)
	s := &shapedSwarm{trial: r, network: saved.Network, uplink: uplink}
	must(t, each(s.everyone(), func(m mbrb.Member) error { return s.network.Uplink(int(m)).Limit(uplink) }))
	return s
}

// end takes the swarm down before its test ends, so that it does not slow the next one.
func (s *shapedSwarm) end() {
	s.t.Helper()
	for _, node := range s.Nodes() {
		if node.Crashes > 0 {
			s.t.Fatalf("%s crashed", node.Name)
		}
	}
	if s.observer != nil {
		must(s.t, s.observer.Kill())
	}
	must(s.t, s.Down())
}

func (s *shapedSwarm) everyone() members { return lastMembers(s.config.Params.N, s.config.Params.N) }

// lastMembers are the ones to disturb, since the first ones send.
func lastMembers(n, count int) (last members) {
	for m := n - count; m < n; m++ {
		last = append(last, mbrb.Member(m))
	}
	return last
}

// correctRunning lists the members that must deliver.
func (s *shapedSwarm) correctRunning() (found members) {
	for _, node := range s.Nodes() {
		if node.State == Running && s.config.Byzantine[node.Member] == "" {
			found = append(found, node.Member)
		}
	}
	return found
}

// killLast returns once the others have noticed.
func (s *shapedSwarm) killLast(count int) {
	s.t.Helper()
	n := s.config.Params.N
	must(s.t, s.Kill(lastMembers(n, count)...))
	for _, m := range s.correctRunning() {
		s.when(m, func(status p2p.Status) bool { return status.Reachable == n-count })
	}
}

// restartOnQUIC leaves the members no other address than one for QUIC.
func (s *shapedSwarm) restartOnQUIC() {
	s.t.Helper()
	must(s.t, s.Kill(s.everyone()...))
	swarm, err := s.Swarm()
	must(s.t, err)
	var listed []identity.Member
	for _, member := range swarm.Members() {
		member.Addrs = []ma.Multiaddr{member.Addrs[0][:1].Encapsulate(ma.StringCast("/udp/4001/quic-v1"))}
		listed = append(listed, member)
	}
	swarm, err = identity.NewSwarm(swarm.Name(), swarm.Params().T, swarm.Params().D, listed)
	must(s.t, err)
	must(s.t, os.WriteFile(filepath.Join(s.dir, state.SwarmFile), swarm.Marshal(), 0o600))
	must(s.t, s.Start(s.t.Context(), s.everyone()...))
	must(s.t, s.WaitConnected(s.t.Context()))
	for _, peer := range s.status(0).Peers {
		if peer.Transport != "quic" {
			s.t.Fatalf("%s is reached over %q, want quic", peer.Name, peer.Transport)
		}
	}
}

// addObserver runs `mbrb join` in one more namespace, and returns once it is linked
// to a member. It has the number and the home that one more member would have.
func (s *shapedSwarm) addObserver() mbrb.Member {
	s.t.Helper()
	index := s.config.Params.N
	must(s.t, s.network.Attach(index, 1))
	must(s.t, s.network.Uplink(index).Limit(s.uplink))
	home := state.Home(s.dir, mbrb.Member(index))
	must(s.t, os.Mkdir(home, 0o700))
	log := filepath.Join(home, node.LogFile)
	child, err := process.Start(s.network.Enter(index, s.binary, "join", filepath.Join(s.dir, state.SwarmFile),
		"--home", home, "--listen", "/ip4/"+netns.Address(index).String()+"/tcp/0"), log, false)
	must(s.t, err)
	s.observer = child
	s.t.Cleanup(func() { must(s.t, child.Kill()) })
	client := control.NewClient(homedir.At(home))
	testenv.Wait(s.t, "the observer to connect", func() bool {
		if !child.Alive() {
			s.t.Fatalf("the observer stopped: %s", lastLogLine(log))
		}
		status, err := client.Status(s.t.Context())
		return err == nil && status.Reachable > 0
	})
	return mbrb.Member(index)
}

func (s *shapedSwarm) traffic(link netns.Link) netns.Traffic {
	s.t.Helper()
	traffic, err := link.Traffic()
	must(s.t, err)
	return traffic
}

// uploads has an entry for each member.
func (s *shapedSwarm) uploads() []netns.Traffic {
	s.t.Helper()
	all := make([]netns.Traffic, s.config.Params.N)
	must(s.t, each(s.everyone(), func(m mbrb.Member) (err error) {
		all[m], err = s.network.Uplink(int(m)).Traffic()
		return err
	}))
	return all
}
