package replica

import (
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/backstop"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/catchup"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/outbox"
)

// member has the parts that a member has in both modes.
type member struct {
	parts
	outbox   *outbox.Outbox
	backstop *backstop.Backstop
	server   *catchup.Server
}

func newMember(p parts, mode modes.Mode, policy outbox.Policy) member {
	m := member{
		parts:    p,
		outbox:   outbox.New(p.round, p.votes, p.log, p.process, policy),
		backstop: backstop.New(p.round, p.peers, p.votes, p.log, p.process, mode),
		server:   catchup.NewServer(p.round, p.peers, p.log, p.process),
	}
	p.log.BeforePrune = m.backstop.BeforePrune
	return m
}

func (m *member) stepped(step engine.Step) {
	m.outbox.Observe(step)
	m.backstop.Observe(step)
	m.server.Observe(step)
}

func (m *member) endRound() {
	m.outbox.Save()
	m.backstop.Save()
}

func (m *member) ownOutbox() *outbox.Outbox          { return m.outbox }
func (m *member) propose(carryOut func(engine.Step)) { m.outbox.Propose(carryOut) }
func (m *member) describe(status *Status)            { status.Status = m.outbox.Status() }
