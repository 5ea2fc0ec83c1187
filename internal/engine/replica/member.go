package replica

import (
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/backstop"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/outbox"
)

// member has the parts that a member has in both modes.
type member struct {
	parts
	outbox   *outbox.Outbox
	backstop *backstop.Backstop
}

func newMember(p parts, mode modes.Mode, policy outbox.Policy) member {
	m := member{p, outbox.New(p.round, p.votes, p.process, policy), backstop.New(p.round, p.peers, p.votes, p.log, p.process, mode)}
	p.log.BeforePrune = m.backstop.BeforePrune
	return m
}

func (m *member) stepped(step engine.Step) {
	m.outbox.Observe(step)
	m.backstop.Observe(step)
}

func (m *member) accepts() bool                                 { return m.outbox.Accepts() }
func (m *member) submit(messages [][]byte) engine.MessageNumber { return m.outbox.Submit(messages) }
func (m *member) propose(carryOut func(engine.Step))            { m.outbox.Propose(carryOut) }
func (m *member) endRound()                                     { m.backstop.Save() }
func (m *member) describe(status *Status)                       { status.Status = m.outbox.Status() }
