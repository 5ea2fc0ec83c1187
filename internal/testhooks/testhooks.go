// Package testhooks is where the testnet, the benchmark and tests reach into a node.
// Hooks travel in the context given to p2p.Open, so no exported option and no
// flag of `mbrb join` can make a node misbehave.
package testhooks

import (
	"context"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/succession"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Hooks are all optional. Those that take a frame or a peer are called from
// many goroutines.
type Hooks struct {
	// Machine stands in for replica.New, at the start and for each later roster.
	Machine func(replica.Config) (replica.Machine, error)

	// Answer replaces what the node tells a peer about the rosters.
	Answer func(view *succession.View, asker string, honest wire.Answer) wire.Answer

	// Inbound and Outbound see every frame after the hellos, pings included. A
	// frame for which they return false vanishes.
	Inbound, Outbound func(mbrb.Member, wire.Frame) bool

	// Lost sees each frame that a link gave up: its peer was not connected, its
	// queue was full, or its write failed.
	Lost func(mbrb.Member, wire.Frame)

	// Gate refuses new connections with the peers for which it is false.
	Gate func(peer.ID) bool

	// Host replaces the host's transports, and Opened sees the host.
	Host   []libp2p.Option
	Opened func(host.Host)

	// Resolver stands in for the system's when a name is probed.
	Resolver network.MultiaddrDNSResolver

	// FS is the store's file system. With NoAddressFile too, the node touches no disk.
	FS            vfs.FS
	NoAddressFile bool
}

type key struct{}

// With returns a context that carries hooks.
func With(ctx context.Context, hooks Hooks) context.Context {
	return context.WithValue(ctx, key{}, hooks)
}

// From returns the context's hooks, or none.
func From(ctx context.Context) Hooks {
	hooks, _ := ctx.Value(key{}).(Hooks)
	return hooks
}
