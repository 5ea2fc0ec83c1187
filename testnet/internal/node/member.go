package node

import (
	"context"
	"net/http"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/succession"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults"
	"github.com/mbrb-p2p/go-mbrb/internal/testhooks"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/harness"
)

// holdInterval is how often an answer that is held back looks whether its fault has ended.
const holdInterval = 25 * time.Millisecond

// member is a node that runs MBRB or Bracha's broadcast. It observes while it is not in the roster.
type member struct {
	*links
	node *p2p.Node
	liar *liar // nil if it is correct

	// record is nil unless the testnet records. lastPos is where the log ends by the journal.
	record  eventWriter
	lastPos uint64
}

func runMember(ctx context.Context, l *links) error {
	m := &member{links: l}
	transport, err := m.transport()
	if err != nil {
		return err
	}
	if m.strategy() != "" {
		if m.liar, err = newLiar(m.environment); err != nil {
			return err
		}
	}
	mode := p2p.Mode(m.state.Mode)
	if m.state.Mode == checker.Bracha {
		mode = p2p.ModePaper // whose links carry whole frames alone
	}
	given, fallback := m.listenAddresses()
	// Both ends of a link filter, so a fault holds as soon as either knows of it.
	return control.Run(testhooks.With(ctx, testhooks.Hooks{
		Machine:  m.newMachine,
		Inbound:  func(from mbrb.Member, f wire.Frame) bool { return m.passes(m.number(from), m.self, f) },
		Outbound: func(to mbrb.Member, f wire.Frame) bool { return m.passes(m.self, m.number(to), f) },
		Lost:     func(to mbrb.Member, f wire.Frame) { m.dropped(m.self, m.number(to), f, checker.GivenUp) },
		Answer: func(view *succession.View, asker string, honest wire.Answer) wire.Answer {
			m.holdAnswer(ctx, peer.ID(asker))
			if m.liar != nil {
				return m.liar.Alter(view, asker, honest)
			}
			return honest
		},
		Host:   transport,
		Gate:   m.admits,
		Opened: m.opened,
	}), control.Config{
		Home:      m.home,
		Preferred: []ma.Multiaddr{given},
		Node: p2p.Config{
			Swarm: m.swarm, Listen: []ma.Multiaddr{fallback},
			Mode: mode, Order: p2p.Order(m.state.Order),
			Retention: p2p.Retention{Bytes: m.state.Nodes[m.self].RetainBytes},
		},
		Routes: func(mux *http.ServeMux, node *p2p.Node) {
			m.node = node
			harness.Route(mux, m)
		},
	})
}

func (m *member) number(seat mbrb.Member) mbrb.Member { return m.seating.Load().number(seat) }

// holdAnswer keeps news of the rosters from crossing a fault. They travel as answers on a stream
// of their own, where one can be late and cannot go missing.
func (m *member) holdAnswer(ctx context.Context, asker peer.ID) {
	to, _ := m.everyone.Index(asker)
	for !m.faults.Load().Passes(m.self, to, wire.Frame{}) && m.connectedTo(asker) {
		if !wait.Sleep(ctx, holdInterval) {
			return
		}
	}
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
	if m.record != nil && faults.IsBundle(f) && f.EndsBundle() && from != mbrb.Observer && to != mbrb.Observer {
		_ = m.record(checker.Event{Kind: checker.Drop, Member: from, Peers: []mbrb.Member{to},
			Sender: m.number(f.Bundle.Sender), Seq: f.Bundle.Seq, Line: f.Line, Note: note})
	}
}

// Peers implements harness.Node.
func (m *member) Peers() (peers []mbrb.Member) {
	for _, status := range m.node.Status().Peers {
		if other, known := m.everyone.Index(status.ID); known && status.Connected {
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
