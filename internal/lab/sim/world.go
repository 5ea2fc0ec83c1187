// Package sim runs the production replica and store in virtual time, on a
// simulated disk and network. Everything follows from a seed.
//
// A [World] is a swarm that its caller loads, disturbs and steps. A [Scenario]
// does that from a few settings, and has the result judged.
package sim

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/orderedlog"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/fakesig"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/netmodel"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Step is the delay of every link unless Config says otherwise. With equal
// delays the members move in lock-step rounds.
const Step = engine.TickInterval

// epoch is the replicas' clock at time 0.
var epoch = time.Unix(1e9, 0)

// Config describes a world.
type Config struct {
	Params    mbrb.Params // may break n > 3t + 2d
	Mode      modes.Mode
	Order     modes.Order
	Byzantine map[mbrb.Member]byzantine.Strategy
	Seed      uint64

	// In Mixed mode the first Full members use full mode, or if that is 0 the even ones.
	Full int

	// With Changes the members can change. Spares follow them in the world, and begin as observers.
	Changes bool
	Spares  int

	// Observers follow those, in the world and in its events. The Fickle
	// nodes change their order at every restart.
	Observers int
	Fickle    []mbrb.Member

	// Retention is by node. Those past its end keep everything.
	Retention []orderedlog.Retention

	Limits engine.Limits // as in replica.Config

	// Each direction of a link carries Bandwidth bytes a second, or any number if
	// that is 0. It drops frames while Queue bytes wait on their stream.
	Bandwidth, Queue int
	// Coded has large values leave as shards even without a Bandwidth.
	Coded bool
	// Loopback tells the members that they share a machine, whatever the links carry.
	Loopback bool

	// Network, if set, replaces Bandwidth and the default delay.
	Network *netmodel.Model

	// AtOnce is as in replica.Config, and LieOnRequest is byzantine.Config's OnRequest.
	AtOnce, LieOnRequest bool

	// Validate gives correct nodes a validator, which half of the liars' messages fail.
	Validate bool

	// Keys has the users retry by key after every crash.
	Keys bool

	// Async adds random delays, so frames are reordered, and also repeats frames
	// and lets signature checks finish late.
	Async bool

	// Delay and Drop are asked as a frame is sent. Both are optional.
	Delay func(from, to mbrb.Member) time.Duration
	Drop  func(from, to mbrb.Member, f wire.Frame) bool

	// Record gets the members' events, one for each message, with Crash, Restart,
	// Fail and Drop. The caller adds the phases of the run.
	Record func(checker.Event)
	// Detailed is as in checker.Run.
	Detailed bool

	// Quorum, if not 0, replaces ⌊(n+t)/2⌋ + 1, to show why it cannot be lower.
	Quorum int
}

// World is a simulated swarm. It is not safe for concurrent use.
type World struct {
	config   Config
	params   mbrb.Params // what the replicas are told
	first    *roster.Roster
	random   *rand.Rand
	nodes    []*node // the founders, the spares, and then the observers
	correct  []mbrb.Member
	now      time.Duration
	events   eventQueue
	restored bool // some store has been replaced
	network
}

// New starts every member at time 0, with all links up.
func New(c Config) (*World, error) {
	params, err := replicaParams(c.Params, c.Quorum)
	if err != nil {
		return nil, err
	}
	if err := validateMode(c.Mode); err != nil && c.Mode != checker.Bracha {
		return nil, err
	}
	w := &World{config: c, params: params, first: fakesig.Swarm{}.Roster(params), random: rand.New(rand.NewPCG(c.Seed, 0))}
	if c.Changes && c.Params.Validate() != nil {
		return nil, errors.New("the members cannot change past the bound")
	} else if c.Changes {
		w.first = fakesig.Swarm{}.Roster(c.Params)
	}
	if c.Observers > 0 && params.N > c.Params.N {
		return nil, errors.New("observers cannot be simulated this far past the bound")
	}
	w.pipes, w.piecesUntil = map[link]*pipe{}, map[link]time.Duration{}
	w.lastArrival, w.pathRandom = map[streamID]time.Duration{}, rand.New(rand.NewPCG(c.Seed, 3))
	for m := range mbrb.Member(c.Params.N + c.Spares + c.Observers) {
		w.nodes = append(w.nodes, &node{world: w, id: m, roster: w.first, disk: store.NewMemory(), backup: store.NewMemory(), strategy: c.Byzantine[m]})
		if w.nodes[m].correct() {
			w.correct = append(w.correct, m)
		}
	}
	if len(w.correct)+len(c.Byzantine) != c.Params.N+c.Spares {
		return nil, fmt.Errorf("the Byzantine members %v are not all among the %d", slices.Sorted(maps.Keys(c.Byzantine)), c.Params.N)
	}
	for _, n := range w.nodes {
		if err := n.start(); err != nil {
			return nil, err
		}
	}
	return w, nil
}

func validateMode(mode modes.Mode) error {
	if mode != modes.Paper && mode != modes.Full && mode != checker.Mixed {
		return fmt.Errorf("unknown mode %q; choose paper, full or mixed", string(mode))
	}
	return nil
}

// replicaParams returns parameters that a replica accepts and that give the
// wanted quorum, so that the protocol needs no switch for settings past the bound.
// A replica does not use d, and members that never run raise the quorum as a
// larger t would.
func replicaParams(p mbrb.Params, quorum int) (mbrb.Params, error) {
	if err := (mbrb.Params{N: p.N}).Validate(); err != nil {
		return p, err
	}
	if p.T < 0 || p.T >= p.N || p.D < 0 || p.D >= p.N {
		return p, fmt.Errorf("%w: t=%d and d=%d, but each must be from 0 to n − 1", mbrb.ErrParams, p.T, p.D)
	}
	if quorum == 0 {
		quorum = p.Quorum()
	}
	for t := p.T; t >= 0; t-- {
		if told := (mbrb.Params{N: max(p.N, 2*(quorum-1)-t), T: t}); told.Validate() == nil && told.Quorum() == quorum {
			return told, nil
		}
	}
	return p, fmt.Errorf("%w: a quorum of %d is too large to simulate; lower t", mbrb.ErrParams, quorum)
}

// Run describes the world to the checker.
func (w *World) Run() checker.Run {
	c := w.config
	run := checker.Run{
		Mode: c.Mode, N: c.Params.N + c.Spares, T: c.Params.T, D: c.Params.D, Changes: c.Changes, Spares: c.Spares,
		Byzantine:   slices.Sorted(maps.Keys(c.Byzantine)),
		SenderOrder: c.Mode != modes.Paper && c.Order != modes.ByArrival,
		Pruning:     len(c.Retention) > 0, Detailed: c.Detailed, Observers: c.Observers, Unordered: c.Fickle,
	}
	for m := range mbrb.Member(c.Params.N) {
		if c.Mode == checker.Mixed && c.modeOf(m) == modes.Paper {
			run.Paper = append(run.Paper, m)
		}
	}
	return run
}

func (c Config) modeOf(m mbrb.Member) modes.Mode {
	switch {
	case c.Mode != checker.Mixed:
		return c.Mode
	case int(m) < c.Full, c.Full == 0 && m%2 == 0:
		return modes.Full
	}
	return modes.Paper
}

// Now returns the virtual time.
func (w *World) Now() time.Duration { return w.now }

// RunUntil does everything that is due up to and at the given time.
func (w *World) RunUntil(until time.Duration) {
	var woken []*node
	for at, packets := w.events.pop(until); packets != nil; at, packets = w.events.pop(until) {
		// A member sees all that arrives at one instant in one round.
		w.now = at
		for _, p := range packets {
			n := w.nodes[p.to]
			switch {
			case p.exchange != nil:
				if n.machine != nil {
					n.exchanges = append(n.exchanges, p)
				}
			case p.frame != nil:
				n.arrive(p)
			case n.alarmed && n.wakeAt == at:
				n.alarmed = false
			default:
				continue // an earlier alarm replaced this one
			}
			if !n.woken {
				n.woken, woken = true, append(woken, n)
			}
		}
		w.random.Shuffle(len(woken), func(i, j int) { woken[i], woken[j] = woken[j], woken[i] })
		for _, n := range woken {
			n.woken = false
			n.round()
		}
		woken = woken[:0]
	}
	w.now = max(w.now, until)
}

func (w *World) record(e checker.Event) {
	e.Time = w.now
	w.config.Record(e)
}
