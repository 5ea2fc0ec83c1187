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

// guest is the host as the swarm's protocols see it. They never dial: libp2p
// merges concurrent dials to a peer and repeats their failures, so one slow
// dial of theirs would void every retry of the peer's keeper.
type guest struct {
	host.Host
	swarm       *identity.Swarm
	membersOnly bool
}

func (g guest) admits(id peer.ID) bool {
	_, member := g.swarm.Index(id)
	return member || !g.membersOnly
}

func (g guest) Connect(_ context.Context, info peer.AddrInfo) error {
	if g.Network().Connectedness(info.ID) != network.Connected {
		return network.ErrNoConn
	}
	return nil
}

func (g guest) NewStream(ctx context.Context, id peer.ID, protocols ...protocol.ID) (network.Stream, error) {
	if !g.admits(id) {
		return nil, network.ErrNoConn
	}
	return g.Host.NewStream(network.WithNoDial(ctx, "keepers dial"), id, protocols...)
}

func (g guest) SetStreamHandler(name protocol.ID, handle network.StreamHandler) {
	g.Host.SetStreamHandler(name, func(stream network.Stream) {
		if !g.admits(stream.Conn().RemotePeer()) {
			_ = stream.Reset()
			return
		}
		handle(stream)
	})
}

// leave removes the swarm's handlers and streams. Gossipsub and the DHT leave
// theirs behind.
func (g guest) leave() {
	prefix := Name(g.swarm.ID(), "/")
	for _, name := range g.Mux().Protocols() {
		if strings.HasPrefix(string(name), prefix) {
			g.RemoveStreamHandler(name)
		}
	}
	for _, conn := range g.Network().Conns() {
		for _, stream := range conn.GetStreams() {
			if strings.HasPrefix(string(stream.Protocol()), prefix) {
				_ = stream.Reset()
			}
		}
	}
}

// hasty ends each stream with its context. A read would otherwise outlast it
// on a frozen peer, and hold up Close.
type hasty struct{ guest }

func (h hasty) NewStream(ctx context.Context, id peer.ID, protocols ...protocol.ID) (network.Stream, error) {
	stream, err := h.guest.NewStream(ctx, id, protocols...)
	if err == nil {
		context.AfterFunc(ctx, func() { _ = stream.Reset() })
	}
	return stream, err
}
