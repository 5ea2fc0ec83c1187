package replica

import (
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/backstop"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/outbox"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// paperMember runs Algorithm 1 as it is written: each BUNDLE goes whole, to
// everyone, at once. It neither acknowledges nor repairs, and answers nothing.
type paperMember struct {
	parts
	*outbox.Outbox
	backstop *backstop.Backstop
}

func newPaperMember(p parts) role {
	m := &paperMember{
		parts:    p,
		Outbox:   outbox.New(p.round, p.votes, p.process, outbox.OneByOne(p.peers)),
		backstop: backstop.New(p.round, p.peers, p.votes, p.log, p.process, modes.Paper),
	}
	p.log.BeforePrune = m.backstop.BeforePrune
	return m
}

func (m *paperMember) tickPeers() {
	for _, h := range m.peers.Others() {
		m.backstop.Tick(h)
	}
}

func (m *paperMember) stepped(step engine.Step) {
	if step.Send != nil {
		m.round.SendValue(wire.Frame{Line: step.Line, Bundle: step.Send}, m.peers.Others()...)
	}
	if step.Vote != nil && step.Delivery == nil {
		vote := m.votes.Find(step.Slot)
		for _, h := range m.peers.Others() {
			vote.MarkSent(m.peers.Place(h))
		}
	}
	m.Outbox.Observe(step)
	m.backstop.Observe(step)
}

func (m *paperMember) isRepair(f wire.Frame) bool { return f.Repair }
func (m *paperMember) endRound()                  { m.backstop.Save() }
func (m *paperMember) describe(status *Status)    { status.Status = m.Outbox.Status() }

func (*paperMember) tickSender(mbrb.Member)             {}
func (*paperMember) connected(engine.Handle)            {}
func (*paperMember) receive(engine.Handle, wire.Frame)  {}
func (*paperMember) answered(engine.Handle, wire.Frame) {}
