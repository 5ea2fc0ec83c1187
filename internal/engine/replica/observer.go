package replica

import (
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/assembly"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/outbox"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/repair"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// observer signs nothing and sends only fetches. It delivers the certificates
// that members and other observers bring, whatever the members' mode.
type observer struct {
	parts
	pieces *assembly.Set
	repair *repair.Repair
}

func newObserver(p parts) role {
	pieces := assembly.New(p.round, p.peers, p.votes, p.log, p.process, p.queue)
	return &observer{p, pieces, repair.New(p.round, p.peers, p.votes, p.log, p.process, p.queue, pieces)}
}

func (o *observer) connected(h engine.Handle) {
	o.repair.Connected(h)
	if o.peers.Seat(h) == mbrb.Observer {
		o.queue.Forget(h)
	}
}

func (o *observer) receive(from engine.Handle, f wire.Frame) {
	o.pieces.Receive(from, f)
	o.repair.Receive(from, f)
}

func (o *observer) tickSender(sender mbrb.Member)             { o.repair.Tick(sender) }
func (o *observer) tickPeers()                                { o.pieces.Tick() }
func (o *observer) describe(status *Status)                   { status.Transfers = o.pieces.Transfers() }
func (o *observer) answered(from engine.Handle, f wire.Frame) { o.repair.Answered(from, f) }
func (o *observer) isRepair(f wire.Frame) bool                { return !f.OnFastPath() }
func (o *observer) stepped(step engine.Step)                  { o.repair.Observe(step) }

func (*observer) ownOutbox() *outbox.Outbox { return nil }
func (*observer) propose(func(engine.Step)) {}
func (*observer) endRound()                 {}

// formerMember is an observer that still follows its own last slots. What it had not
// sent stays in its outbox, and its retention spares what the members still lack.
type formerMember struct {
	role
	outbox *outbox.Outbox
}

func newFormerMember(p parts) role {
	p.log.Wanted = p.peers.QuorumUnserved
	return &formerMember{newObserver(p), outbox.New(p.round, p.votes, p.log, p.process, outbox.Removed())}
}

func (m *formerMember) stepped(step engine.Step) {
	m.role.stepped(step)
	m.outbox.Observe(step)
}

func (m *formerMember) describe(status *Status) {
	m.role.describe(status)
	status.Status = m.outbox.Status()
}

func (m *formerMember) ownOutbox() *outbox.Outbox { return m.outbox }
func (m *formerMember) propose(func(engine.Step)) { m.outbox.HoldAll() }
func (m *formerMember) endRound()                 { m.outbox.Save() }
