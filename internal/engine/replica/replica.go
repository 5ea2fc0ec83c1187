package replica

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/backstop"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/orderedlog"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/outbox"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/peers"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/screen"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/seal"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/verifyqueue"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/votes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/voting"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Replica is the Machine of a correct member or an observer.
//
// Invariant: nothing leaves it except through Flush, after the store has synced
// all that the round wrote. So no signature is sent, and no delivery is shown,
// that a crash could make the node forget.
type Replica struct {
	parts
	role   role
	screen *screen.Screen
	tickAt time.Time
}

// parts are those that every node has.
type parts struct {
	round   *engine.Round
	peers   *peers.Table
	votes   *votes.Set
	log     *orderedlog.Log
	process *voting.Process
	queue   *verifyqueue.Queue
}

// role passes events on to the parts that only some nodes have. It is a
// fullMember, a paperMember, an observer or a formerMember.
type role interface {
	ownOutbox() *outbox.Outbox
	propose(carryOut func(engine.Step))

	tickSender(mbrb.Member)
	tickPeers()
	connected(engine.Handle)
	receive(engine.Handle, wire.Frame)  // before the frame's bundle is verified
	answered(engine.Handle, wire.Frame) // after an answer's bundles were handled
	isRepair(wire.Frame) bool           // whether it came outside the mode's usual path
	stepped(engine.Step)                // after the step's vote and delivery were written
	endRound()                          // after every other write of the round
	describe(*Status)
}

// New starts a replica from whatever its store holds.
func New(c Config) (*Replica, error) {
	round := &engine.Round{
		Roster: c.Roster, Params: c.Roster.Params, Self: c.Self, Seat: c.Self, Store: c.Store,
		Limits: c.Limits.OrDefault(), Now: c.Now, Counters: c.Counters,
	}
	round.Values = &c.Store.Reader
	newRole, gatherFor := newFullMember, engine.TickInterval
	switch {
	case c.Self == mbrb.Observer:
		newRole = newObserver
	case !c.Roster.Has(c.Self):
		newRole, round.Self = newFormerMember, mbrb.Observer
	case c.Mode == modes.Paper:
		newRole, gatherFor, c.Order = newPaperMember, 0, modes.ByArrival
		if c.AtOnce {
			newRole = newUnpacedPaperMember
		}
	}
	left := c.Roster.At(c.Store.Head().Epoch)
	if left == nil {
		return nil, fmt.Errorf("the store is at epoch %d, past the roster's %d", c.Store.Head().Epoch, c.Roster.Epoch)
	}

	p := parts{round: round, peers: peers.New(round, c.Peers, c.Links)}
	past := voting.Config{Roster: c.Roster, Self: round.Self, Signer: c.Signer, Mandate: cmp.Or(c.Mandate, &voting.Mandate{Record: &seal.Record{}})}
	if p.votes, past.Votes = votes.Load(round); left != c.Roster {
		past.Votes = nil
		backstop.Enter(round, left)
	}
	p.log = orderedlog.Load(round, p.votes, c.Order, c.Retention)
	past.History = p.log
	for sender := range round.Senders() {
		past.Tops = append(past.Tops, p.log.Sender(sender).Top)
	}
	values := screen.New(round)
	if c.Validates && round.Self != mbrb.Observer {
		past.Screened = values.Has
	}
	var err error
	if p.process, err = voting.New(past); err != nil {
		return nil, cmp.Or(c.Store.Err(), err)
	}
	p.log.Attach(p.process)
	p.queue = verifyqueue.New(round, p.process, len(c.Peers), gatherFor)
	r := &Replica{parts: p, role: newRole(p), screen: values}
	if left != c.Roster {
		r.enterRoster()
	}
	if err := c.Store.Err(); err != nil {
		return nil, err
	}
	return r, nil
}

// enterRoster ends the votes of the roster before. A member signs its own undelivered slots
// again, unchanged. The first Flush syncs that together with the new epoch.
func (r *Replica) enterRoster() {
	r.round.Store.SetEpoch(r.round.Roster.Epoch)
	for sender := range r.round.Senders() {
		for _, v := range slices.Clone(r.votes.Of(sender)) {
			if sender != r.round.Self {
				r.votes.Discard(v.Slot)
			} else if value := r.round.Store.OwnValue(v.Slot); value != nil {
				r.votes.Settle(v.Statement)
				r.carryOut(engine.Step{Slot: v.Slot, Effects: r.process.SignOwn(v.Seq, value), ValueStored: true})
			}
		}
	}
}

// Tick sets the time, and fires the timers that are due.
func (r *Replica) Tick(now time.Time) {
	if r.round.Now = now; now.Before(r.tickAt) {
		return
	}
	r.tickAt = timing.NextBeat(now, engine.TickInterval)
	for sender := range r.round.Senders() {
		r.log.Tick(sender)
		r.role.tickSender(sender)
	}
	r.role.tickPeers()
}

// Connected says that a link has come up, so its peer may have missed anything
// or be a new process. An observer's driver also calls it when a handle passes
// to another peer.
func (r *Replica) Connected(h engine.Handle) {
	if r.peers.IsPeer(h) {
		r.peers.Connected(h)
		r.role.connected(h)
	}
}

// Accepts reports whether there is room for Submit. An observer never has any.
func (r *Replica) Accepts() bool { return r.Outbox() != nil && r.Outbox().Accepts() }

// Submit queues own messages, and returns the number of the first.
func (r *Replica) Submit(messages [][]byte) engine.MessageNumber { return r.Outbox().Submit(messages) }

// Outbox is for what else a user does with own messages. An observer has none.
func (r *Replica) Outbox() *outbox.Outbox { return r.role.ownOutbox() }

// Room reports whether a peer's next frame would be taken. If not, the driver
// stops reading that link.
func (r *Replica) Room(h engine.Handle) bool { return r.peers.IsPeer(h) && r.queue.Room(h) }

// Receive takes a frame. What needs no signature checked acts at once.
func (r *Replica) Receive(from engine.Handle, f wire.Frame) {
	if !r.peers.IsPeer(from) {
		return
	}
	if returned := r.peers.Heard(from, f); returned {
		r.Connected(from)
	}
	if f.Bundle != nil {
		r.process.NoteServed(r.peers.Seat(from), f.Epoch, *f.Bundle)
	}
	r.role.receive(from, f)
	r.queue.Push(from, f)
}

// Plan returns the next signatures to check, or nil.
func (r *Replica) Plan() *verifyqueue.Job { return r.queue.Plan() }

// Apply hands the bundles of a job that has run to Algorithm 1.
func (r *Replica) Apply(job *verifyqueue.Job) { r.queue.Apply(job, r.receiveVerified, r.role.answered) }

func (r *Replica) receiveVerified(from engine.Handle, f wire.Frame, v voting.Verified) {
	if f.OnFastPath() && !v.Forged() {
		r.peers.NoteProgress(from)
	}
	now, hold := r.process.Screen(v)
	if hold {
		r.screen.Hold(screen.Held{From: from, Frame: f, Verified: v})
	}
	r.step(screen.Held{From: from, Frame: f, Verified: now})
}

func (r *Replica) step(h screen.Held) {
	r.carryOut(engine.Step{Slot: h.Frame.Bundle.Slot, Effects: r.process.Receive(h.Verified), From: h.From, Frame: h.Frame})
}

// carryOut writes what one step of Algorithm 1 asks for, and tells the role.
func (r *Replica) carryOut(step engine.Step) {
	r.log.SetTop(step.Sender, r.process.Top(step.Sender))
	for _, evicted := range step.Evicted {
		r.votes.Discard(evicted)
	}
	if step.Equivocation != nil {
		r.votes.Accuse(*step.Equivocation)
	}
	if step.Vote != nil {
		r.votes.Add(*step.Vote, step.ValueStored)
	}
	if step.Delivery != nil {
		r.deliver(&step)
	}
	r.role.stepped(step)
}

// deliver takes the delivery out of the step if its value is not to be had.
func (r *Replica) deliver(step *engine.Step) {
	var unchecked []byte
	epoch := r.round.Roster.Epoch
	if !step.Proposed() {
		epoch, unchecked = step.Frame.Epoch, step.Frame.Bundle.Value
	}
	var kept bool
	if step.Certificate, kept = r.log.Deliver(epoch, *step.Delivery, unchecked); !kept {
		step.Delivery = nil
		return
	}
	delivery := engine.Delivery{Certificate: step.Certificate, Repaired: r.role.isRepair(step.Frame)}
	r.round.Output.Deliveries = append(r.round.Output.Deliveries, delivery)
	if r.round.Counters.Slots++; delivery.Repaired {
		r.round.Counters.Repaired++
	}
}

// Flush syncs what the round wrote, and only then returns its output.
func (r *Replica) Flush() (engine.Output, error) {
	if at, effects, raised := r.process.Inherit(); raised {
		r.carryOut(engine.Step{Slot: at, Effects: effects, Frame: r.round.Frame(&mbrb.Bundle{})})
	}
	r.screen.Collect(r.step)
	r.screen.StartChecks()
	r.role.propose(r.carryOut)
	r.log.Save()
	r.role.endRound()
	if err := r.round.Store.Commit(); err != nil {
		return engine.Output{}, err
	}
	out := r.round.Output
	out.Sends = r.round.Sends
	r.round.Output, r.round.Sends = engine.Output{}, nil
	return out, nil
}

// Status returns a snapshot.
func (r *Replica) Status() Status {
	status := Status{Counters: r.round.Counters}
	for m := range r.round.Senders() {
		status.Members = append(status.Members, MemberStatus{
			Progress: r.log.Progress(m), PendingBytes: uint64(r.votes.ValueBytes(m)),
			Accused: r.votes.Accused(m), Forger: r.queue.Forger(r.peers.Handle(m)), Refusal: r.screen.LastRefusal(m),
		})
		state := r.log.Sender(m)
		for seq := state.FirstOpen(); seq <= state.Top; seq++ {
			if pending, found := r.process.Pending(mbrb.Slot{Sender: m, Seq: seq}); found {
				slot := PendingSlot{Pending: pending}
				if v := r.votes.Find(pending.Slot); v != nil {
					slot.Since, slot.HasValue = v.SignedAt, v.HasValue()
				}
				status.Pending = append(status.Pending, slot)
			}
		}
	}
	r.role.describe(&status)
	return status
}
