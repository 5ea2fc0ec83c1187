package discovery

import (
	"context"
	"strings"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/mbrb-p2p/go-mbrb/identity"
)

// Name returns the name of one of a swarm's protocols or topics. Each swarm has
// its own, so several can share a host with its owner's gossipsub and DHT.
func Name(swarm identity.SwarmID, suffix string) string {
	return "/mbrb/" + swarm.String() + suffix
}

// noDialHost is the host as the swarm's protocols see it. They never dial,
// because libp2p merges concurrent dials to a peer and shares their failures:
// one slow dial of theirs would make every retry of the peerDialer fail.
type noDialHost struct {
	host.Host
	swarm         identity.SwarmID
	answers, asks func(peer.ID) bool
}

func (h noDialHost) name(suffix string) string { return Name(h.swarm, suffix) }

func (h noDialHost) Connect(_ context.Context, info peer.AddrInfo) error {
	if h.Network().Connectedness(info.ID) != network.Connected {
		return network.ErrNoConn
	}
	return nil
}

func (h noDialHost) NewStream(ctx context.Context, id peer.ID, protocols ...protocol.ID) (network.Stream, error) {
	if !h.asks(id) {
		return nil, network.ErrNoConn
	}
	return h.Host.NewStream(network.WithNoDial(ctx, "only a peerDialer dials"), id, protocols...)
}

func (h noDialHost) SetStreamHandler(name protocol.ID, handle network.StreamHandler) {
	h.Host.SetStreamHandler(name, func(stream network.Stream) {
		if !h.answers(stream.Conn().RemotePeer()) {
			_ = stream.Reset()
			return
		}
		handle(stream)
	})
}

// removeProtocols removes the swarm's handlers and resets its streams, which
// gossipsub and the DHT do not do when they close.
func (h noDialHost) removeProtocols() {
	prefix := h.name("/")
	for _, name := range h.Mux().Protocols() {
		if strings.HasPrefix(string(name), prefix) {
			h.RemoveStreamHandler(name)
		}
	}
	for _, conn := range h.Network().Conns() {
		for _, stream := range conn.GetStreams() {
			if strings.HasPrefix(string(stream.Protocol()), prefix) {
				_ = stream.Reset()
			}
		}
	}
}

// cancelingHost resets each stream when its context ends. A read from a frozen
// peer would otherwise block, and delay Close.
type cancelingHost struct{ noDialHost }

func (h cancelingHost) NewStream(ctx context.Context, id peer.ID, protocols ...protocol.ID) (network.Stream, error) {
	stream, err := h.noDialHost.NewStream(ctx, id, protocols...)
	if err == nil {
		context.AfterFunc(ctx, func() { _ = stream.Reset() })
	}
	return stream, err
}
