package bench

import (
	"bytes"
	"context"
	"sync"

	pubsub "github.com/libp2p/go-libp2p-pubsub"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/gossipsub"
)

// gossip is signed gossipsub. Its nodes end with their context.
type gossip struct {
	nodes   map[int]*gossipsub.Node // by their hosts' indexes
	batched bool
	readers sync.WaitGroup
}

func startGossip(ctx context.Context, t trial, net *network, l *load) (system, error) {
	g := &gossip{nodes: map[int]*gossipsub.Node{}, batched: t.System == GossipsubBatched}
	deliver := l.deliver
	if g.batched {
		deliver = l.deliverBatch
	}
	for _, h := range net.local {
		node, err := gossipsub.Join(ctx, h.Host, pubsub.WithFloodPublish(t.FloodPublish))
		if err != nil {
			return nil, err
		}
		g.nodes[h.index] = node
		g.readers.Go(func() {
			for message, err := node.Next(ctx); err == nil; message, err = node.Next(ctx) {
				deliver(h.index, message.Data)
			}
		})
	}
	for _, node := range g.nodes {
		if err := await(ctx, "the topic's peers", stallLimit, func() bool { return len(node.ListPeers()) == len(net.peers)-1 }); err != nil {
			return nil, err
		}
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
