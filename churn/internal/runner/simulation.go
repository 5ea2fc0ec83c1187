package runner

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/schedule"
	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/netmodel"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/sim"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// simulation is the backend of simulated nodes, in virtual time. Its links
// always hold the faults of the last apply.
type simulation struct {
	scenario    *scenario.Scenario
	world       *sim.World
	operators   simulatedOperators
	links       faults.Set
	connections *connections
	recorded    []checker.Event
	failure     error
	network     netmodel.Model
	pausedAt    map[mbrb.Member]time.Duration
	submitted   map[mbrb.Member]int
	started     time.Duration // in the world's time
}

func startSimulation(config Config) (swarm, error) {
	s := config.Scenario
	w := &simulation{scenario: s, network: Sim.Links(s), pausedAt: map[mbrb.Member]time.Duration{}, submitted: map[mbrb.Member]int{}}
	liars := map[mbrb.Member]byzantine.Strategy{}
	for _, m := range s.Liars() {
		liars[m] = s.Byzantine.Strategy
	}
	c := sim.Config{
		Params: s.Params(), Mode: config.Mode, Order: cmp.Or(config.order(), modes.ByArrival), Byzantine: liars, Seed: s.Seed, Record: w.record,
		Network: &w.network, Queue: sim.DefaultQueue, AtOnce: true, LieOnRequest: s.LiesOnRequest(),
		Changes: len(s.RosterChanges) > 0, Spares: s.Nodes() - s.N,
		Drop: func(from, to mbrb.Member, f wire.Frame) bool { return !w.links.Passes(from, to, f) },
	}
	if s.Execution != "" {
		w.scriptImpossibility(&c)
	}
	if config.Mode == modes.Full {
		// A sender waits to hear from its peers first, and real ones have before the schedule starts.
		_, longest := w.network.Delays(s.Nodes())
		w.started = quietDelays * (longest + w.network.Jitter)
	}
	var err error
	if w.world, err = sim.New(c); err != nil {
		return nil, err
	}
	w.operators = simulatedOperators{world: w.world, rosters: s.Rosters(), liars: s.Liars()}
	w.connections = newConnections(w.world, s.Seed)
	if w.started > 0 {
		w.world.RunUntil(w.started)
	}
	return w, nil
}

func (w *simulation) record(e checker.Event) {
	if e.Kind == checker.Fail {
		w.failure = errors.New("a simulated member failed: " + e.Note)
	}
	if e.Kind != checker.Crash { // the runner notes its own kills
		e.Time = max(0, e.Time-w.started)
		w.recorded = append(w.recorded, e)
	}
}

func (w *simulation) now() time.Duration { return w.world.Now() - w.started }

func (w *simulation) advance(d time.Duration) {
	for m, since := range w.pausedAt {
		for peer := mbrb.Member(0); w.now()-since >= timing.Slowed(pauseTimeout, w.scenario.N) && int(peer) < w.scenario.Nodes(); peer++ {
			if peer != m {
				w.connections.close(m, peer)
			}
		}
	}
	w.operators.act()
	w.connections.runUntil(w.world.Now() + d)
}

func (w *simulation) propose(epoch int) { w.operators.due, w.operators.nextAt = epoch, 0 }

func (w *simulation) events() ([]checker.Event, error) {
	events := w.recorded
	w.recorded = w.recorded[:0]
	return events, w.failure
}

func (w *simulation) broadcast(sender mbrb.Member, number int) {
	w.submitted[sender]++
	w.world.Submit(sender, schedule.Payload(w.scenario, number))
}

// submissions takes all to be stored that do not wait, since a simulated user tries again after a crash.
func (w *simulation) submissions(m mbrb.Member) (waiting, stored int) {
	waiting = w.world.WaitingAt(m)
	return waiting, w.submitted[m] - waiting
}

func (w *simulation) apply(_ context.Context, before, next schedule.State, adversary scenario.Adversary) error {
	w.links = next.LinkFaults()
	w.links.DropFastPath = adversary.DropFastPath
	// Members change one by one below, and one that resumes early must not reach
	// one that is killed later.
	w.links.Blackholed = append(w.links.Blackholed, next.With(scenario.Kill)...)
	w.world.SetAdversary(adversary.Strategy, w.scenario.Budget())
	for _, m := range w.scenario.Everyone() {
		if before[m] == next[m] {
			continue
		}
		switch before[m].Fault {
		case scenario.Pause:
			w.world.Resume(m)
			delete(w.pausedAt, m)
		case scenario.Kill:
			w.world.Restart(m)
		}
		switch next[m].Fault {
		case scenario.Pause:
			w.world.Pause(m)
			w.pausedAt[m] = w.now()
		case scenario.Kill:
			w.world.Kill(m)
		}
		for _, peer := range w.scenario.Everyone() {
			switch {
			case peer == m:
			case w.links.Closed(m, peer):
				w.connections.close(m, peer)
			default:
				w.connections.allow(m, peer)
			}
		}
	}
	return nil
}

// connect lets members that have returned be dialled, and exchange their first frames.
func (w *simulation) connect(context.Context) error {
	_, longest := w.network.Delays(w.scenario.Nodes())
	w.advance(w.connections.untilOpen() + 2*longest)
	return nil
}

func (w *simulation) stopped() []mbrb.Member        { return nil }
func (w *simulation) answers(context.Context) error { return nil }
func (w *simulation) stop() error                   { return nil }
func (w *simulation) discard() error                { return nil }
