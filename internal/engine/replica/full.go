package replica

import (
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/announce"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/catchup"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/outbox"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/recall"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/repair"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// fullMember batches its messages, takes the fast path, and repairs its losses.
type fullMember struct {
	member
	repair    *repair.Repair
	server    *catchup.Server
	announcer *announce.Announcer
	recall    *recall.Recall
}

func newFullMember(p parts) role {
	ownSeq := recall.Start(p.round, p.peers)
	return &fullMember{
		member:    newMember(p, modes.Full, outbox.Batching(p.log, ownSeq)),
		repair:    repair.New(p.round, p.peers, p.votes, p.log, p.process, p.queue),
		server:    catchup.NewServer(p.round, p.peers, p.log, p.process),
		announcer: announce.New(p.round, p.peers, p.votes, p.log, p.process),
		recall:    ownSeq,
	}
}

func (m *fullMember) tickSender(sender mbrb.Member) {
	m.announcer.RepeatVotes(sender)
	m.repair.Tick(sender)
}

func (m *fullMember) tickPeers() {
	m.recall.Tick()
	for _, h := range m.peers.Others() {
		m.backstop.Tick(h)
		m.announcer.Tick(h)
		m.server.Serve(h)
	}
}

func (m *fullMember) connected(h engine.Handle) {
	m.repair.Connected(h)
	m.backstop.Postpone(h)
	m.announcer.Greet(h, wire.Frame{Recall: m.recall.Awaits(h)})
}

func (m *fullMember) receive(from engine.Handle, f wire.Frame) {
	m.repair.Receive(from, f)
	m.server.Receive(from, f)
}

func (m *fullMember) answered(from engine.Handle, f wire.Frame) {
	if f.Recalled {
		m.recall.Answered(from)
	}
	m.repair.Answered(from, f)
}

func (m *fullMember) isRepair(f wire.Frame) bool { return !f.OnFastPath() }

func (m *fullMember) stepped(step engine.Step) {
	if step.Vote != nil {
		m.sendFast(step)
	}
	m.member.stepped(step)
	m.repair.Observe(step)
	m.server.Observe(step)
}

// sendFast is the fast path: the sender sends the value, and everyone else a
// bare vote with two signatures. The paper's BUNDLE stays owed, in the backstop.
func (m *fullMember) sendFast(step engine.Step) {
	if step.Proposed() {
		m.round.SendValue(wire.Frame{Bundle: step.Vote}, m.peers.Others()...)
		return
	}
	if b := step.Frame.Bundle; step.Delivery != nil && b.Whole() && len(b.Signatures) >= m.round.Params.Quorum() {
		return // the slot came certified, so nobody needs this vote
	}
	bySender, _ := step.Vote.SignatureBy(step.Sender)
	vote := mbrb.Bundle{Statement: step.Vote.Statement, Signatures: []mbrb.Signature{bySender}}
	if own, _ := step.Vote.SignatureBy(m.round.Self); own.Signer != bySender.Signer {
		vote.Signatures = append(vote.Signatures, own)
	}
	m.round.Send(wire.Frame{Bundle: &vote}, m.peers.Others()...)
}

func (m *fullMember) endRound() {
	m.member.endRound()
	m.announcer.Attach()
}

func (m *fullMember) describe(status *Status) {
	m.member.describe(status)
	for sender := range mbrb.Member(m.round.Params.N) {
		state := m.log.Sender(sender)
		ours := state.Count()
		for _, h := range m.peers.Others() {
			theirs := m.peers.Claim(h, sender)
			status.Members[m.peers.Place(h)].Lag += ours - min(ours, theirs.Count())
		}
	}
}
