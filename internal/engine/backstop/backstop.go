// Package backstop sends the paper's whole BUNDLEs to the peers that turn out to
// need them. That keeps the paper's guarantee in full mode even if every other
// frame is lost. In paper mode, where BUNDLEs go out at once, it sends only
// those that may not have left before a restart.
//
// Invariant: each vote owes every other member the BUNDLE of line 2 or 7, and
// each delivery that of line 10, which replaces the other two. A debt ends when
// the BUNDLE is sent or that peer acknowledges the slot, or else when the slot is
// evicted, pruned or given up. Pacing delays each send by a bounded time, which
// the asynchronous model allows.
package backstop

import (
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/orderedlog"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/peers"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/votes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/voting"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Backstop tracks what is owed to each of the other members.
type Backstop struct {
	round   *engine.Round
	peers   *peers.Table
	votes   *votes.Set
	log     *orderedlog.Log
	process *voting.Process
	policy

	startedAt  time.Time
	recipients []recipient // by handle
	senders    []sender
	debts      uint64 // counts the votes and deliveries, from 1

	cursorsSavedAt time.Time
	cursorsMoved   bool
}

// recipient is one peer that BUNDLEs are owed to.
type recipient struct {
	handle engine.Handle
	seat   mbrb.Member

	// clearAt equals Backstop.debts while nothing is owed to the peer.
	clearAt    uint64
	nextSender int

	// waitingSince is when anything became due. It does not follow one BUNDLE,
	// which its sender could keep evicting just before its turn.
	waitingSince time.Time
	budget       timing.Budget // paid up to about the last send
	postponed    bool          // for a return, since the last send

	largeSentAt time.Time
	leaving     []leaving // oldest first
}

// debt is one BUNDLE: a vote's, or else a delivery's.
type debt struct {
	sender   *sender
	vote     *votes.Vote
	delivery arrival
	size     int
}

// New continues from the stored cursors. Every stored vote is owed again.
func New(round *engine.Round, peers *peers.Table, votes *votes.Set, log *orderedlog.Log, process *voting.Process, mode modes.Mode) *Backstop {
	b := &Backstop{round: round, peers: peers, votes: votes, log: log, process: process, startedAt: round.Now, debts: 1}
	b.policy = b.policyFor(mode)
	for h := range peers.Count() {
		b.recipients = append(b.recipients, recipient{handle: h, seat: peers.Seat(h), budget: timing.Budget{Burst: burst}})
	}
	for id := range round.Senders() {
		b.senders = append(b.senders, b.loadSender(id))
	}
	return b
}

// Observe takes on the debts of a step's vote and delivery.
func (b *Backstop) Observe(step engine.Step) {
	if step.Vote != nil || step.Delivery != nil {
		b.debts++
	}
	if step.Delivery != nil {
		b.noteArrival(step.Certificate)
	}
}

// Tick sends a peer what is due. While nothing is owed, it returns at once.
func (b *Backstop) Tick(h engine.Handle) {
	p := &b.recipients[h]
	if p.clearAt == b.debts {
		return
	}
	link := b.peers.State(h)
	if link.Pieces {
		link.Backlog += link.BulkBacklog // where its large BUNDLEs wait
	}
	if link.Backlog == 0 {
		p.leaving = nil
		b.noteAttempted(p)
	}
	b.takeBack(p)
	for range sendsPerTick {
		next, found := b.nextDue(p, link)
		if !found {
			// Behind a backlog a debt can be due on one tick and not on the next, which
			// must not restart the wait.
			if link.Backlog == 0 {
				b.noteNothingDue(p)
			}
			return
		}
		if !b.spendBudget(p, link, next.size) {
			return
		}
		if b.send(p, next); next.size >= sharedTickBytes {
			return
		}
	}
}

// noteNothingDue ends a peer's wait, and marks it clear if nothing can become due
// without a new vote or delivery. An acknowledged vote still can, since the peer
// may take its acknowledgement back, and so can a BUNDLE that is still leaving.
func (b *Backstop) noteNothingDue(p *recipient) {
	if p.waitingSince = (time.Time{}); len(p.leaving) > 0 {
		return
	}
	unsent := func(v *votes.Vote) bool { return !v.Sent(p.seat) }
	for i := range b.senders {
		if s := &b.senders[i]; s.cursors != nil && s.cursors[p.seat].attempted < s.arrived || slices.ContainsFunc(b.votes.Of(s.id), unsent) {
			return
		}
	}
	p.clearAt = b.debts
}

// nextDue returns a BUNDLE that is due. Senders take turns, and so do each
// one's votes and deliveries.
func (b *Backstop) nextDue(p *recipient, link engine.LinkState) (debt, bool) {
	for i := range b.senders {
		s := &b.senders[(p.nextSender+i)%len(b.senders)]
		delivery, due := b.owedDelivery(p, s)
		due = due && b.due(p, link, delivery.at) && !b.heldOff(p, delivery.at, int(delivery.Size))
		if v := b.dueVote(p, link, s); v != nil && (!due || s.cursors[p.seat].votesFirst) {
			return debt{sender: s, vote: v, size: v.Size}, true
		}
		if due {
			return debt{sender: s, delivery: delivery, size: int(delivery.Size)}, true
		}
	}
	return debt{}, false
}

func (b *Backstop) dueVote(p *recipient, link engine.LinkState, s *sender) *votes.Vote {
	for _, v := range b.votes.Of(s.id) {
		if !b.due(p, link, v.SignedAt) {
			break // the rest are younger
		}
		if !v.Sent(p.seat) && !b.peers.Acknowledged(p.handle, v.Slot) && !b.heldOff(p, v.SignedAt, v.Size) {
			return v
		}
	}
	return nil
}

func (b *Backstop) send(p *recipient, d debt) {
	s := d.sender
	if p.nextSender = int(s.id) + 1; d.size > b.round.Limits.PieceBytes {
		b.noteLarge(p, d)
	}
	if s.cursors != nil {
		s.cursors[p.seat].votesFirst = d.vote == nil
	}
	if d.vote == nil {
		s.cursors[p.seat].queued = d.delivery.Number
		if c, kept := b.round.Store.Certificate(d.delivery.Slot); kept {
			b.sendWhole(mbrb.LineQuorum, c.Epoch, c.Bundle, p.handle)
		}
		return
	}
	line := mbrb.LineVote
	if s.id == b.round.Self {
		line = mbrb.LineBroadcast
	}
	d.vote.SetSent(p.seat, true)
	pending, _ := b.process.Pending(d.vote.Slot)
	if d.vote.HasValue() {
		b.sendWhole(line, b.round.Roster.Epoch, pending.Bundle, p.handle)
	} else {
		b.round.Send(wire.Frame{Line: line, Epoch: b.round.Roster.Epoch, Bundle: &pending.Bundle}, p.handle)
	}
}

// BeforePrune sends a slot's line 10 at once to the peers that it is still owed to,
// unless enough members have the slot. Full mode leaves out those that are away. It
// asks for a pause after a large value, so that one round holds few of them.
func (b *Backstop) BeforePrune(c store.Certificate) (pause bool) {
	s := &b.senders[c.Sender]
	holders := 1
	var lacking []engine.Handle
	for _, h := range b.peers.Others() {
		if b.peers.Acknowledged(h, c.Slot) {
			holders++
		} else if s.cursors[b.peers.Seat(h)].queued < c.Arrival && (b.sendsLive || b.peers.State(h).Up) {
			lacking = append(lacking, h)
		}
	}
	if len(lacking) == 0 || holders >= b.enoughHolders || b.sentLive(s, c.Arrival) {
		return false
	}
	b.sendWhole(mbrb.LineQuorum, c.Epoch, c.Bundle, lacking...)
	return c.Size > engine.SmallValue
}

// sendWhole cuts a large BUNDLE into pieces for those who take them, so that it neither
// holds up votes nor goes on once it is acknowledged.
func (b *Backstop) sendWhole(line mbrb.Line, epoch uint64, bundle mbrb.Bundle, to ...engine.Handle) {
	if bundle.Value = b.round.Values.Value(bundle.Slot); !bundle.Whole() {
		return
	}
	f, size := wire.Frame{Line: line, Epoch: epoch, Bundle: &bundle}, len(bundle.Value)
	for _, h := range to {
		if b.round.Counters.Backstop++; size > b.round.Limits.PieceBytes && b.peers.State(h).Pieces {
			b.round.SendPieces(f, wire.Piece{Size: size, Data: bundle.Value}, b.round.Limits.PieceBytes, h)
		} else {
			b.round.Send(f, h)
		}
	}
}
