package bench

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/testhooks"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// swarm is real nodes, with their stores in the temporary folder.
type swarm struct {
	dir     string
	nodes   map[int]*p2p.Node // by their hosts' indexes
	readers sync.WaitGroup
}

// temporaryName returns a new path in the temporary folder, and makes nothing
// there. So a parent knows a child's folder, and leaves none if it dies first.
func temporaryName() string { return filepath.Join(os.TempDir(), "mbrb-bench-"+rand.Text()) }

func startSwarm(ctx context.Context, t trial, dir string, net *network, l *load) (_ system, err error) {
	var members []identity.Member
	for _, p := range net.peers {
		members = append(members, identity.Member{ID: p.ID})
	}
	file, err := identity.NewSwarm("bench", t.Params.T, t.Params.D, members)
	if err != nil {
		return nil, err
	}
	s := &swarm{dir: dir, nodes: map[int]*p2p.Node{}}
	if err := os.Mkdir(dir, 0o700); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			_ = s.close()
		}
	}()
	for _, h := range net.local {
		config := p2p.Config{Host: h.Host, Swarm: file, Dir: filepath.Join(s.dir, strconv.Itoa(h.index)), Retention: p2p.Retention{Bytes: retention}}
		if t.System == Paper {
			config.Mode = p2p.ModePaper
		}
		var hooks testhooks.Hooks
		correct := h.index < t.correct()
		if !correct {
			hooks.Machine = func(r replica.Config) (replica.Machine, error) {
				return byzantine.New(t.Faulty, byzantine.Config{Config: r})
			}
		}
		node, err := p2p.Open(testhooks.With(ctx, hooks), config)
		if err != nil {
			return nil, err
		}
		s.nodes[h.index] = node
		if correct {
			s.readers.Go(func() { read(ctx, node, h.index, l, net.peers[t.correct():]) })
		}
	}
	for _, node := range s.nodes {
		if err := await(ctx, "the links", stallLimit, func() bool { return node.Status().Reachable == len(net.peers) }); err != nil {
			return nil, err
		}
	}
	return s, nil
}

// read leaves out what faulty members manage to broadcast, and the gaps that they cause.
func read(ctx context.Context, node *p2p.Node, index int, l *load, faulty []peer.AddrInfo) {
	for d, err := range node.Deliveries(ctx, 1) {
		if err != nil {
			l.fail(err)
			return
		}
		switch {
		case slices.ContainsFunc(faulty, func(p peer.AddrInfo) bool { return p.ID == d.ID.Sender || d.Gap != nil && p.ID == d.Gap.Sender }):
		case d.Gap != nil:
			l.fail(fmt.Errorf("node %d has a gap where correct members' messages belong: %+v", index, *d.Gap))
		default:
			l.deliver(index, d.Data)
		}
	}
}

func (s *swarm) send(ctx context.Context, from int, messages [][]byte) error {
	_, err := s.nodes[from].Submit(ctx, messages...)
	return err
}

func (s *swarm) slowPath() (backstop, repaired float64) {
	for _, node := range s.nodes {
		counters := node.Status().Counters
		backstop, repaired = backstop+float64(counters.Backstop), repaired+float64(counters.Repaired)
	}
	return backstop, repaired
}

func (s *swarm) close() (err error) {
	for _, node := range s.nodes {
		err = errors.Join(err, node.Close())
	}
	s.readers.Wait()
	return errors.Join(err, os.RemoveAll(s.dir))
}
