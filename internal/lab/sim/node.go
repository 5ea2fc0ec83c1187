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
	starts       int
	lastPos      uint64 // that its events have shown
	paused       bool
	crashAt      crashPoint
	uplinkFreeAt [2]time.Duration // by stream
	past         []checker.Event  // all that a Bracha member keeps over a restart

	arrived   []packet
	connected []mbrb.Member
	writer    writer

	busyAt, wakeAt, pollAt time.Duration
	alarmed, woken         bool
}

func (n *node) correct() bool { return n.strategy == "" && !n.observes() }

// A node's handle for another is that one's number in the world.
func (n *node) peer(h engine.Handle) mbrb.Member { return mbrb.Member(h) }

func (n *node) start() (err error) {
	w := n.world
	if n.store, err = n.disk.Open(); err != nil {
		return err
	}
	c := n.replicaConfig()
	if n.machine, err = n.build(c); err != nil {
		return err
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

func (n *node) replicaConfig() replica.Config {
	w := n.world
	c := replica.Config{
		Params: w.params, Self: n.id, Signer: w.keys.Signer(n.id), Verifier: w.keys, Store: n.store,
		Peers: w.peers, Links: n, Mode: w.config.modeOf(n.id), Order: w.config.Order, Limits: w.config.Limits, Now: epoch.Add(w.now),
		AtOnce: w.config.AtOnce,
	}
	if n.observes() {
		c.Self, c.Signer, c.Peers = mbrb.Observer, nil, engine.NewDirectory(w.params.N, w.config.Observers)
	}
	if int(n.id) < len(w.config.Retention) {
		c.Retention = w.config.Retention[n.id]
	}
	if slices.Contains(w.config.Fickle, n.id) {
		c.Order = []modes.Order{modes.BySender, modes.ByArrival}[n.starts%2]
	}
	return c
}

func (n *node) build(c replica.Config) (replica.Machine, error) {
	w := n.world
	if w.config.Mode == checker.Bracha {
		return bracha.New(bracha.Config{Config: c, Past: n.past, Restarted: n.starts > 0, Strategy: n.strategy, Correct: w.correct,
			Write: func(events ...checker.Event) error {
				n.past = append(n.past, slices.DeleteFunc(slices.Clone(events), func(e checker.Event) bool { return e.Peers != nil })...)
				return n.write(events...)
			}}), nil
	}
	if n.strategy != "" {
		return n.buildLiar(c)
	}
	machine, err := replica.New(c)
	if err != nil {
		return nil, err
	}
	return recorder.Wrap(sendFilter{machine, n}, c, recorder.Config{
		Write: n.write, Start: epoch, Restarted: n.starts > 0, LastPos: n.lastPos, Detailed: w.config.Detailed,
	}), nil
}

func (n *node) buildLiar(c replica.Config) (replica.Machine, error) {
	w, allies := n.world, map[mbrb.Member]mbrb.Signer{}
	for ally := range w.config.Byzantine {
		allies[ally] = w.keys.Signer(ally)
	}
	machine, err := byzantine.New(n.strategy, byzantine.Config{
		Config: c, Allies: allies, Elsewhere: fakesig.Swarm{ID: 1}.Signer, Seed: w.config.Seed, OnRequest: w.config.LieOnRequest,
	})
	if err != nil {
		return nil, err
	}
	return sendFilter{machine, n}, nil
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
	n.wake(0)
}

func (n *node) arrive(p packet) {
	if p.queued != nil && p.queued.cancelled {
		n.world.noteGone(p)
		return
	}
	if n.machine == nil || p.pipe != nil && p.pipe.broken {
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
	out, err := n.machine.Flush()
	if err != nil {
		n.stop(err)
		return
	}
	n.publish(out)

	switch {
	case n.crashAt >= beforeSend && votedOrDelivered(out):
		n.stop(nil)
	case n.job != nil:
		n.wake(time.Duration(1+w.random.IntN(5)) * time.Millisecond)
	case w.now-n.busyAt < idleAfter || n.pushing():
		n.wake(engine.TickInterval)
	default:
		n.wake(idleTick)
	}
}

func (n *node) publish(out engine.Output) {
	if n.observes() {
		for _, request := range out.Sends {
			n.fetch(request)
		}
		n.poll()
		return
	}
	n.acknowledge(out)
	for _, c := range out.Cancels {
		n.world.cancel(n.id, n.peer(c.To), c)
	}
	for i, send := range out.Sends {
		if send.Frame.Piece != nil {
			n.busyAt = n.world.now
		}
		n.world.send(packet{from: n.id, to: n.peer(send.To), frame: &out.Sends[i].Frame, bulk: send.Bulk})
	}
	n.gossip(out.Deliveries)
}

func (n *node) feed() {
	for _, peer := range n.connected {
		if n.world.linked(n.id, peer) && (n.observes() || !n.world.nodes[peer].observes()) {
			n.machine.Connected(engine.Handle(peer))
		}
	}
	n.connected = n.connected[:0]

	n.submit()
	n.arrived = slices.DeleteFunc(n.arrived, func(p packet) bool {
		from := engine.Handle(p.from)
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
	for peer := range mbrb.Member(len(n.world.nodes)) {
		n.world.disconnect(n.id, peer)
	}
	n.writer.crash()
	n.machine, n.job, n.arrived, n.connected = nil, nil, nil, nil
	n.paused, n.crashAt = false, never
}
