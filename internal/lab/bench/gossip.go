package bench

import (
	"bytes"
	"context"
	"slices"
	"sync"

	pubsub "github.com/libp2p/go-libp2p-pubsub"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/gossipsub"
)

// gossip is signed gossipsub. Its nodes end with their context.
type gossip struct {
	nodes   []*gossipsub.Node
	batched bool
	readers sync.WaitGroup
}

func startGossip(ctx context.Context, batched bool, net *network, l *load) (system, error) {
	g := &gossip{batched: batched}
	deliver := l.deliver
	if batched {
		deliver = l.deliverBatch
	}
	for i, h := range net.hosts {
		node, err := gossipsub.Join(ctx, h)
		if err != nil {
			return nil, err
		}
		g.nodes = append(g.nodes, node)
		g.readers.Go(func() {
			for message, err := node.Next(ctx); err == nil; message, err = node.Next(ctx) {
				deliver(i, message.Data)
			}
		})
	}
	err := await(ctx, "the topic's peers", func() bool {
		return !slices.ContainsFunc(g.nodes, func(node *gossipsub.Node) bool { return len(node.ListPeers()) < len(g.nodes)-1 })
	})
	if err != nil {
		return nil, err
	}
	// The mesh forms at the heartbeats, and the library does not say when.
	wait.Sleep(ctx, pubsub.GossipSubHeartbeatInterval*3/2)
	return g, context.Cause(ctx)
}

func (g *gossip) send(ctx context.Context, from int, messages [][]byte) error {
	if g.batched {
		return g.nodes[from].Publish(ctx, wire.Value(messages))
	}
	for _, message := range messages {
		if err := g.nodes[from].Publish(ctx, bytes.Clone(message)); err != nil {
			return err
		}
	}
	return nil
}

func (g *gossip) close() error {
	g.readers.Wait()
	return nil
}
