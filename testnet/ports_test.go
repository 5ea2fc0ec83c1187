//go:build unix

package testnet

import (
	"context"
	"errors"
	"io"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

var two = mbrb.Params{N: 2}

// address is where the swarm file says that a member listens.
func (r *trial) address(m mbrb.Member) ma.Multiaddr {
	r.t.Helper()
	swarm, err := r.Swarm()
	must(r.t, err)
	return swarm.Member(m).Addrs[0]
}

// bind takes an address's port as another program would.
func bind(addr ma.Multiaddr) (io.Closer, error) {
	if addr[1].Code() == ma.P_UDP {
		return manet.ListenPacket(addr[:2])
	}
	return manet.Listen(addr)
}

// occupy holds a port until the test ends, unless another program has it already.
func (r *trial) occupy(addr ma.Multiaddr) {
	r.t.Helper()
	if socket, err := bind(addr); !errors.Is(err, syscall.EADDRINUSE) {
		must(r.t, err)
		r.t.Cleanup(func() { must(r.t, socket.Close()) })
	}
}

// comesBack starts member 1, and sees that it hears member 0.
func (r *trial) comesBack() {
	r.t.Helper()
	must(r.t, r.Start(r.t.Context(), 1))
	must(r.t, r.WaitConnected(r.t.Context()))
	r.say(0, "found you")
	r.await("found you", 0, 1)
}

func TestANodeWhosePortWasTakenComesBack(t *testing.T) {
	for _, mode := range []string{"full", "paper", "bracha", "gossipsub"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			r := up(t, Config{Params: two, Mode: mode, Record: true})
			must(t, r.Kill(1))
			r.occupy(r.address(1))
			r.comesBack()
		})
	}
}

func TestNodesThatHaveMovedMeetThroughOneThatHasNot(t *testing.T) {
	t.Parallel()
	r := up(t, Config{Params: mbrb.Params{N: 3}, Record: true})
	must(t, r.Kill(1, 2))
	r.occupy(r.address(1))
	r.occupy(r.address(2))
	must(t, r.Start(t.Context(), 2))
	r.comesBack()
}

// A node that looked at its port before it bound it would fail one start in four.
func TestANodeStartsWhileItsPortComesAndGoes(t *testing.T) {
	for _, mode := range []string{"paper", "gossipsub"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			r := up(t, Config{Params: two, Mode: mode, Record: true})
			addr := r.address(1)
			ctx, stop := context.WithCancel(t.Context())
			var rival sync.WaitGroup
			defer rival.Wait()
			defer stop()
			rival.Go(func() {
				for wait.Sleep(ctx, time.Millisecond) {
					if socket, err := bind(addr); err == nil {
						time.Sleep(time.Millisecond)
						_ = socket.Close()
					}
				}
			})
			for range 20 {
				must(t, r.Kill(1))
				must(t, r.Start(t.Context(), 1))
			}
		})
	}
}

func TestNodesThatNeedTheirPortsAreOutOfOtherProgramsWay(t *testing.T) {
	if runtime.GOOS != "linux" {
		testenv.Lacking(t, "needs Linux, where all of 127.0.0.0/8 is on loopback")
	}
	for name, config := range map[string]Config{
		"quic":      {Params: two, Record: true, Network: Network{QUIC: true, Delay: time.Millisecond}},
		"gossipsub": {Params: two, Record: true, Mode: "gossipsub"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := up(t, config)
			must(t, r.Kill(0, 1))
			for m := range mbrb.Member(2) {
				r.occupy(manet.IP4Loopback.Encapsulate(r.address(m)[1:]))
			}
			must(t, r.Start(t.Context(), 0))
			r.comesBack()
		})
	}
}

func TestAQUICNodeNamesThePortThatItLacks(t *testing.T) {
	t.Parallel()
	net, err := Up(t.Context(), Config{Dir: t.TempDir(), Params: two, Network: Network{QUIC: true}, Binary: testenv.Binary(t)})
	must(t, err)
	defer func() { must(t, net.Down()) }()
	r := &trial{Net: net, t: t}
	must(t, r.Kill(1))
	r.occupy(r.address(1))
	want := "cannot listen on UDP port " + r.address(1)[1].Value()
	if err := r.Start(t.Context(), 1); err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}
