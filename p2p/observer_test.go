package p2p_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/testhooks"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/discovery"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/hosting"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/standing"
)

// addStranger prepares a node with a fresh key, and returns its number.
func (s *testSwarm) addStranger() int {
	key, _, err := crypto.GenerateKeyPair(crypto.Ed25519, 0)
	must(s.t, err)
	s.configs = append(s.configs, p2p.Config{Key: key, Swarm: s.swarm, Dir: s.t.TempDir(), Listen: loopback})
	s.hooks, s.nodes = append(s.hooks, testhooks.Hooks{}), append(s.nodes, nil)
	return len(s.nodes) - 1
}

func (v *virtualSwarm) addObserver() int {
	i := v.addStranger()
	v.attach(i)
	v.start(i)
	return i
}

// strangerHost is a bare libp2p host that runs no node.
func strangerHost(t testing.TB) host.Host {
	key, _, err := crypto.GenerateKeyPair(crypto.Ed25519, 0)
	must(t, err)
	h, err := hosting.New(hosting.Config{Key: key, Listen: loopback})
	must(t, err)
	t.Cleanup(func() { _ = h.Close() })
	return h
}

func noise(seed byte, size int) string {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return string(data)
}

func TestATicketIsEnoughToFollowHistoryAndLiveMessages(t *testing.T) {
	s := newSwarm(t, 4, 1).startAll()
	size := p2p.MaxMessage
	if testing.Short() {
		size = 1 << 20
	}
	want := []string{"old", noise(1, size), "live", noise(2, size)}
	s.broadcast(0, want[0])
	s.broadcast(0, want[1])

	ticket := identity.Ticket{Swarm: s.swarm.ID(), Peers: addrsOf(t, s.nodes[2])}
	o := s.addStranger()
	swarm, err := p2p.FetchSwarm(s.ctx, s.configs[o].Key, ticket)
	must(t, err)
	s.configs[o].Swarm, s.configs[o].Peers = swarm, ticket.Peers
	s.start(o)
	s.read(s.nodes[o], 2)
	s.broadcast(0, want[2])
	s.broadcast(0, want[3])
	if !slices.Equal(s.texts(s.nodes[o], 4), want) {
		t.Error("the observer's log is not what was broadcast")
	}
	if _, err := s.nodes[o].Broadcast(s.ctx, nil); !errors.Is(err, p2p.ErrObserver) {
		t.Errorf("an observer's broadcast gave %v", err)
	}

	// It remembers where the members are.
	s.stop(o, 2)
	s.broadcast(0, "while away")
	s.configs[o].Peers = []peer.AddrInfo{}
	s.start(o)
	if got := s.texts(s.nodes[o], 5)[4]; got != "while away" {
		t.Errorf("after a restart the observer read %q", got)
	}
}

func TestATicketsPeerIsNotTrusted(t *testing.T) {
	s, other := newSwarm(t, 1, 0).startAll(), newSwarm(t, 1, 0, 0).startAll()
	key := s.configs[s.addStranger()].Key
	serving := func(file []byte) []peer.AddrInfo {
		h := strangerHost(t)
		h.SetStreamHandler(protocol.ID(discovery.Name(s.swarm.ID(), "/swarm/1.0.0")), func(stream network.Stream) {
			_, _ = stream.Write(file)
			_ = stream.Close()
		})
		return []peer.AddrInfo{*host.InfoFromHost(h)}
	}
	for cause, peers := range map[string][]peer.AddrInfo{
		"names no peer":           nil,
		"does not run this swarm": addrsOf(t, other.nodes[0]),
		"file of another swarm":   serving(other.swarm.Marshal()),
		"not a swarm's":           serving(bytes.Repeat([]byte("\x1b["), 2<<20)),
	} {
		ticket := identity.Ticket{Swarm: s.swarm.ID(), Peers: peers}
		if _, err := p2p.FetchSwarm(s.ctx, key, ticket); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want an error with %q", err, cause)
		}
		ticket.Peers = slices.Concat(peers, addrsOf(t, s.nodes[0]))
		if swarm, err := p2p.FetchSwarm(s.ctx, key, ticket); err != nil || swarm.ID() != s.swarm.ID() {
			t.Errorf("beside a peer that %s, a good one gave %v", cause, err)
		}
	}
}

func TestMembersOnlyServesNoStranger(t *testing.T) {
	s := newSwarm(t, 2, 0)
	// The second runs on its caller's host, which lets anyone connect.
	open, err := hosting.New(hosting.Config{Key: s.configs[1].Key, Listen: loopback})
	must(t, err)
	defer open.Close()
	s.configs[1].Host, s.configs[1].Listen = open, nil
	s.configs[0].MembersOnly, s.configs[1].MembersOnly = true, true
	s.startAll().broadcast(0, "secret")

	for i, node := range s.running() {
		ticket := identity.Ticket{Swarm: s.swarm.ID(), Peers: addrsOf(t, node)}
		if _, err := p2p.FetchSwarm(s.ctx, s.configs[s.addStranger()].Key, ticket); err == nil || !strings.Contains(err.Error(), "members only") {
			t.Errorf("a stranger's ticket for member %d gave %v", i, err)
		}
	}
	h, asked := strangerHost(t), 0
	must(t, h.Connect(s.ctx, *host.InfoFromHost(open)))
	for _, name := range open.Mux().Protocols() {
		if !strings.HasPrefix(string(name), discovery.Name(s.swarm.ID(), "/")) {
			continue
		}
		asked++
		stream, err := h.NewStream(s.ctx, open.ID(), name)
		must(t, err)
		if data, err := io.ReadAll(stream); len(data) > 0 || !errors.Is(err, network.ErrReset) {
			t.Errorf("%s gave a stranger %d bytes and %v", name, len(data), err)
		}
	}
	if asked != 8 {
		t.Errorf("tried %d protocols, want all 8", asked)
	}

	s.stop(0)
	_, err = p2p.FetchSwarm(s.ctx, s.configs[0].Key, identity.Ticket{Swarm: s.swarm.ID(), Peers: addrsOf(t, s.nodes[1])})
	must(t, err)
}

// gossiper joins the topic of certificates beside a node, and checks nothing. It
// returns once it knows of the node's subscription.
func gossiper(s *testSwarm, beside *p2p.Node) (network.Conn, *pubsub.Topic) {
	h := strangerHost(s.t)
	var seats []peer.ID
	for _, member := range s.swarm.Members() {
		seats = append(seats, member.ID)
	}
	var peers standing.Current
	peers.Store(standing.New(s.swarm, seats))
	finder, err := discovery.Start(discovery.Config{Host: h, Standing: &peers, Peers: addrsOf(s.t, beside)})
	must(s.t, err)
	s.t.Cleanup(func() { _ = finder.Close() })
	topic := finder.Certificates(func(context.Context, peer.ID, *pubsub.Message) pubsub.ValidationResult {
		return pubsub.ValidationAccept
	})
	var conns []network.Conn
	testenv.Wait(s.t, "the node's subscription", func() bool {
		conns = h.Network().ConnsToPeer(addrsOf(s.t, beside)[0].ID)
		return len(conns) > 0 && len(topic.ListPeers()) == 1 && speaksGossip(conns[0])
	})
	return conns[0], topic
}

func TestAForgedCertificateIsNeitherDeliveredNorForwarded(t *testing.T) {
	s := newSwarm(t, 4, 1) // no member runs
	o := s.addStranger()
	s.start(o)
	certificate := func(seq uint64, text string, signers ...mbrb.Member) *mbrb.Bundle {
		b := &mbrb.Bundle{Value: wire.AppendMessage(nil, []byte(text))}
		b.Statement = mbrb.Statement{Slot: mbrb.Slot{Seq: seq}, Digest: sha256.Sum256(b.Value)}
		for _, member := range signers {
			signer, err := s.swarm.Signer(s.configs[member].Key)
			must(t, err)
			b.Signatures = append(b.Signatures, mbrb.Signature{Signer: member, Bytes: signer.Sign(b.Statement)})
		}
		return b
	}
	forgeries := []*mbrb.Bundle{
		certificate(2, "one short", 0, 1),
		certificate(2, "a signer twice", 0, 1, 1),
		certificate(2, "without the sender", 1, 2, 3),
		certificate(2, "a bad signature", 0, 1, 2),
		certificate(2, "another value", 0, 1, 2),
	}
	forgeries[3].Signatures[2].Bytes[0]++
	forgeries[4].Value = wire.AppendMessage(nil, []byte("swapped"))
	publish := func(topic *pubsub.Topic, b *mbrb.Bundle) {
		must(t, topic.Publish(s.ctx, wire.Append(nil, wire.Frame{Bundle: b})))
	}

	// The first certificate follows the graft on one stream, so once it is
	// delivered, the observer forwards to this peer.
	_, behind := gossiper(s, s.nodes[o])
	forwarded, err := behind.Subscribe()
	must(t, err)
	publish(behind, certificate(1, "first", 0, 1, 2))
	s.read(s.nodes[o], 1)

	// Each forgery comes from a new peer. Gossipsub may forget a subscription when
	// a peer reconnects before the end of its last connection is handled.
	for _, forgery := range forgeries {
		conn, topic := gossiper(s, s.nodes[o])
		publish(topic, forgery)
		testenv.Wait(t, "the observer to hang up on the forger", conn.IsClosed)
	}

	// The true one is still welcome, and forwarded once whoever signed it.
	_, topic := gossiper(s, s.nodes[o])
	publish(topic, certificate(2, "true", 0, 1, 2))
	s.read(s.nodes[o], 2)
	publish(topic, certificate(2, "true", 0, 2, 3))
	publish(topic, certificate(3, "next", 0, 1, 2))
	want := []string{"first", "true", "next"}
	if got := s.texts(s.nodes[o], 3); !slices.Equal(got, want) {
		t.Errorf("the observer delivered %q", got)
	}
	for _, text := range want {
		message, err := forwarded.Next(s.ctx)
		must(t, err)
		if !bytes.HasSuffix(message.Data, []byte(text)) {
			t.Errorf("the observer forwarded %q, want the certificate of %q", message.Data, text)
		}
	}
}

// speaksGossip reports whether both of gossipsub's streams are open.
func speaksGossip(conn network.Conn) bool {
	return len(slices.DeleteFunc(conn.GetStreams(), func(stream network.Stream) bool {
		return !strings.Contains(string(stream.Protocol()), "/meshsub/")
	})) == 2
}

func TestAnObserverOutlivesItsMembersAndServesOthers(t *testing.T) {
	inVirtualTime(t, 4, 1, func(t *testing.T, v *virtualSwarm) {
		v.startAll()
		first := v.addObserver()
		time.Sleep(5 * time.Second)
		v.within(time.Second, "a small message", func() { v.broadcast(0, "small"); v.read(v.nodes[first], 1) })
		v.within(3*time.Second, "a large message", func() { v.broadcast(0, noise(1, 1<<20)); v.read(v.nodes[first], 2) })

		// One member after another vanishes from its sight.
		for left := range 3 {
			v.drop(func(from, to int) bool { return max(from, to) == first && min(from, to) != left })
			v.within(time.Minute, "finding the member that is left", func() { v.broadcast(0, "on"); v.read(v.nodes[first], 3+left) })
		}

		v.stop(0, 1, 2, 3)
		if got := v.texts(v.nodes[v.addObserver()], 5); !slices.Equal(got, v.texts(v.nodes[first], 5)) {
			t.Error("the second observer's log differs from the first's")
		}
	})
}

// uploadFor returns what 4 members upload while observers follow 40 small
// messages and 4 large ones.
func uploadFor(t *testing.T, observers int) (bytes int64) {
	inVirtualTime(t, 4, 1, func(t *testing.T, v *virtualSwarm) {
		v.startAll()
		for range observers {
			i := v.addStranger()
			v.attach(i)
			v.configs[i].Peers = addrsOf(t, v.nodes[0])
			v.start(i)
			time.Sleep(50 * time.Millisecond)
		}
		time.Sleep(10 * time.Second)
		for _, m := range v.machines[:4] {
			m.uploaded.Store(0)
		}
		var want []string
		for i := range 44 {
			size := 256
			if i%11 == 0 {
				size = 256 << 10
			}
			want = append(want, noise(byte(i), size))
			v.broadcast(i%4, want[i])
			time.Sleep(200 * time.Millisecond)
		}
		slices.Sort(want)
		for i, node := range v.nodes {
			if !slices.Equal(slices.Sorted(slices.Values(v.texts(node, len(want)))), want) {
				t.Errorf("node %d's log is not what was broadcast", i)
			}
		}
		for _, m := range v.machines[:4] {
			bytes += m.uploaded.Load()
		}
	})
	t.Logf("for %d observers the members uploaded %d bytes", observers, bytes)
	return bytes
}

func TestTheMembersUploadDoesNotGrowWithTheObservers(t *testing.T) {
	testenv.NeedLong(t)
	if few, many := uploadFor(t, 20), uploadFor(t, 100); many >= 2*few {
		t.Errorf("five times the observers took %.1f times the upload", float64(many)/float64(few))
	}
}

func TestAFailedFetchIsNotAMembersWordThatItLacksTheSlot(t *testing.T) {
	inVirtualTime(t, 1, 0, func(t *testing.T, v *virtualSwarm) {
		v.startAll()
		for range mbrb.Window {
			v.broadcast(0, "early")
		}
		fetch := protocol.ID(discovery.Name(v.swarm.ID(), "/fetch/1.0.0"))
		v.machines[0].host.SetStreamHandler(fetch, func(stream network.Stream) { _ = stream.Reset() })
		observer := v.nodes[v.addObserver()]
		// Gossip shows it that the sender is a window ahead.
		for range 6 {
			time.Sleep(10 * time.Second)
			v.broadcast(0, "late")
		}
		if pos := observer.Status().Pos; pos != 0 {
			t.Errorf("it logged %s", describe(v.read(observer, 1)))
		}
	})
}
