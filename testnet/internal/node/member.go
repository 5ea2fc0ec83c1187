package node

import (
	"context"
	"net/http"

	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults"
	"github.com/mbrb-p2p/go-mbrb/internal/testhooks"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/harness"
)

// member is a member that runs MBRB or Bracha's broadcast.
type member struct {
	*links
	record eventWriter // nil unless the testnet records
	node   *p2p.Node
}

func runMember(ctx context.Context, l *links) error {
	m := &member{links: l}
	transport, err := m.transport()
	if err != nil {
		return err
	}
	mode := p2p.Mode(m.state.Mode)
	if m.state.Mode == checker.Bracha {
		mode = p2p.ModePaper // whose links carry whole frames alone
	}
	// Both ends of a link filter, so a fault holds as soon as either knows of it.
	return control.Run(testhooks.With(ctx, testhooks.Hooks{
		Machine:  m.newMachine,
		Inbound:  func(from mbrb.Member, f wire.Frame) bool { return m.passes(from, m.self, f) },
		Outbound: func(to mbrb.Member, f wire.Frame) bool { return m.passes(m.self, to, f) },
		Lost:     func(to mbrb.Member, f wire.Frame) { m.dropped(m.self, to, f, checker.GivenUp) },
		Host:     transport,
		Gate:     m.admits,
		Opened:   m.opened,
	}), control.Config{
		Home: m.home,
		Node: p2p.Config{
			Swarm: m.swarm, Listen: []ma.Multiaddr{m.listenAddress()},
			Mode: mode, Order: p2p.Order(m.state.Order),
			Retention: p2p.Retention{Bytes: m.state.Nodes[m.self].RetainBytes},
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
	if b, exposed := faults.BroadcastOf(from, f); ok && exposed {
		ok = active.adversaryAllows(b, to)
	}
	if !ok {
		m.dropped(from, to, f, "")
	}
	return ok
}

func (m *member) dropped(from, to mbrb.Member, f wire.Frame, note string) {
	if m.record != nil && faults.IsBundle(f) && f.EndsBundle() {
		_ = m.record(checker.Event{Kind: checker.Drop, Member: from, Peers: []mbrb.Member{to},
			Sender: f.Bundle.Sender, Seq: f.Bundle.Seq, Line: f.Line, Note: note})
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
