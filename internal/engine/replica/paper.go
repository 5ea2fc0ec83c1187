package replica

import (
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/outbox"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// paperMember runs Algorithm 1 as it is written: each BUNDLE goes whole, to
// everyone, at once. It neither acknowledges nor repairs. It answers what a
// member in full mode asks, and no other member asks anything.
type paperMember struct{ member }

func newUnpacedPaperMember(p parts) role {
	return &paperMember{newMember(p, modes.Paper, outbox.AtOnce())}
}

func newPaperMember(p parts) role {
	return &paperMember{newMember(p, modes.Paper, outbox.OneByOne(p.peers))}
}

func (m *paperMember) tickPeers() {
	for _, h := range m.peers.Others() {
		m.backstop.Tick(h)
		m.server.Serve(h)
	}
}

func (m *paperMember) stepped(step engine.Step) {
	if step.Send != nil {
		m.round.SendValue(wire.Frame{Line: step.Line, Epoch: m.round.Roster.Epoch, Bundle: step.Send}, m.peers.Others()...)
	}
	if step.Vote != nil && step.Delivery == nil {
		vote := m.votes.Find(step.Slot)
		for _, h := range m.peers.Others() {
			vote.SetSent(m.peers.Seat(h), true)
		}
	}
	m.member.stepped(step)
}

func (m *paperMember) receive(from engine.Handle, f wire.Frame) { m.server.Receive(from, f) }
func (m *paperMember) isRepair(f wire.Frame) bool               { return f.Repair }

func (*paperMember) tickSender(mbrb.Member)             {}
func (*paperMember) connected(engine.Handle)            {}
func (*paperMember) answered(engine.Handle, wire.Frame) {}
