package testnet

import (
	"errors"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/bitrate"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/netmodel"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/netns"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/state"
)

// Network makes the links slow. The nodes apply it beneath their transports, so it needs no
// root. With [Config.Namespaces] the kernel applies Loss and Uplink. The zero value is TCP at
// the machine's own speed.
type Network struct {
	// Delay is that of every link, one way.
	Delay time.Duration
	// RoundTrips is a square table of sites, which the members occupy in turn. Half of an
	// entry is added to the delay from its row to its column.
	RoundTrips [][]time.Duration
	// Jitter is the most by which a delay varies, either way.
	Jitter time.Duration
	// Loss is the share of packets that vanish, and that the transport sends again.
	Loss float64
	// Uplink caps all that one member sends, in bits a second.
	Uplink int64
	// QUIC replaces TCP.
	QUIC bool
}

func (n Network) model() netmodel.Model {
	return netmodel.Model{Delay: n.Delay, RoundTrips: n.RoundTrips, Jitter: n.Jitter, Loss: n.Loss, Uplink: bitrate.Rate(n.Uplink), QUIC: n.QUIC}
}

// CheckNamespaces says what this machine lacks to apply the network in namespaces.
func (n Network) CheckNamespaces() error {
	if err := netns.Check(); err != nil || n.Uplink == 0 && n.Loss == 0 {
		return err
	}
	trial := netns.NewNetwork()
	err := trial.Create(1)
	if err == nil {
		err = shapeInKernel(&state.State{Network: trial, Nodes: make([]state.Node, 1), Links: n.model()})
	}
	return errors.Join(err, trial.Remove())
}

func shapeInKernel(s *state.State) error {
	shape := netns.Shape{BitsPerSecond: int64(s.Links.Uplink), BurstBytes: netmodel.BurstBytes, Latency: netmodel.QueueTime}
	for node := 0; node < len(s.Nodes) && s.Links.Uplink > 0; node++ {
		if err := s.Network.Uplink(node).Limit(shape); err != nil {
			return err
		}
	}
	if s.Links.Loss == 0 {
		return nil
	}
	return s.Network.Lose(s.Links.Loss)
}

// Mesh has the settings of gossipsub nodes. A field that is zero has the library's default,
// or for the bounds on D the nearest that fits it.
type Mesh struct {
	// D is how many peers a node forwards to, from DLow to DHigh. It offers recent messages
	// to DLazy others.
	D, DLow, DHigh, DLazy int
	// A node keeps a message for HistoryLength heartbeats, and offers it for HistoryGossip.
	Heartbeat                    time.Duration
	HistoryLength, HistoryGossip int
	// NoFloodPublish has a sender publish to its mesh alone.
	NoFloodPublish bool
}
