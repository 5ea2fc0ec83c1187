package sim

import (
	"errors"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/verifyqueue"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/fakesig"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/recorder"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// idleAfter is how long a member that has heard nothing keeps its fast tick.
const idleAfter = 5 * engine.TickInterval

// node drives one member, as package p2p does a real one.
type node struct {
	world    *World
	id       mbrb.Member
	strategy byzantine.Strategy // empty if it is correct
	disk     *store.Memory
	machine  replica.Machine // nil while it is down
	job      *verifyqueue.Job
	starts   int
	paused   bool
	crashAt  crashPoint

	arrived     []packet
	connected   []mbrb.Member
	submissions [][]byte
	taken       engine.MessageNumber // by this run of the machine
	stored      engine.MessageNumber
	unplaced    int

	busyAt, wakeAt time.Duration
	alarmed, woken bool
}

func (n *node) start() error {
	w := n.world
	stored, err := n.disk.Open()
	if err != nil {
		return err
	}
	c := replica.Config{
		Params: w.params, Self: n.id, Signer: w.keys.Signer(n.id), Verifier: w.keys, Store: stored,
		Peers: w.peers, Links: n, Order: w.config.Order, Retention: w.config.Retention, Now: epoch.Add(w.now),
	}
	if w.config.Mode == modes.Paper || w.config.Mode == checker.Mixed && n.id%2 == 1 {
		c.Mode = modes.Paper
	}
	if w.config.Mode == checker.Mixed {
		c.Order = modes.ByArrival
	}
	machine, err := n.build(c)
	if err != nil {
		return err
	}
	n.machine = sendFilter{machine, n}
	if n.strategy == "" {
		n.machine = recorder.Wrap(n.machine, c, recorder.Config{Write: n.write, Start: epoch, Restarted: n.starts > 0, LastPos: stored.View().Head().Pos})
	}
	n.starts++
	for peer := range mbrb.Member(len(w.nodes)) {
		if peer != n.id {
			n.connect(peer)
		}
	}
	n.wake(0)
	return nil
}

func (n *node) build(c replica.Config) (replica.Machine, error) {
	if n.strategy == "" {
		return replica.New(c)
	}
	allies := map[mbrb.Member]mbrb.Signer{}
	for ally := range n.world.config.Byzantine {
		allies[ally] = n.world.keys.Signer(ally)
	}
	return byzantine.New(n.strategy, byzantine.Config{Config: c, Allies: allies, Elsewhere: fakesig.Swarm{ID: 1}.Signer, Seed: n.world.config.Seed})
}

func (n *node) write(events ...checker.Event) error {
	for _, e := range events {
		n.world.record(e)
	}
	return nil
}

// State implements engine.Links. A simulated link has no backlog.
func (n *node) State(peer engine.Handle) engine.LinkState {
	return engine.LinkState{Up: n.world.linked(n.id, n.world.peers[peer]), RoundTrip: 2 * Step}
}

func (n *node) connect(peer mbrb.Member) {
	n.connected = append(n.connected, peer)
	n.wake(0)
}

func (n *node) arrive(p packet) {
	if n.machine == nil {
		n.world.lose(p)
		return
	}
	n.arrived, n.busyAt = append(n.arrived, p), n.world.now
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
	out, err := n.machine.Flush()
	if err != nil {
		n.stop(err)
		return
	}
	n.stored = max(n.stored, out.Stored)
	for _, placed := range out.Placed {
		n.unplaced -= placed.Count
	}
	for i := range out.Sends {
		w.send(packet{n.id, w.peers[out.Sends[i].To], &out.Sends[i].Frame})
	}

	switch {
	case n.crashAt >= beforeSend && votedOrDelivered(out):
		n.stop(nil)
	case n.job != nil:
		n.wake(time.Duration(1+w.random.IntN(5)) * time.Millisecond)
	case w.now-n.busyAt < idleAfter:
		n.wake(engine.TickInterval)
	default:
		n.wake(10 * engine.TickInterval)
	}
}

func (n *node) feed() {
	for _, peer := range n.connected {
		if n.world.linked(n.id, peer) {
			n.machine.Connected(n.world.peers.Handle(peer))
		}
	}
	n.connected = n.connected[:0]

	for ; len(n.submissions) > 0 && n.machine.Accepts(); n.submissions = n.submissions[1:] {
		n.taken, n.busyAt = n.machine.Submit(n.submissions[:1:1]), n.world.now
		n.unplaced++
	}
	n.arrived = slices.DeleteFunc(n.arrived, func(p packet) bool {
		from := n.world.peers.Handle(p.from)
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
	for _, p := range n.arrived {
		n.world.lose(p)
	}
	n.unplaced -= int(n.taken - n.stored)
	n.machine, n.job, n.arrived, n.connected = nil, nil, nil, nil
	n.taken, n.stored, n.paused, n.crashAt = 0, 0, false, never
}
