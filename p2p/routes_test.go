package p2p_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/net/upgrader"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	circuitpb "github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/pb"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/proto"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	tls "github.com/libp2p/go-libp2p/p2p/security/tls"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/libp2p/go-msgio/pbio"
	ma "github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/base/localaddr"
	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/p2p"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/hosting"
)

// awaitCause waits for a node's status to give an address with the words after it.
func (s *testSwarm) awaitCause(node *p2p.Node, addr, words string) {
	s.t.Helper()
	var text []byte
	defer func() {
		if s.t.Failed() {
			s.t.Logf("the status was %s", text)
		}
	}()
	testenv.Wait(s.t, fmt.Sprintf("the cause %q for %s", words, addr), func() bool {
		text, _ = json.Marshal(node.Status())
		return regexp.MustCompile(`"addr":"` + regexp.QuoteMeta(addr) + `","cause":"[^"]*` + words).Match(text)
	})
}

// deadAddrs are at machines that do not exist, and sort before any that does.
func deadAddrs(count int) (addrs []ma.Multiaddr) {
	for i := range count {
		addrs = append(addrs, ma.StringCast(fmt.Sprintf("/ip4/10.%d.0.200/udp/4001/quic-v1", i)))
	}
	return addrs
}

func (v *virtualSwarm) give(to, of int, addrs ...ma.Multiaddr) {
	v.configs[to].Peers = append(v.configs[to].Peers, peer.AddrInfo{ID: v.swarm.Members()[of].ID, Addrs: addrs})
}

func TestDeadAddressesHideNoGoodOne(t *testing.T) {
	inVirtualTime(t, 2, 0, func(_ *testing.T, v *virtualSwarm) {
		v.give(0, 1, append(deadAddrs(20), virtualAddr(1, 4001))...)
		v.start(1)
		v.within(2*time.Second, "connecting", func() { v.start(0); v.awaitMesh() })
	})
}

func TestDeadAddressesHideNoRelay(t *testing.T) {
	inVirtualTime(t, 3, 0, func(_ *testing.T, v *virtualSwarm) {
		v.drop(func(from, to int) bool { return from+to == 3 })
		v.configs[1].Announce, v.configs[2].Announce = deadAddrs(20), deadAddrs(40)[20:]
		for i := 1; i <= 2; i++ {
			v.give(i, 0, virtualAddr(0, 4001))
			v.give(i, 3-i, v.configs[3-i].Announce...)
		}
		v.start(0, 1, 2)
		v.within(10*time.Second, "finding the relay", func() { v.awaitTransport(1, 2, "relay") })
	})
}

type silentResolver struct{ madns.MockResolver }

func (*silentResolver) LookupIPAddr(ctx context.Context, _ string) ([]net.IPAddr, error) {
	select {
	case <-ctx.Done():
	case <-time.After(10 * time.Second):
	}
	return nil, context.DeadlineExceeded
}

func TestASilentResolverHidesNoAddressAndIsNamed(t *testing.T) {
	inVirtualTime(t, 2, 0, func(t *testing.T, v *virtualSwarm) {
		resolver, err := madns.NewResolver(madns.WithDefaultResolver(&silentResolver{}))
		must(t, err)
		v.useResolver(0, swarm.ResolverFromMaDNS{Resolver: resolver})
		const name = "/dns4/member.test/udp/4001/quic-v1"
		v.give(0, 1, ma.StringCast(name), virtualAddr(1, 4001))
		v.start(1)
		v.within(time.Second, "connecting", func() { v.start(0); v.awaitMesh() })
		v.stop(1)
		v.awaitCause(v.nodes[0], name, "the resolver does not answer")
		v.awaitCause(v.nodes[0], virtualAddr(1, 4001).String(), "no answer")
	})
}

func TestALimitedRelayHidesNoBetterOne(t *testing.T) {
	inVirtualTime(t, 4, 0, func(t *testing.T, v *virtualSwarm) {
		v.drop(func(from, to int) bool { return from+to == 5 })
		opened := v.hooks[0].Opened
		v.hooks[0].Opened = func(h host.Host) {
			opened(h)
			limited, err := relay.New(h)
			must(t, err)
			t.Cleanup(func() { _ = limited.Close() })
		}
		v.start(0, 2, 3)
		time.Sleep(20 * time.Second)
		v.awaitCause(v.nodes[2], "/p2p/"+v.swarm.Members()[0].ID.String()+"/p2p-circuit", "limits its circuits")
		v.start(1)
		v.within(10*time.Second, "finding the better relay", func() { v.awaitTransport(2, 3, "relay") })
	})
}

func TestARelayThatStallsHidesNoOther(t *testing.T) {
	granted := &circuitpb.HopMessage{Type: circuitpb.HopMessage_STATUS.Enum(), Status: circuitpb.Status_OK.Enum()}
	for name, answers := range map[string]func(request int64) bool{
		"every request":    func(int64) bool { return false },
		"after it agreed":  func(int64) bool { return true },
		"after each probe": func(request int64) bool { return request%2 == 1 },
	} {
		t.Run(name, func(t *testing.T) {
			inVirtualTime(t, 4, 0, func(_ *testing.T, v *virtualSwarm) {
				v.drop(func(from, to int) bool { return from+to == 5 })
				opened := v.hooks[0].Opened
				v.hooks[0].Opened = func(h host.Host) {
					opened(h)
					var requests atomic.Int64
					h.SetStreamHandler(proto.ProtoIDv2Hop, func(stream network.Stream) {
						var request circuitpb.HopMessage
						_ = pbio.NewDelimitedReader(stream, 1<<10).ReadMsg(&request)
						if request.GetType() == circuitpb.HopMessage_CONNECT && answers(requests.Add(1)) {
							_ = pbio.NewDelimitedWriter(stream).WriteMsg(granted)
						}
					})
				}
				v.start(0, 1, 2, 3)
				v.within(30*time.Second, "finding the other relay", func() { v.awaitTransport(2, 3, "relay") })
			})
		})
	}
}

func TestARelayThatTheUserNamesIsDialled(t *testing.T) {
	inVirtualTime(t, 2, 0, func(t *testing.T, v *virtualSwarm) {
		v.drop(func(from, to int) bool { return from+to == 1 })
		outside := v.bareHost()
		service, err := relay.New(outside, relay.WithInfiniteLimits())
		must(t, err)
		defer service.Close()
		v.configs[1].Peers = []peer.AddrInfo{*host.InfoFromHost(outside)}
		v.start(1)
		_, err = client.Reserve(v.ctx, v.machines[1].host, *host.InfoFromHost(outside))
		must(t, err)
		v.give(0, 1, outside.Addrs()[0].Encapsulate(ma.StringCast("/p2p/"+outside.ID().String()+"/p2p-circuit")))
		v.start(0)
		v.within(5*time.Second, "connecting", func() { v.awaitTransport(0, 1, "relay") })
	})
}

func TestPrivateAddressesThatFailAreLeftAlone(t *testing.T) {
	inVirtualTime(t, 2, 0, func(t *testing.T, v *virtualSwarm) {
		v.configs[1].Announce = deadAddrs(1)
		v.start(0, 1)
		v.awaitMesh()
		time.Sleep(5 * time.Second)
		v.stop(1)
		time.Sleep(10 * time.Minute)
		var packets atomic.Int64
		v.drop(func(_, to int) bool {
			if to == 199 {
				packets.Add(1)
			}
			return true
		})
		time.Sleep(10 * time.Minute)
		if got := packets.Load(); got == 0 || got > 60 {
			t.Errorf("%d packets went to it in ten minutes, want those of two or three dials", got)
		}
	})
}

// Each such dial succeeds at first, which must not wipe its cause.
func TestAPeerThatHangsUpAtOnceStaysExplained(t *testing.T) {
	inVirtualTime(t, 2, 0, func(t *testing.T, v *virtualSwarm) {
		v.hooks[1].Gate = func(peer.ID) bool { return false }
		v.start(1, 0)
		time.Sleep(10 * time.Second)
		explained := 0
		for range 100 {
			time.Sleep(97 * time.Millisecond)
			if routes := v.nodes[0].Status().FailedRoutes; len(routes) == 1 && strings.Contains(routes[0].Cause, "hung up") {
				explained++
			}
		}
		if explained < 90 {
			t.Errorf("%d of 100 looks found the cause; now it has %+v", explained, v.nodes[0].Status().FailedRoutes)
		}
	})
}

// closedPort returns a TCP address of loopback at which nothing listens.
func closedPort(t *testing.T) ma.Multiaddr {
	listener, err := net.Listen("tcp", localaddr.Unshared().String()+":0")
	must(t, err)
	defer listener.Close()
	addr, err := manet.FromNetAddr(listener.Addr())
	must(t, err)
	return addr
}

// slowConn delays what it writes by the round trip to a machine 150 ms away.
type slowConn struct {
	*net.TCPConn
	written chan struct{} // closed once the last write has left
}

func (c *slowConn) Write(data []byte) (int, error) {
	data, before, written := slices.Clone(data), c.written, make(chan struct{})
	c.written = written
	time.AfterFunc(300*time.Millisecond, func() {
		defer close(written)
		if before != nil {
			<-before
		}
		_, _ = c.TCPConn.Write(data)
	})
	return len(data), nil
}

type slowDialer struct{}

func (slowDialer) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return &slowConn{TCPConn: conn.(*net.TCPConn)}, nil
}

func TestARefusedPortHidesNoDistantRelay(t *testing.T) {
	testenv.NeedLong(t)
	t.Parallel()
	s := newSwarm(t, 3, 0)
	for i := 1; i <= 2; i++ {
		s.configs[i].Announce = []ma.Multiaddr{closedPort(t)}
		s.hooks[i].Host = []libp2p.Option{libp2p.Transport(tcp.NewTCPTransport, tcp.WithDialerForAddr(func(ma.Multiaddr) (tcp.ContextDialer, error) { return slowDialer{}, nil }))}
	}
	s.start(0, 1, 2)
	s.awaitTransport(1, 2, "relay")
}

func TestStatusSaysWhyEachAddressFails(t *testing.T) {
	t.Parallel()
	s, other := newSwarm(t, 3, 0), newSwarm(t, 2, 0)
	other.configs[0].MembersOnly = true
	other.start(0)
	refused, elsewhere, closed := closedPort(t), closedPort(t), addrsOf(t, other.nodes[0])[0]
	s.configs[0].Peers = []peer.AddrInfo{{ID: s.swarm.Members()[1].ID, Addrs: []ma.Multiaddr{refused, closed.Addrs[0]}}}
	s.configs[2].Peers = []peer.AddrInfo{closed, {ID: other.swarm.Members()[1].ID, Addrs: []ma.Multiaddr{elsewhere}}}
	s.start(0, 2)
	s.awaitCause(s.nodes[0], refused.String(), "nothing listens")
	s.awaitCause(s.nodes[0], closed.Addrs[0].String(), "another peer answers there, "+closed.ID.String())
	s.awaitCause(s.nodes[0], "", "no address of it is known")
	s.awaitCause(s.nodes[2], closed.Addrs[0].String(), "members only")
	s.awaitCause(s.nodes[2], elsewhere.String(), "nothing listens")

	_, err := p2p.FetchSwarm(s.ctx, s.configs[0].Key, identity.Ticket{Swarm: s.swarm.ID(), Peers: []peer.AddrInfo{{ID: s.swarm.Members()[1].ID, Addrs: []ma.Multiaddr{refused, closed.Addrs[0]}}}})
	if text := fmt.Sprint(err); !strings.Contains(text, refused.String()+": refused") || !strings.Contains(text, "another peer answers") {
		t.Errorf("with a ticket: %v", err)
	}
}

func TestAPeerThatAClosedNodeWillNotDialIsNamed(t *testing.T) {
	t.Parallel()
	s, addr := newSwarm(t, 2, 0), closedPort(t)
	stranger := newSwarm(t, 1, 0).swarm.Members()[0].ID
	s.configs[0].MembersOnly, s.configs[0].Peers = true, []peer.AddrInfo{{ID: stranger, Addrs: []ma.Multiaddr{addr}}}
	s.start(0)
	if got := s.nodes[0].Status().FailedRoutes; !slices.ContainsFunc(got, func(r p2p.FailedRoute) bool {
		return r.Peer == stranger && r.Addr == addr.String() && strings.Contains(r.Cause, "members only")
	}) {
		t.Errorf("got %+v", got)
	}
}

func TestAClockThatIsHoursOffIsNamedOnBothSides(t *testing.T) {
	t.Parallel()
	s := newSwarm(t, 2, 0)
	// A certificate is dated when its transport is made, here by a virtual clock.
	var ahead *tls.Transport
	then := time.Now().Add(2 * time.Hour)
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Until(then))
		var err error
		ahead, err = tls.New(tls.ID, s.configs[1].Key, nil)
		must(t, err)
	})
	h, err := libp2p.New(libp2p.Identity(s.configs[1].Key), libp2p.ListenAddrs(loopback...), libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport()),
		libp2p.Security(tls.ID, func(protocol.ID, []upgrader.StreamMuxer) *tls.Transport { return ahead }))
	must(t, err)
	t.Cleanup(func() { _ = h.Close() })
	s.configs[1].Host, s.configs[1].Listen, s.configs[0].Peers = h, nil, []peer.AddrInfo{*host.InfoFromHost(h)}
	s.start(0, 1)
	s.awaitCause(s.nodes[0], h.Addrs()[0].String(), "clock")
	s.awaitCause(s.nodes[1], addrsOf(t, s.nodes[0])[0].Addrs[0].String(), "clock")
}

func TestAGuestKeepsItsHostsAddressesAndRelay(t *testing.T) {
	t.Parallel()
	s := newSwarm(t, 2, 0)
	h, absent := s.memberHost(0), s.swarm.Members()[1].ID
	refused := closedPort(t)
	pinned := []ma.Multiaddr{refused, ma.StringCast(strings.Replace(refused.String(), "tcp", "udp", 1) + "/quic-v1")}
	h.Peerstore().AddAddrs(absent, pinned, peerstore.PermanentAddrTTL)
	given := closedPort(t)
	s.configs[0].Host, s.configs[0].Listen, s.configs[0].Peers = h, nil, []peer.AddrInfo{{ID: absent, Addrs: []ma.Multiaddr{given}}}
	s.start(0)
	// libp2p starts a host's relay only once it finds itself reachable.
	h.SetStreamHandler(proto.ProtoIDv2Hop, func(stream network.Stream) { _ = stream.Reset() })
	testenv.Wait(t, "a dial", func() bool { return h.Network().(*swarm.Swarm).Backoff().Backoff(absent, refused) })
	s.stop(0)

	h.Peerstore().UpdateAddrs(absent, peerstore.TempAddrTTL, 0)
	if got := h.Peerstore().Addrs(absent); len(got) != 2 || !ma.Contains(got, pinned[0]) || !ma.Contains(got, pinned[1]) {
		t.Errorf("the host keeps %v for good, and had %v", got, pinned)
	}
	if !slices.Contains(h.Mux().Protocols(), proto.ProtoIDv2Hop) {
		t.Error("the host's relay is gone")
	}
}

func TestABetterRouteCutsNoStreamOfTheHostsOwner(t *testing.T) {
	inVirtualTime(t, 2, 0, func(t *testing.T, v *virtualSwarm) {
		v.drop(func(from, to int) bool { return from+to == 1 })
		outside := v.bareHost()
		service, err := relay.New(outside)
		must(t, err)
		defer service.Close()
		v.start(0, 1)
		near, far := v.machines[0].host, v.machines[1].host
		far.SetStreamHandler("/owner/echo", func(stream network.Stream) {
			_, _ = io.Copy(stream, stream)
			_ = stream.Close()
		})
		for _, h := range []host.Host{near, far} {
			must(t, h.Connect(v.ctx, *host.InfoFromHost(outside)))
		}
		_, err = client.Reserve(v.ctx, far, *host.InfoFromHost(outside))
		must(t, err)
		near.Peerstore().AddAddr(far.ID(), ma.StringCast("/p2p/"+outside.ID().String()+"/p2p-circuit"), time.Hour)
		stream, err := near.NewStream(network.WithAllowLimitedConn(v.ctx, "the owner's"), far.ID(), "/owner/echo")
		must(t, err)
		echo := func() {
			t.Helper()
			_, err := stream.Write([]byte{1})
			must(t, err)
			_, err = stream.Read([]byte{0})
			must(t, err)
		}
		echo()

		v.drop(nil)
		v.awaitTransport(0, 1, "quic")
		time.Sleep(30 * time.Second)
		echo()
		must(t, stream.Close())
		v.within(10*time.Second, "closing the circuit", func() { testenv.Wait(t, "its end", stream.Conn().IsClosed) })
	})
}

func TestANodeThatCannotConnectSaysSo(t *testing.T) {
	s := newSwarm(t, 2, 0)
	h, err := hosting.New(hosting.Config{Key: s.configs[0].Key})
	must(t, err)
	t.Cleanup(func() { _ = h.Close() })
	s.configs[0].Host, s.configs[0].Listen = h, nil
	s.start(0)
	if got := s.nodes[0].Status().Warnings; len(got) != 1 || !strings.Contains(got[0], "listens nowhere") {
		t.Errorf("the warnings are %q", got)
	}
}
