package sim

import (
	"math"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// DefaultQueue is how many bytes a stream holds before it drops frames, as on a
// real node.
const DefaultQueue = 16 << 20

// pipe is one direction of a link that has a bandwidth. Its two streams each have a
// queue. Bulk leaves after all that waits, and other frames overtake it.
type pipe struct {
	waiting [2][]*waitingFrame // by stream, in the order of leaving
	backlog [2]int
	pushed  int  // of the bulk, what is the sending member's own on the fast path
	relayed int  // of the bulk, the shards that it relays
	broken  bool // the connection has ended, and what was on its way is lost
}

type waitingFrame struct {
	*wire.Frame
	leavesAt          time.Duration
	pushed, cancelled bool
}

const bundleStream, bulkStream = 0, 1

// pipe returns nil while links have no bandwidth.
func (w *World) pipe(from, to mbrb.Member) *pipe {
	if w.config.Bandwidth == 0 && !w.hasUplinks() {
		return nil
	}
	p := w.pipes[link{from, to}]
	if p == nil {
		p = new(pipe)
		w.pipes[link{from, to}] = p
	}
	for stream, waiting := range p.waiting {
		for ; len(waiting) > 0 && waiting[0].leavesAt <= w.now; waiting = waiting[1:] {
			p.count(stream, waiting[0], -1)
		}
		p.waiting[stream] = waiting
	}
	return p
}

func (p *pipe) freeAt(stream int, now time.Duration) time.Duration {
	for _, ahead := range p.waiting[:stream+1] {
		if len(ahead) > 0 {
			now = max(now, ahead[len(ahead)-1].leavesAt)
		}
	}
	return now
}

func (p *pipe) count(stream int, f *waitingFrame, sign int) {
	if p.backlog[stream] += sign * f.Size(); f.pushed {
		p.pushed += sign * f.Size()
	} else if stream == bulkStream && f.Relayed() {
		p.relayed += sign * f.Size()
	}
}

// enqueue returns how long the packet takes to leave, or false if its queue is full.
func (w *World) enqueue(p *packet) (time.Duration, bool) {
	if p.pipe = w.pipe(p.from, p.to); p.pipe == nil {
		return 0, true
	}
	stream := bundleStream
	if p.bulk {
		stream = bulkStream
	}
	if p.pipe.backlog[stream] >= w.config.Queue {
		return 0, false
	}
	f := &waitingFrame{Frame: p.frame, leavesAt: w.now, pushed: p.bulk && p.frame.PushedBy(w.nodes[p.from].seat)}
	if w.hasUplinks() {
		f.leavesAt = w.leaveByUplink(p.from, stream, f.Size())
	} else {
		f.leavesAt = p.pipe.freeAt(stream, w.now) + timing.Cost(f.Size(), w.config.Bandwidth)
	}
	p.queued, p.pipe.waiting[stream] = f, append(p.pipe.waiting[stream], f)
	p.pipe.count(stream, f, 1)
	// Whole milliseconds let frames share a round, as they do on a real node.
	return (f.leavesAt - w.now).Truncate(time.Millisecond), true
}

// cancel takes frames out of a queue. Those behind them leave no sooner for it.
func (w *World) cancel(from, to mbrb.Member, c engine.Cancel) {
	if p := w.pipe(from, to); p != nil {
		p.waiting[bulkStream] = slices.DeleteFunc(p.waiting[bulkStream], func(f *waitingFrame) bool {
			if f.cancelled = c.Covers(*f.Frame); f.cancelled {
				p.count(bulkStream, f, -1)
			}
			return f.cancelled
		})
	}
}

// disconnect ends both directions' connections.
func (w *World) disconnect(a, b mbrb.Member) {
	for _, key := range []link{{a, b}, {b, a}} {
		if p := w.pipes[key]; p != nil {
			p.broken = true
			delete(w.pipes, key)
		}
	}
}

// State implements engine.Links. Without a bandwidth a link is as on one machine, where
// values go whole, unless the world is to code them.
func (n *node) State(h engine.Handle) engine.LinkState {
	w, peer := n.world, n.peer(h)
	if n.observes() {
		return engine.LinkState{} // a real observer has no links either
	}
	roundTrip := w.roundTrip(n.id, peer)
	state := engine.LinkState{Up: n.hasLink(peer), RoundTrip: roundTrip, LeastRoundTrip: roundTrip, Room: math.MaxInt32, Local: w.config.Loopback}
	state.Pieces = state.Up && n.takesPieces() && w.nodes[peer].takesPieces()
	if out := w.pipe(n.id, peer); out != nil {
		in := w.pipe(peer, n.id)
		state.Backlog, state.BulkBacklog, state.RelayBacklog = out.backlog[bundleStream], out.backlog[bulkStream]-out.relayed, out.relayed
		state.Receiving = in.backlog[bundleStream]+in.backlog[bulkStream] > 0
		state.Room = w.window() - out.pushed
	} else if !w.config.Coded {
		state.Local, state.Uplink = true, math.MaxInt32
	}
	return state
}

// hasLink reports whether both are members of one roster, and can reach each other.
func (n *node) hasLink(peer mbrb.Member) bool {
	w := n.world
	return w.linked(n.id, peer) && !n.observes() && !w.nodes[peer].observes() && w.nodes[peer].roster.ID == n.roster.ID
}

// pushing reports whether a link is about to have room for more of this member's own,
// which wakes a real node.
func (n *node) pushing() bool {
	for peer := range mbrb.Member(len(n.world.nodes)) {
		if p := n.world.pipes[link{n.id, peer}]; p != nil && p.pushed > 0 {
			return true
		}
	}
	return false
}

func (n *node) takesPieces() bool {
	return n.world.config.modeOf(n.id) == modes.Full && !n.strategy.WantsWhole()
}
