package scenario

import (
	"cmp"
	"strconv"
	"strings"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/bitrate"
	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/gossipsub"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/netmodel"
)

// Past these, connections time out and a run would measure only that.
const (
	maxLoss   = 0.3
	minUplink = 100 * bitrate.Kbit

	minHeartbeat, maxHeartbeat = 10 * time.Millisecond, 10 * time.Second
	maxHistory                 = 1000
)

// Network describes the links.
type Network struct {
	Delay  Duration `toml:"delay,omitempty"`
	Jitter Duration `toml:"jitter,omitempty"`
	Loss   Text     `toml:"loss,omitempty"`
	Uplink Text     `toml:"uplink,omitempty"`
	// Matrix is a file's path, or the table itself. Checking the scenario replaces the one with
	// the other, so that a run's folder has all that shaped it.
	Matrix    string `toml:"matrix,omitempty,multiline"`
	Transport string `toml:"transport,omitempty"`
}

// Text is a value that TOML may also give as a number.
type Text string

// UnmarshalText implements [encoding.TextUnmarshaler].
func (t *Text) UnmarshalText(text []byte) error {
	*t = Text(text)
	return nil
}

// Gossipsub has the settings of that mode's mesh.
type Gossipsub struct {
	D             int      `toml:"d,omitempty"`
	DLow          int      `toml:"d_low,omitempty"`
	DHigh         int      `toml:"d_high,omitempty"`
	DLazy         int      `toml:"d_lazy,omitempty"`
	Heartbeat     Duration `toml:"heartbeat,omitempty"`
	HistoryLength int      `toml:"history_length,omitempty"`
	HistoryGossip int      `toml:"history_gossip,omitempty"`
	FloodPublish  *bool    `toml:"flood_publish,omitempty"`
}

// Mesh returns gossipsub's settings.
func (s *Scenario) Mesh() gossipsub.Mesh {
	g := s.Gossipsub
	return gossipsub.Mesh{
		D: g.D, DLow: g.DLow, DHigh: g.DHigh, DLazy: g.DLazy, Heartbeat: g.Heartbeat.Duration,
		HistoryLength: g.HistoryLength, HistoryGossip: g.HistoryGossip, NoFloodPublish: g.FloodPublish != nil && !*g.FloodPublish,
	}
}

// Links returns the network of a checked scenario.
func (s *Scenario) Links() netmodel.Model { return s.links }

func (n Network) matrixIsPath() bool { return n.Matrix != "" && !strings.Contains(n.Matrix, "\n") }

func (v *validator) network() {
	n := v.Network
	v.links = netmodel.Model{Delay: n.Delay.Duration, Jitter: n.Jitter.Duration, QUIC: n.Transport == "quic"}
	v.require(n.Delay.Duration <= maxDelay, "network.delay", "network.delay is %v, but must be at most %v", n.Delay, maxDelay)
	v.require(n.Jitter.Duration <= maxDelay, "network.jitter", "network.jitter is %v, but must be at most %v", n.Jitter, maxDelay)
	oneOf(v, "network.transport", cmp.Or(n.Transport, "tcp"), "tcp", "quic")
	if n.Loss != "" {
		number, inPercent := strings.CutSuffix(string(n.Loss), "%")
		loss, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
		if inPercent {
			loss /= 100
		}
		v.require(err == nil && loss >= 0 && loss <= maxLoss, "network.loss", `network.loss cannot be %.40q; write a share of packets from 0 to %v, such as 0.01 or "1%%"`, n.Loss, maxLoss)
		v.links.Loss = loss
	}
	if n.Uplink != "" {
		rate, err := bitrate.Parse(string(n.Uplink))
		v.require(err == nil, "network.uplink", "network.uplink: %w", err)
		v.require(rate >= minUplink, "network.uplink", "network.uplink is %v, but must be at least %v", rate, minUplink)
		v.links.Uplink = rate
	}
	if n.Matrix != "" && v.err == nil {
		v.matrix()
	}
}

func (v *validator) matrix() {
	path := ""
	if v.Network.matrixIsPath() {
		path = v.Network.Matrix
		text, err := textfile.Read(path, MaxSize/2)
		if v.require(err == nil, "network.matrix", "network.matrix: %w", err); err != nil {
			return
		}
		v.Network.Matrix = strings.TrimRight(string(text), "\n") + "\n"
	}
	table, err := readMatrix(v.Network.Matrix)
	if path != "" {
		v.err = textfile.In(path, err)
	}
	v.require(err == nil, "network.matrix", "in the table of network.matrix, %w", err)
	for _, row := range table[:min(len(table), v.Nodes())] {
		v.links.RoundTrips = append(v.links.RoundTrips, row[:min(len(row), v.Nodes())])
	}
}

func (v *validator) gossipsub() {
	g := v.Gossipsub
	for _, key := range []struct {
		name  string
		value int
	}{{"d", g.D}, {"d_low", g.DLow}, {"d_high", g.DHigh}, {"d_lazy", g.DLazy}, {"history_length", g.HistoryLength}, {"history_gossip", g.HistoryGossip}} {
		whole := "gossipsub." + key.name
		v.require(key.value >= 1 && key.value <= maxHistory || key.value == 0 && !v.source.gives(whole), whole, "%s is %d, but must be from 1 to %d", whole, key.value, maxHistory)
	}
	beat := v.Mesh().Params().HeartbeatInterval
	v.require(beat >= minHeartbeat && beat <= maxHeartbeat, "gossipsub.heartbeat", "gossipsub.heartbeat must be from %v to %v", minHeartbeat, maxHeartbeat)
	err := v.Mesh().Validate()
	v.require(err == nil, v.source.lastSet("gossipsub.d", "gossipsub.d_low", "gossipsub.d_high", "gossipsub.history_length", "gossipsub.history_gossip"), "%w", err)
}
