package replica

import (
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/announce"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/assembly"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/disperse"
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
	disperser *disperse.Disperser
	pieces    *assembly.Set
	repair    *repair.Repair
	announcer *announce.Announcer
	recall    *recall.Recall
}

func newFullMember(p parts) role {
	ownSeq := recall.Start(p.round, p.peers)
	p.log.Wanted = p.peers.QuorumLacks
	pieces := assembly.New(p.round, p.peers, p.votes, p.log, p.process, p.queue)
	return &fullMember{
		disperser: disperse.New(p.round, p.peers, p.votes, p.log, p.process, pieces.Pushing),
		pieces:    pieces,
		member:    newMember(p, modes.Full, outbox.Batching(ownSeq)),
		repair:    repair.New(p.round, p.peers, p.votes, p.log, p.process, p.queue, pieces),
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
	progress := m.pieces.Tick()
	for _, h := range m.peers.Others() {
		if progress != nil && m.peers.State(h).Up {
			m.round.Send(wire.Frame{Progress: progress}, h)
		}
		m.backstop.Tick(h)
		m.announcer.Tick(h)
		m.server.Serve(h)
	}
}

func (m *fullMember) connected(h engine.Handle) {
	m.repair.Connected(h)
	if m.peers.IsMember(h) {
		m.backstop.Postpone(h)
		m.announcer.Greet(h, wire.Frame{Recall: m.recall.Awaits(h)})
	}
}

func (m *fullMember) receive(from engine.Handle, f wire.Frame) {
	if m.peers.IsMember(from) {
		m.disperser.Receive(from, f)
		m.server.Receive(from, f)
		m.explainRefusal(from, f)
	}
	m.pieces.Receive(from, f)
	m.repair.Receive(from, f)
}

// explainRefusal shows a sender the value that it signed for the slot in an earlier roster.
func (m *fullMember) explainRefusal(from engine.Handle, f wire.Frame) {
	if f.Bundle == nil || f.Piece != nil || f.Bundle.Sender != m.peers.Seat(from) {
		return
	}
	if rival, found := m.process.Rival(f.Epoch, f.Bundle.Statement); found && rival.Epoch < f.Epoch {
		proof := mbrb.Bundle{Statement: rival.Statement, Signatures: []mbrb.Signature{{Signer: rival.Sender, Bytes: rival.Signature}}}
		m.round.Send(wire.Frame{Bundle: &proof, Epoch: rival.Epoch}, from)
	}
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
}

// sendFast is the fast path: the sender sends the value, and everyone else a
// bare vote with two signatures. The paper's BUNDLE stays owed, in the backstop.
func (m *fullMember) sendFast(step engine.Step) {
	if step.Proposed() {
		m.disperser.Send(step.Vote)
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
	m.round.Send(m.round.Frame(&vote), m.peers.Others()...)
}

func (m *fullMember) endRound() {
	m.disperser.EndRound()
	m.member.endRound()
	m.announcer.Attach()
}

func (m *fullMember) describe(status *Status) {
	m.member.describe(status)
	status.Transfers = append(m.ownTransfers(), m.pieces.Transfers()...)
	for sender := range m.round.Senders() {
		state := m.log.Sender(sender)
		ours := state.Count()
		for _, h := range m.peers.Others() {
			theirs := m.peers.Claim(h, sender)
			status.Members[m.peers.Seat(h)].Lag += ours - min(ours, theirs.Count())
		}
	}
}

// ownTransfers says of each own large value how much a quorum has, by their own word.
func (m *fullMember) ownTransfers() (all []assembly.Transfer) {
	for _, v := range m.votes.Of(m.round.Self) {
		if v.Size <= m.round.Limits.PieceBytes {
			continue
		}
		pending, _ := m.process.Pending(v.Slot)
		arrived := []int{v.Size}
		for _, h := range m.peers.Others() {
			bytes := 0
			if _, signed := pending.SignatureBy(m.peers.Seat(h)); signed {
				bytes = v.Size
			} else if p := m.peers.Transfer(h, v.Sender); p.Seq == v.Seq {
				bytes = min(p.Bytes, v.Size)
			}
			arrived = append(arrived, bytes)
		}
		slices.Sort(arrived)
		all = append(all, assembly.Transfer{Slot: v.Slot, Bytes: arrived[len(arrived)-m.round.Params.Quorum()], Size: v.Size})
	}
	return all
}
