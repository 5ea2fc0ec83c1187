package sim

import (
	"errors"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/succession"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/verifyqueue"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/bracha"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/fakesig"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/recorder"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// A node that has had no bundle or message for idleAfter ticks only every idleTick.
// A real one waits longer, and then ticks as slowly.
const (
	idleAfter = 5 * engine.TickInterval
	idleTick  = 25 * engine.TickInterval
)

// node drives one member or observer, as package p2p does a real one.
type node struct {
	world        *World
	id           mbrb.Member
	strategy     byzantine.Strategy // empty if it is no liar
	disk, backup *store.Memory
	store        *store.Store    // of its last start
	machine      replica.Machine // nil while it is down
	job          *verifyqueue.Job
	checks       []*engine.Check
	starts       int
	flipped      bool   // a fickle node is in arrival order
	lastPos      uint64 // that its events have shown
	paused       bool
	crashAt      crashPoint
	uplinkFreeAt [2]time.Duration // by stream
	past         []checker.Event  // all that a Bracha member keeps over a restart

	// These are of its last replica. numbers is nil in a world without changes.
	roster  *roster.Roster
	seat    mbrb.Member
	numbers []mbrb.Member

	succession *succession.Succession // nil in such a world
	pollers    []poller               // by peer
	exchanges  []packet               // that have arrived
	stepCrash  stepCrash
	memory     byzantine.Memory

	arrived   []packet
	connected []mbrb.Member
	writer    writer

	busyAt, wakeAt, pollAt time.Duration
	alarmed, woken         bool
}

var errNotRunning = errors.New("the node is not running")

// correct is false for a node that can never be a member.
func (n *node) correct() bool {
	return n.strategy == "" && int(n.id) < n.world.config.Params.N+n.world.config.Spares
}

// A node's handle for another is that one's number in the world.
func (n *node) peer(h engine.Handle) mbrb.Member { return mbrb.Member(h) }

func (n *node) number(seat mbrb.Member) mbrb.Member {
	if int(seat) < len(n.numbers) {
		return n.numbers[seat]
	}
	return seat
}

func (n *node) start() (err error) {
	if n.store, err = n.disk.Open(); err != nil {
		return err
	}
	if n.world.config.Changes {
		if err := n.startSuccession(); err != nil {
			return err
		}
	}
	if err := n.startMachine(n.starts > 0); err != nil {
		return err
	}
	n.starts++
	return nil
}

func (n *node) startMachine(restarted bool) (err error) {
	w := n.world
	if n.succession != nil {
		n.roster = n.succession.View().Roster
		n.numbers = numbers(n.roster)
	}
	n.seat, _ = n.roster.Seat(w.key(n.id).ID())
	if n.machine, err = n.build(n.replicaConfig(restarted), restarted); err != nil {
		n.machine = nil
		return err
	}
	for peer := range mbrb.Member(len(w.nodes)) {
		if peer != n.id {
			n.connected = append(n.connected, peer)
		}
	}
	n.wake(0)
	return nil
}

func (n *node) replicaConfig(restarted bool) replica.Config {
	w := n.world
	c := replica.Config{
		Roster: n.roster, Self: n.seat, Signer: n.roster.Signer(w.key(n.id)), Store: n.store,
		Peers: n.directory(), Links: n, Mode: w.config.modeOf(n.id), Order: w.config.Order, Limits: w.config.Limits, Now: epoch.Add(w.now),
		AtOnce: w.config.AtOnce, Validates: n.validates(),
	}
	if n.succession != nil {
		c.Mandate = n.succession.Mandate()
	}
	if int(n.id) < len(w.config.Retention) {
		c.Retention = w.config.Retention[n.id]
	}
	if restarted {
		n.flipped = !n.flipped
	}
	if slices.Contains(w.config.Fickle, n.id) {
		if c.Order = modes.BySender; n.flipped {
			c.Order = modes.ByArrival
		}
	}
	return c
}

func (n *node) build(c replica.Config, restarted bool) (replica.Machine, error) {
	w := n.world
	if w.config.Mode == checker.Bracha {
		return bracha.New(bracha.Config{Config: c, Past: n.past, Restarted: restarted, Strategy: n.strategy, Correct: w.correct,
			Write: func(events ...checker.Event) error {
				n.past = append(n.past, slices.DeleteFunc(slices.Clone(events), func(e checker.Event) bool { return e.Peers != nil })...)
				return n.write(events...)
			}}), nil
	}
	if n.strategy != "" {
		machine, err := byzantine.New(n.strategy, byzantine.Config{
			Config: c, Keys: w.liarsKeys(), Memory: &n.memory, Elsewhere: fakesig.Swarm{ID: 1}.Signer, Seed: w.config.Seed, OnRequest: w.config.LieOnRequest,
		})
		return sendFilter{machine, n}, err
	}
	machine, err := replica.New(c)
	if err != nil {
		return nil, err
	}
	return recorder.Wrap(sendFilter{machine, n}, c, recorder.Config{
		Write: n.write, Start: epoch, Restarted: restarted, LastPos: n.lastPos, Detailed: w.config.Detailed, Member: n.id, Numbers: n.numbers,
	}), nil
}

func (n *node) write(events ...checker.Event) error {
	for _, e := range events {
		if e.Member, n.lastPos = n.id, recorder.LastPos(n.lastPos, e); !n.observes() || e.Peers == nil {
			n.world.record(e)
		}
	}
	return nil
}

func (n *node) connect(peer mbrb.Member) {
	n.connected = append(n.connected, peer)
	n.reopenStreams(peer)
	n.wake(0)
}

func (n *node) arrive(p packet) {
	if p.queued != nil && p.queued.cancelled {
		n.world.noteGone(p)
		return
	}
	if n.machine == nil || p.pipe != nil && p.pipe.broken || p.link != nil && p.link.ID != n.roster.ID {
		n.world.lose(p)
		return
	}
	if n.arrived = append(n.arrived, p); p.frame.Bundle != nil {
		n.busyAt = n.world.now
	}
}

func (n *node) wake(after time.Duration) {
	if at := n.world.now + after; !n.alarmed || at < n.wakeAt {
		n.alarmed, n.wakeAt = true, at
		n.world.events.push(at, packet{to: n.id})
	}
}

// round follows the steps in package replica's comment.
func (n *node) round() {
	if n.machine == nil || n.paused {
		return
	}
	w := n.world
	n.machine.Tick(epoch.Add(w.now))
	n.feed()
	n.verify()
	n.runChecks()
	out, err := n.machine.Flush()
	if err == nil {
		n.publish(out)
	}
	crashes := n.crashAt >= beforeSend && votedOrDelivered(out)
	if err == nil && !crashes && n.succession != nil {
		err = n.succeed()
	}

	switch {
	case err != nil || crashes:
		n.stop(err)
	case n.job != nil || len(n.checks) > 0:
		n.wake(time.Duration(1+w.random.IntN(5)) * time.Millisecond)
	case w.now-n.busyAt < idleAfter || n.pushing():
		n.wake(engine.TickInterval)
	default:
		n.wake(idleTick)
	}
}

func (n *node) publish(out engine.Output) {
	n.acknowledge(out)
	if n.checks = append(n.checks, out.Checks...); n.validates() {
		n.wantValid(out)
	}
	for _, c := range out.Cancels {
		n.world.cancel(n.id, n.peer(c.To), c)
	}
	for i, send := range out.Sends {
		p := packet{from: n.id, to: n.peer(send.To), frame: &out.Sends[i].Frame, bulk: send.Bulk}
		switch {
		case n.follows(p.to) && send.Frame.Fetch != nil:
			n.fetch(send)
			continue
		case !n.observes():
			p.link = n.roster
		case n.strategy == "":
			n.fail("it sent a member's frame as an observer")
		}
		if send.Frame.Piece != nil {
			n.busyAt = n.world.now
		}
		n.world.send(p)
	}
	if n.poll(); !n.observes() {
		n.gossip(out.Deliveries)
	}
}

func (n *node) feed() {
	for _, peer := range n.connected {
		if n.hasLink(peer) || n.world.linked(n.id, peer) && n.follows(peer) {
			n.machine.Connected(engine.Handle(peer))
		}
	}
	n.connected = n.connected[:0]

	n.submit()
	n.arrived = slices.DeleteFunc(n.arrived, func(p packet) bool {
		from := engine.Handle(p.from)
		if p.link == nil && !n.follows(p.from) {
			return true // it was served before its roster changed
		}
		if !n.machine.Room(from) {
			return false
		}
		n.machine.Receive(from, *p.frame)
		n.world.noteGone(p)
		return true
	})
}

func (n *node) verify() {
	for {
		if n.job != nil {
			n.job.Run()
			n.machine.Apply(n.job)
		}
		if n.job = n.machine.Plan(); n.job == nil || n.world.config.Async && n.world.random.IntN(4) == 0 {
			return
		}
	}
}

// stop takes the member down. err is why its Flush failed, if it did.
func (n *node) stop(err error) {
	e := checker.Event{Kind: checker.Crash, Member: n.id}
	if err != nil && !errors.Is(err, store.ErrCrashed) {
		e.Kind, e.Note = checker.Fail, err.Error()
	}
	n.world.record(e)
	n.disk.Crash()
	n.dropLinks()
	n.writer.crash()
	n.machine, n.exchanges, n.paused, n.crashAt = nil, nil, false, never
}

// dropLinks loses all that was on its way to or from the replica.
func (n *node) dropLinks() {
	for _, p := range n.arrived {
		n.world.lose(p)
	}
	for peer := range mbrb.Member(len(n.world.nodes)) {
		n.world.disconnect(n.id, peer)
	}
	n.job, n.checks, n.arrived, n.connected = nil, nil, nil, nil
}
