package replica

import (
	"cmp"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/orderedlog"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/outbox"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/peers"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/verifyqueue"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/votes"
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
	tickAt time.Time
}

// parts are those that every node has.
type parts struct {
	round   *engine.Round
	peers   *peers.Table
	votes   *votes.Set
	log     *orderedlog.Log
	process *mbrb.Process
	queue   *verifyqueue.Queue
}

// role passes events on to the parts that only some nodes have. It is a
// fullMember, a paperMember or an observer.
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
	if err := c.Params.Validate(); err != nil {
		return nil, err
	}
	newRole, gatherFor := newFullMember, engine.TickInterval
	if c.Self == mbrb.Observer {
		newRole = newObserver
	} else if c.Mode == modes.Paper {
		newRole, gatherFor, c.Order = newPaperMember, 0, modes.ByArrival
		if c.AtOnce {
			newRole = newUnpacedPaperMember
		}
	}

	round := &engine.Round{Params: c.Params, Self: c.Self, Store: c.Store, Limits: c.Limits.OrDefault(), Now: c.Now}
	round.Values = &c.Store.Reader
	p := parts{round: round, peers: peers.New(round, c.Peers, c.Links)}
	past := mbrb.Config{Params: c.Params, Self: c.Self, Signer: c.Signer}
	p.votes, past.Votes = votes.Load(round)
	p.log = orderedlog.Load(round, p.votes, c.Order, c.Retention)
	past.History = p.log
	for sender := range mbrb.Member(c.Params.N) {
		past.Tops = append(past.Tops, p.log.Sender(sender).Top)
	}
	var err error
	if p.process, err = mbrb.New(past); err != nil {
		return nil, cmp.Or(c.Store.Err(), err)
	}
	p.log.Attach(p.process)
	p.queue = verifyqueue.New(round, p.process, c.Verifier, len(c.Peers), gatherFor)
	r := &Replica{parts: p, role: newRole(p)}
	if err := c.Store.Err(); err != nil {
		return nil, err
	}
	return r, nil
}

// Tick sets the time, and fires the timers that are due.
func (r *Replica) Tick(now time.Time) {
	if r.round.Now = now; now.Before(r.tickAt) {
		return
	}
	r.tickAt = timing.NextBeat(now, engine.TickInterval)
	for sender := range mbrb.Member(r.round.Params.N) {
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
	r.role.receive(from, f)
	r.queue.Push(from, f)
}

// Plan returns the next signatures to check, or nil.
func (r *Replica) Plan() *verifyqueue.Job { return r.queue.Plan() }

// Apply hands the bundles of a job that has run to Algorithm 1.
func (r *Replica) Apply(job *verifyqueue.Job) { r.queue.Apply(job, r.receiveVerified, r.role.answered) }

func (r *Replica) receiveVerified(from engine.Handle, f wire.Frame, v mbrb.Verified) {
	if f.OnFastPath() && !v.Forged() {
		r.peers.NoteProgress(from)
	}
	r.carryOut(engine.Step{Slot: f.Bundle.Slot, Effects: r.process.Receive(v), From: from, Frame: f})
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
	if !step.Proposed() {
		unchecked = step.Frame.Bundle.Value
	}
	var kept bool
	if step.Certificate, kept = r.log.Deliver(*step.Delivery, unchecked); !kept {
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
	for m := range mbrb.Member(r.round.Params.N) {
		status.Members = append(status.Members, MemberStatus{
			Progress: r.log.Progress(m), PendingBytes: uint64(r.votes.ValueBytes(m)),
			Accused: r.votes.Accused(m), Forger: r.queue.Forger(r.peers.Handle(m)),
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
