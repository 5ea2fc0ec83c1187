// Package gossipsub sets up the gossipsub nodes that the benchmark and the
// churn experiments compare MBRB with.
package gossipsub

import (
	"context"
	"slices"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/host"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
)

// Topic is the one topic that every node joins.
const Topic = "mbrb-baseline"

const (
	// QueueLength is that of every queue, in messages. Gossipsub drops what
	// does not fit and has no backpressure, so a load that keeps fewer messages
	// in flight than QueueLength / peers loses none to a queue.
	QueueLength = 1 << 16

	// maxRPC holds the largest message of mbrb, with its envelope.
	maxRPC = wire.MaxMessage + 1<<20
)

// Node is one host's topic and its subscription to it.
type Node struct {
	*pubsub.Topic
	*pubsub.Subscription
}

// Join starts gossipsub on h until ctx ends. Every message is signed and
// verified. The mesh has the library's defaults, and a sender publishes to all
// its peers, as version 1.1 of the specification advises.
func Join(ctx context.Context, h host.Host, extra ...pubsub.Option) (*Node, error) {
	router, err := pubsub.NewGossipSub(ctx, h, slices.Concat([]pubsub.Option{
		pubsub.WithMessageSignaturePolicy(pubsub.StrictSign),
		pubsub.WithFloodPublish(true),
		pubsub.WithMaxMessageSize(maxRPC),
		pubsub.WithPeerOutboundQueueSize(QueueLength),
		pubsub.WithValidateQueueSize(QueueLength),
	}, extra)...)
	if err != nil {
		return nil, err
	}
	topic, err := router.Join(Topic)
	if err != nil {
		return nil, err
	}
	subscription, err := topic.Subscribe(pubsub.WithBufferSize(QueueLength))
	if err != nil {
		return nil, err
	}
	return &Node{topic, subscription}, nil
}
