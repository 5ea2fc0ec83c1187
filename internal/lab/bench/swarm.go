package bench

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"

	"github.com/libp2p/go-libp2p/core/host"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/testhooks"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// swarm is real nodes, with their stores in the temporary folder.
type swarm struct {
	dir     string
	nodes   []*p2p.Node
	readers sync.WaitGroup
}

func startSwarm(ctx context.Context, name System, c Config, net *network, l *load) (_ system, err error) {
	var members []identity.Member
	for _, h := range net.hosts {
		members = append(members, identity.Member{ID: h.ID()})
	}
	file, err := identity.NewSwarm("bench", c.Params.T, c.Params.D, members)
	if err != nil {
		return nil, err
	}
	s := &swarm{}
	if s.dir, err = os.MkdirTemp("", "mbrb-bench-"); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			_ = s.close()
		}
	}()
	for i, h := range net.hosts {
		config := p2p.Config{Host: h, Swarm: file, Dir: filepath.Join(s.dir, strconv.Itoa(i)), Retention: p2p.Retention{Bytes: retention}}
		if name == Paper {
			config.Mode = p2p.ModePaper
		}
		var hooks testhooks.Hooks
		correct := i < len(l.trackers)
		if !correct {
			hooks.Machine = func(r replica.Config) (replica.Machine, error) {
				return byzantine.New(c.Faulty, byzantine.Config{Config: r})
			}
		}
		node, err := p2p.Open(testhooks.With(ctx, hooks), config)
		if err != nil {
			return nil, err
		}
		s.nodes = append(s.nodes, node)
		if correct {
			s.readers.Go(func() { read(ctx, node, i, l, net.hosts[len(l.trackers):]) })
		}
	}
	return s, await(ctx, "the links", func() bool {
		return !slices.ContainsFunc(s.nodes, func(node *p2p.Node) bool { return node.Status().Reachable < len(s.nodes) })
	})
}

// read leaves out what faulty members manage to broadcast.
func read(ctx context.Context, node *p2p.Node, index int, l *load, faulty []host.Host) {
	for d, err := range node.Deliveries(ctx, 1) {
		if err != nil {
			l.fail(err)
			return
		}
		if !slices.ContainsFunc(faulty, func(h host.Host) bool { return h.ID() == d.ID.Sender }) {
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
