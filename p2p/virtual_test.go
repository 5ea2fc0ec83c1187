package p2p_test

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/p2p/transport/quicreuse"
	"github.com/marcopolo/simnet"
	ma "github.com/multiformats/go-multiaddr"
	"github.com/quic-go/quic-go"
	"go.uber.org/fx"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
)

// virtualSwarm is a testSwarm in virtual time, on a simulated network where
// each node has a machine of its own. No socket is opened.
type virtualSwarm struct {
	*testSwarm
	network simnet.Simnet

	mutex    sync.Mutex
	machines []*machine
	drops    func(from, to int) bool
}

type machine struct {
	host     host.Host // of its latest node
	uploaded atomic.Int64
	// The link is that of its next node.
	link simnet.NodeBiDiLinkSettings
}

func inVirtualTime(t *testing.T, n, faulty int, test func(*testing.T, *virtualSwarm)) {
	testenv.InVirtualTime(t, func(t *testing.T) {
		v := &virtualSwarm{}
		v.network.LatencyFunc, v.network.Logger = simnet.StaticLatency(10*time.Millisecond), slog.New(slog.DiscardHandler)
		v.network.Start()
		t.Cleanup(func() {
			time.Sleep(time.Minute) // QUIC's last timers
			v.network.Close()
		})
		v.testSwarm = newSwarm(t, n, faulty)
		var cancel context.CancelFunc
		v.ctx, cancel = context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		for i := range n {
			v.attach(i)
		}
		test(t, v)
	})
}

// attach gives the next node its machine.
func (v *virtualSwarm) attach(i int) {
	v.mutex.Lock()
	defer v.mutex.Unlock()
	fast := simnet.LinkSettings{BitsPerSecond: 200 * simnet.Mibps}
	m := &machine{link: simnet.NodeBiDiLinkSettings{Downlink: fast, Uplink: fast}}
	v.machines = append(v.machines, m)
	v.configs[i].Listen = []ma.Multiaddr{virtualAddr(i, 4001)}
	v.hooks[i].Opened = func(h host.Host) { m.host = h }
	v.hooks[i].Host = []libp2p.Option{libp2p.QUICReuse(
		func(life fx.Lifecycle, reset quic.StatelessResetKey, token quic.TokenGeneratorKey) (*quicreuse.ConnManager, error) {
			manager, err := quicreuse.NewConnManager(reset, token,
				quicreuse.OverrideSourceIPSelector(func() (quicreuse.SourceIPSelector, error) { return source(i), nil }),
				quicreuse.OverrideListenUDP(func(_ string, addr *net.UDPAddr) (net.PacketConn, error) { return v.listen(i, addr.Port), nil }))
			if err == nil {
				life.Append(fx.StopHook(manager.Close))
			}
			return manager, err
		})}
}

// The addresses are public ones, which libp2p treats as it does in the field.
func virtualIP(i int) net.IP { return net.IPv4(11, 0, 0, byte(i+1)) }

func virtualAddr(i, port int) ma.Multiaddr {
	return ma.StringCast(fmt.Sprintf("/ip4/%s/udp/%d/quic-v1", virtualIP(i), port))
}

type source int

func (s source) PreferredSourceIPForDestination(*net.UDPAddr) (net.IP, error) {
	return virtualIP(int(s)), nil
}

func (v *virtualSwarm) listen(i, port int) net.PacketConn {
	v.mutex.Lock()
	defer v.mutex.Unlock()
	if port == 0 {
		port = 50000
	}
	endpoint := v.network.NewEndpoint(&net.UDPAddr{IP: virtualIP(i), Port: port}, v.machines[i].link)
	return socket{endpoint, v, i}
}

type socket struct {
	*simnet.SimConn
	swarm *virtualSwarm
	from  int
}

func (s socket) WriteTo(packet []byte, addr net.Addr) (int, error) {
	udp := *addr.(*net.UDPAddr)
	udp.IP = udp.IP.To16()
	if !s.passes(int(udp.IP[15])-1, len(packet)) {
		return len(packet), nil
	}
	return s.SimConn.WriteTo(packet, &udp)
}

func (s socket) passes(to, size int) bool {
	v := s.swarm
	v.mutex.Lock()
	defer v.mutex.Unlock()
	v.machines[s.from].uploaded.Add(int64(size))
	return v.drops == nil || !v.drops(s.from, to)
}

// drop makes packets vanish between the machines for which drops is true. With
// nil, all pass again.
func (v *virtualSwarm) drop(drops func(from, to int) bool) {
	v.mutex.Lock()
	defer v.mutex.Unlock()
	v.drops = drops
}

func isolating(i int) func(from, to int) bool {
	return func(from, to int) bool { return from == i || to == i }
}

// within checks how long a wait takes. In virtual time that is not a matter of
// how busy the machine is.
func (v *virtualSwarm) within(limit time.Duration, what string, wait func()) {
	v.t.Helper()
	start := time.Now()
	wait()
	if took := time.Since(start); took > limit {
		v.t.Errorf("%s took %v, want at most %v", what, took, limit)
	} else {
		v.t.Logf("%s took %v", what, took)
	}
}

// awaitTransport waits for a member to see another over a transport, or with ""
// to see it gone.
func (s *testSwarm) awaitTransport(from, to int, transport string) {
	s.t.Helper()
	testenv.Wait(s.t, fmt.Sprintf("node %d to reach member %d over %q", from, to, transport), func() bool {
		for _, p := range s.nodes[from].Status().Peers {
			if p.ID == s.swarm.Members()[to].ID {
				return p.Transport == transport && p.Connected == (transport != "")
			}
		}
		return false
	})
}
