package p2p_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/testhooks"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

var loopback = []ma.Multiaddr{ma.StringCast("/ip4/127.0.0.1/tcp/0")}

// testSwarm is members on loopback, numbered by their place in the swarm.
// Change configs and hooks before a start.
type testSwarm struct {
	t       testing.TB
	ctx     context.Context
	swarm   *identity.Swarm
	configs []p2p.Config
	hooks   []testhooks.Hooks
	nodes   []*p2p.Node // nil while stopped
}

// newSwarm makes n members with Ed25519 keys, or with the key types in turn.
func newSwarm(t testing.TB, n, faulty int, keyTypes ...int) *testSwarm {
	t.Helper()
	if keyTypes == nil {
		keyTypes = []int{crypto.Ed25519}
	}
	keys := map[peer.ID]crypto.PrivKey{}
	var members []identity.Member
	for i := range n {
		key, public, err := crypto.GenerateKeyPair(keyTypes[i%len(keyTypes)], 2048)
		must(t, err)
		id, err := peer.IDFromPublicKey(public)
		must(t, err)
		keys[id] = key
		members = append(members, identity.Member{ID: id, Name: fmt.Sprint("m", i), Key: public})
	}
	swarm, err := identity.NewSwarm("test", faulty, 0, members)
	must(t, err)

	ctx, cancel := context.WithTimeout(context.Background(), testenv.Patience)
	t.Cleanup(cancel)
	s := &testSwarm{t: t, ctx: ctx, swarm: swarm, hooks: make([]testhooks.Hooks, n), nodes: make([]*p2p.Node, n)}
	for _, member := range swarm.Members() {
		s.configs = append(s.configs, p2p.Config{Key: keys[member.ID], Swarm: swarm, Dir: t.TempDir(), Listen: loopback})
	}
	t.Cleanup(func() {
		for i := range s.nodes {
			s.stop(i)
		}
	})
	return s
}

// start opens members. One without Peers is given a running member's address.
func (s *testSwarm) start(members ...int) {
	s.t.Helper()
	for _, i := range members {
		config := s.configs[i]
		for _, other := range s.nodes {
			if other != nil && config.Peers == nil {
				config.Peers = addrsOf(s.t, other)
			}
		}
		var err error
		s.nodes[i], err = p2p.Open(testhooks.With(s.ctx, s.hooks[i]), config)
		must(s.t, err)
	}
}

// startAll opens every member and waits for the mesh.
func (s *testSwarm) startAll() *testSwarm {
	s.t.Helper()
	for i := range s.nodes {
		s.start(i)
	}
	s.awaitMesh()
	return s
}

func (s *testSwarm) stop(members ...int) {
	for _, i := range members {
		if s.nodes[i] != nil {
			if err := s.nodes[i].Close(); err != nil {
				s.t.Errorf("closing member %d: %v", i, err)
			}
			s.nodes[i] = nil
		}
	}
}

// awaitMesh waits until the running members reach each other and nobody else.
func (s *testSwarm) awaitMesh() {
	s.t.Helper()
	testenv.Wait(s.t, "a full mesh", func() bool {
		running := s.running()
		for _, node := range running {
			if node.Status().Reachable != len(running) {
				return false
			}
		}
		return true
	})
}

func (s *testSwarm) running() (nodes []*p2p.Node) {
	for _, node := range s.nodes {
		if node != nil {
			nodes = append(nodes, node)
		}
	}
	return nodes
}

func (s *testSwarm) broadcast(member int, message string) identity.MessageID {
	s.t.Helper()
	id, err := s.nodes[member].Broadcast(s.ctx, []byte(message))
	must(s.t, err)
	return id
}

// read waits for the first count deliveries of a node.
func (s *testSwarm) read(node *p2p.Node, count int) (log []p2p.Delivery) {
	s.t.Helper()
	for d, err := range node.Deliveries(s.ctx, 1) {
		if err != nil {
			s.t.Fatalf("after %d of %d deliveries: %v\n%+v", len(log), count, err, node.Status())
		}
		if log = append(log, d); len(log) == count {
			break
		}
	}
	return log
}

// texts is read for messages whose order is known.
func (s *testSwarm) texts(node *p2p.Node, count int) (texts []string) {
	s.t.Helper()
	for _, d := range s.read(node, count) {
		texts = append(texts, string(d.Data))
	}
	return texts
}

func addrsOf(t testing.TB, node *p2p.Node) []peer.AddrInfo {
	t.Helper()
	var addrs []ma.Multiaddr
	for _, addr := range node.Status().Addrs {
		addrs = append(addrs, ma.StringCast(addr))
	}
	infos, err := peer.AddrInfosFromP2pAddrs(addrs...)
	must(t, err)
	return infos
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
