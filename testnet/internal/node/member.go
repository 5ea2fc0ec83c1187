package node

import (
	"context"
	"net/http"

	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults/adversary"
	"github.com/mbrb-p2p/go-mbrb/internal/testhooks"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/harness"
)

// member is a member that runs MBRB.
type member struct {
	*links
	record eventWriter // nil unless the testnet records
	node   *p2p.Node
}

func runMember(ctx context.Context, l *links) error {
	m := &member{links: l}
	// Both ends of a link filter, so a fault holds as soon as either knows of it.
	return control.Run(testhooks.With(ctx, testhooks.Hooks{
		Machine:  m.newMachine,
		Inbound:  func(from mbrb.Member, f wire.Frame) bool { return m.passes(from, m.self, f) },
		Outbound: func(to mbrb.Member, f wire.Frame) bool { return m.passes(m.self, to, f) },
		Lost:     func(to mbrb.Member, f wire.Frame) { m.dropped(m.self, to, f) },
		Gate:     m.admits,
		Opened:   m.opened,
	}), control.Config{
		Home: m.home,
		Node: p2p.Config{
			Swarm: m.swarm, Listen: []ma.Multiaddr{m.listenAddress()},
			Mode: p2p.Mode(m.state.Mode), Order: p2p.Order(m.state.Order),
		},
		Routes: func(mux *http.ServeMux, node *p2p.Node) {
			m.node = node
			harness.Route(mux, m)
		},
	})
}

func (m *member) passes(from, to mbrb.Member, f wire.Frame) bool {
	active := m.faults.Load()
	ok := active.Passes(from, to, f)
	if ok && faults.IsBundle(f) {
		ok = active.adversaryAllows(adversary.Broadcast{From: from, Slot: f.Bundle.Slot, Line: f.Line}, to)
	}
	if !ok {
		m.dropped(from, to, f)
	}
	return ok
}

func (m *member) dropped(from, to mbrb.Member, f wire.Frame) {
	if m.record != nil && faults.IsBundle(f) {
		_ = m.record(checker.Event{Kind: checker.Drop, Member: from, Peers: []mbrb.Member{to},
			Sender: f.Bundle.Sender, Seq: f.Bundle.Seq, Line: f.Line})
	}
}

// Peers implements harness.Node.
func (m *member) Peers() (peers []mbrb.Member) {
	for _, peer := range m.node.Status().Peers {
		if other, _ := m.swarm.Index(peer.ID); peer.Connected {
			peers = append(peers, other)
		}
	}
	return peers
}

// Broadcast implements harness.Node.
func (m *member) Broadcast(ctx context.Context, message []byte) error {
	receipt, err := m.node.Submit(ctx, message)
	if err != nil {
		return err
	}
	return receipt.Stored(ctx)
}
