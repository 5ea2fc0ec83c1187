package node

import (
	"slices"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/gossipsub"
)

func startGossiper(t *testing.T) (host.Host, *gossipsub.Node) {
	h, err := libp2p.New(libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"), libp2p.DisableMetrics())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = h.Close() })
	topic, err := gossipsub.Join(t.Context(), h)
	if err != nil {
		t.Fatal(err)
	}
	return h, topic
}

func TestASubscriptionThatGossipsubForgetsIsHeardAgain(t *testing.T) {
	own, topic := startGossiper(t)
	other, _ := startGossiper(t)
	heard := func() bool { return slices.Contains(topic.ListPeers(), other.ID()) }
	go keepConnected(t.Context(), own, peer.AddrInfo{ID: other.ID(), Addrs: other.Addrs()}, heard)
	testenv.Wait(t, "the subscription", heard)

	conn := own.Network().ConnsToPeer(other.ID())[0]
	testenv.Wait(t, "gossipsub to forget it", func() bool {
		for _, stream := range conn.GetStreams() {
			if strings.HasPrefix(string(stream.Protocol()), "/meshsub/") && stream.Stat().Direction == network.DirOutbound {
				_ = stream.Reset()
			}
		}
		return !heard()
	})
	testenv.Wait(t, "the subscription to return", heard)
}
