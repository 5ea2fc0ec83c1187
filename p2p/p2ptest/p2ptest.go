// Package p2ptest runs a swarm in memory, for the tests of an application.
//
//	swarm := p2ptest.New("alice", "bob", "carol", "dave")
//	defer swarm.Close()
//	id, err := swarm.Node("alice").Broadcast(ctx, []byte("hello"))
//
// The nodes are real ones, with real keys, stores and libp2p hosts, but they open no socket and no
// file. They also run in the virtual time of testing/synctest.
//
// As in net/http/httptest, a mistake in the test panics: an unknown name, or a node that cannot
// open. A [Swarm]'s methods are for one goroutine at a time, and its nodes for any number.
package p2ptest

import (
	"context"
	"fmt"
	"slices"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/testhooks"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// Options describe a swarm beyond its members' names.
type Options struct {
	// T and D default to what [mbrb.ChooseParams] gives.
	T, D *int
	// Configure is called before each start of a node, to set its Validator, Mode, Order or Retention.
	Configure func(name string, config *p2p.Config)
}

// Swarm is some named nodes on a network of their own.
type Swarm struct {
	options  Options
	first    *identity.Swarm
	network  *pipes
	machines []*machine
}

type machine struct {
	identity.Member
	number int
	key    crypto.PrivKey
	disk   *vfs.MemFS
	node   *p2p.Node // nil while it is killed
}

// New starts a member for each name.
func New(names ...string) *Swarm { return Options{}.New(names...) }

// New starts a member for each name.
func (o Options) New(names ...string) *Swarm {
	s := &Swarm{options: o, network: newPipes()}
	var members []identity.Member
	for _, name := range names {
		members = append(members, s.newMachine(name).Member)
	}
	params := mbrb.ChooseParams(len(names), o.T, o.D)
	var err error
	s.first, err = identity.NewSwarm("test", params.T, params.D, members)
	must(err)
	for _, m := range s.machines {
		s.start(m)
	}
	return s
}

func (s *Swarm) newMachine(name string) *machine {
	if slices.ContainsFunc(s.machines, func(m *machine) bool { return m.Name == name }) {
		must(fmt.Errorf("two nodes are named %q", name))
	}
	key, err := identity.GenerateKey(identity.Ed25519)
	must(err)
	id, err := peer.IDFromPrivateKey(key)
	must(err)
	m := &machine{number: len(s.machines), key: key, disk: vfs.NewCrashableMem()}
	m.Member = identity.Member{ID: id, Name: name, Addrs: []ma.Multiaddr{addressOf(m.number)}}
	s.machines = append(s.machines, m)
	return m
}

func (s *Swarm) start(m *machine) {
	config := p2p.Config{Key: m.key, Swarm: s.first, Dir: "store", Listen: m.Addrs}
	for _, other := range s.machines {
		if _, founder := s.first.Index(other.ID); !founder && other != m {
			config.Peers = append(config.Peers, peer.AddrInfo{ID: other.ID, Addrs: other.Addrs})
		}
	}
	if s.options.Configure != nil {
		s.options.Configure(m.Name, &config)
	}
	hooks := testhooks.Hooks{Host: s.network.hostOptions(m.number), FS: m.disk, NoAddressFile: true}
	var err error
	m.node, err = p2p.Open(testhooks.With(context.Background(), hooks), config)
	must(err)
}

func (s *Swarm) machine(name string) *machine {
	i := slices.IndexFunc(s.machines, func(m *machine) bool { return m.Name == name })
	if i < 0 {
		must(fmt.Errorf("no node is named %q", name))
	}
	return s.machines[i]
}

func must(err error) {
	if err != nil {
		panic(fmt.Errorf("p2ptest: %w", err))
	}
}

// Node returns a running node. Each restart makes a new one.
func (s *Swarm) Node(name string) *p2p.Node {
	m := s.machine(name)
	if m.node == nil {
		must(fmt.Errorf("%q is killed", name))
	}
	return m.node
}

// Member returns a node's name and ID, as a [p2p.Change] takes them.
func (s *Swarm) Member(name string) identity.Member { return s.machine(name).Member }

// Join starts a node with a new key. It observes until a change adds its [Swarm.Member].
func (s *Swarm) Join(name string) *p2p.Node {
	s.start(s.newMachine(name))
	return s.Node(name)
}

// Cut breaks the connections between the named nodes and all others, until Heal.
func (s *Swarm) Cut(names ...string) {
	var machines []int
	for _, name := range names {
		machines = append(machines, s.machine(name).number)
	}
	s.network.separate(machines)
}

// Heal undoes every Cut. The nodes find each other again by themselves.
func (s *Swarm) Heal() { s.network.join() }

// Kill stops nodes, and nothing more that they send arrives. Their stores stay.
func (s *Swarm) Kill(names ...string) {
	for _, name := range names {
		if m := s.machine(name); m.node != nil {
			s.network.unplug(m.number)
			must(m.node.Close())
			m.node = nil
		}
	}
}

// Restart starts nodes on their stores. It first kills those that run.
func (s *Swarm) Restart(names ...string) {
	s.Kill(names...)
	for _, name := range names {
		s.start(s.machine(name))
	}
}

// Backup is a copy of one node's store. The zero Backup is an empty store.
type Backup struct{ disk *vfs.MemFS }

// Backup copies what a node has on its disk, whether it runs or not.
func (s *Swarm) Backup(name string) Backup {
	return Backup{s.machine(name).disk.CrashClone(vfs.CrashCloneCfg{})}
}

// Restore restarts a node on one of its backups, which can be used again.
func (s *Swarm) Restore(name string, backup Backup) {
	s.Kill(name)
	m := s.machine(name)
	if m.disk = vfs.NewCrashableMem(); backup.disk != nil {
		m.disk = backup.disk.CrashClone(vfs.CrashCloneCfg{})
	}
	s.start(m)
}

// Close kills every node.
func (s *Swarm) Close() {
	for _, m := range s.machines {
		s.Kill(m.Name)
	}
}
