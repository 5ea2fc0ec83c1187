package gossipsub

import (
	"cmp"
	"fmt"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
)

// Mesh is gossipsub's settings. testnet.Mesh converts to it, so the two must keep the same
// fields, which are documented there.
type Mesh struct {
	D              int           `json:"d,omitempty"`
	DLow           int           `json:"d_low,omitempty"`
	DHigh          int           `json:"d_high,omitempty"`
	DLazy          int           `json:"d_lazy,omitempty"`
	Heartbeat      time.Duration `json:"heartbeat_ns,omitempty"`
	HistoryLength  int           `json:"history_length,omitempty"`
	HistoryGossip  int           `json:"history_gossip,omitempty"`
	NoFloodPublish bool          `json:"no_flood_publish,omitempty"`
}

// Params fills in the library's defaults, and moves those that must fit what is set.
func (m Mesh) Params() pubsub.GossipSubParams {
	p := pubsub.DefaultGossipSubParams()
	p.D = cmp.Or(m.D, min(max(p.D, m.DLow), cmp.Or(m.DHigh, m.DLow+p.D)))
	p.Dlo, p.Dhi, p.Dlazy = cmp.Or(m.DLow, min(p.Dlo, p.D)), cmp.Or(m.DHigh, max(p.Dhi, p.D)), cmp.Or(m.DLazy, p.Dlazy)
	p.Dscore, p.Dout = min(p.Dscore, p.D), min(p.Dout, p.Dlo-1, p.D/2-1)
	p.HeartbeatInterval = cmp.Or(m.Heartbeat, p.HeartbeatInterval)
	p.HistoryLength = cmp.Or(m.HistoryLength, max(p.HistoryLength, m.HistoryGossip))
	p.HistoryGossip = cmp.Or(m.HistoryGossip, min(p.HistoryGossip, p.HistoryLength))
	return p
}

// Validate refuses what the library would.
func (m Mesh) Validate() error {
	switch p := m.Params(); {
	case p.D < 2 || p.Dlo < 1 || p.Dlo > p.D || p.D > p.Dhi:
		return fmt.Errorf("gossipsub's d_low, d and d_high are %d, %d and %d, but must be in that order, with d at least 2", p.Dlo, p.D, p.Dhi)
	case p.HistoryGossip < 1 || p.HistoryGossip > p.HistoryLength:
		return fmt.Errorf("gossipsub's history_gossip is %d, but must be from 1 to its history_length, %d", p.HistoryGossip, p.HistoryLength)
	case p.Dlazy < 0 || p.HeartbeatInterval < 0:
		return fmt.Errorf("gossipsub's d_lazy is %d and its heartbeat %v, and neither can be negative", p.Dlazy, p.HeartbeatInterval)
	}
	return nil
}

// Options returns the settings for [Join].
func (m Mesh) Options() []pubsub.Option {
	return []pubsub.Option{pubsub.WithGossipSubParams(m.Params()), pubsub.WithFloodPublish(!m.NoFloodPublish)}
}
