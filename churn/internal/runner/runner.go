// Package runner runs a schedule on a swarm, real or simulated, and records
// what happens.
//
// The schedule's clock stops while a change is applied and while traffic
// drains. So the same messages meet the same faults in every mode, however slow
// the machine is.
package runner

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/outcome"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/schedule"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Config describes one run.
type Config struct {
	Scenario *scenario.Scenario
	Schedule *schedule.Schedule
	Mode     modes.Mode
	Backend  Backend
	Dir      string    // for real nodes' homes, which are kept only if the run fails
	Binary   string    // of real nodes; empty for this program
	Events   io.Writer // takes the recording
	Watch    func(Progress)
	// Experiment goes into the recording. Run adds what follows from the scenario.
	Experiment checker.Experiment
}

// A Phase is what a run is doing.
type Phase string

// The phases.
const (
	Starting Phase = "starting"
	Running  Phase = "running"
	Draining Phase = "draining"
	Settling Phase = "settling"
)

// Progress is a run as it stands. It is valid only during the call to Watch.
type Progress struct {
	Phase   Phase
	Elapsed time.Duration // of the schedule
	State   schedule.State
	Outcome *outcome.Outcome
}

// run is one scenario in one mode. One goroutine owns it. State is what the
// swarm last finished applying, and every event reaches the outcome, the
// traffic and the recording in the same order.
type run struct {
	Config
	Progress
	swarm   swarm
	writer  *checker.Writer
	traffic *traffic
	drained int           // the broadcasts that a drain has already waited for
	lag     time.Duration // of the schedule's clock behind the swarm's
	frozen  []bool        // by member, from outside

	rosters  []scenario.Roster // by epoch
	proposed int               // the epoch of the last that the operators were given

	// longestDelay is that of any link, and uploadTime that of one message to everyone.
	longestDelay, uploadTime time.Duration
}

// Run returns the outcome of whatever ran, and with it an error if the run
// could not be finished. The outcome is nil if the swarm never started.
func Run(ctx context.Context, config Config) (*outcome.Outcome, error) {
	s, links, experiment := config.Scenario, config.Backend.Links(config.Scenario), config.Experiment
	mean, longest := links.Delays(s.Nodes())
	experiment.Delay, experiment.Adversary, experiment.Trace = mean, s.Budget(), config.Schedule.TraceSHA256
	header := checker.Run{
		Mode: config.Mode, N: s.Nodes(), T: s.T, D: s.D, Byzantine: s.Liars(), Changes: len(s.RosterChanges) > 0, Spares: s.Nodes() - s.N,
		SenderOrder: config.order() == modes.BySender, Names: s.Names(), Experiment: &experiment,
	}
	result, err := outcome.New(header)
	if err != nil {
		return nil, err
	}
	r := &run{
		Config: config, writer: checker.NewWriter(config.Events), traffic: newTraffic(header),
		Progress: Progress{Phase: Starting, State: make(schedule.State, s.Nodes()), Outcome: result},
		frozen:   make([]bool, s.Nodes()), rosters: s.Rosters(), longestDelay: longest + links.Jitter,
	}
	if links.Uplink > 0 {
		r.uploadTime = links.Uplink.Time(s.Load.Size * s.Nodes())
	}
	r.Watch(r.Progress)
	if r.swarm, err = config.Backend.start(ctx, config); err != nil {
		return nil, err
	}
	if err = r.record(checker.Event{Kind: checker.Start, Run: &header}); err == nil {
		err = r.runSchedule(ctx)
	}
	if err == nil {
		err = r.settle(ctx)
	}
	return result, r.finish(ctx, err)
}

// order is empty where the mode offers no choice.
func (c Config) order() modes.Order {
	if c.Mode == modes.Full {
		return modes.Order(c.Scenario.Order)
	}
	return ""
}

func (r *run) runSchedule(ctx context.Context) error {
	changes := r.Schedule.Changes
	if len(changes) == 0 || changes[0].At > 0 {
		changes = slices.Insert(slices.Clone(changes), 0, schedule.Change{State: r.State})
	}
	messages, number := r.Schedule.Messages, 0
	for i, change := range changes {
		if err := r.change(ctx, change); err != nil {
			return err
		}
		end := r.Scenario.Duration.Duration
		if i+1 < len(changes) {
			end = changes[i+1].At
		}
		for ; number < len(messages) && messages[number].At < end; number++ {
			if err := r.proposeUntil(ctx, messages[number].At); err != nil {
				return err
			}
			if err := r.runUntil(ctx, messages[number].At); err != nil {
				return err
			}
			if err := r.submit(messages[number].Sender, number+1); err != nil {
				return err
			}
		}
		// A change of members follows the faults of its own time.
		if err := r.proposeUntil(ctx, end-1); err != nil {
			return err
		}
		if err := r.runUntil(ctx, end); err != nil {
			return err
		}
	}
	return nil
}

// submit records the moment from which a message's latency runs.
func (r *run) submit(sender mbrb.Member, number int) error {
	payload := schedule.Payload(r.Scenario, number)
	e := checker.Event{Kind: checker.Submit, Member: sender, Digest: checker.DigestOf(payload), Bytes: len(payload)}
	e.Time = r.swarm.now()
	r.swarm.broadcast(sender, number)
	return r.record(e)
}

func (r *run) runUntil(ctx context.Context, at time.Duration) error {
	r.Phase = Running
	for now := r.swarm.now(); now < at+r.lag; now = r.swarm.now() {
		r.Elapsed = now - r.lag
		if err := r.step(ctx, at+r.lag-now); err != nil {
			return err
		}
	}
	r.Elapsed = at
	return ctx.Err()
}

// step advances the swarm by at most one poll interval, and collects its
// events.
func (r *run) step(ctx context.Context, most time.Duration) error {
	r.swarm.advance(min(most, pollInterval))
	if err := cmp.Or(r.collect(), r.noteFrozen()); err != nil {
		return err
	}
	return ctx.Err()
}

func (r *run) collect() error {
	events, err := r.swarm.events()
	err = errors.Join(err, r.record(compact(events)...))
	r.Watch(r.Progress)
	return err
}

func (r *run) record(events ...checker.Event) error {
	if len(events) == 0 {
		return nil
	}
	for _, e := range events {
		if err := r.Outcome.Add(e); err != nil {
			return err
		}
		r.traffic.add(e)
	}
	return r.writer.Write(events...)
}

func (r *run) note(kind checker.Kind, m mbrb.Member, note string) error {
	return r.record(checker.Event{Kind: kind, Time: r.swarm.now(), Member: m, Note: note})
}

// finish stops the swarm. Only a run that settled gets its End, without which
// the checker judges safety alone.
func (r *run) finish(ctx context.Context, cause error) error {
	stopped := errors.Join(r.swarm.stop(), r.collect())
	switch {
	case cause == nil && stopped == nil:
		stopped = r.record(checker.Event{Kind: checker.End, Time: r.swarm.now(), Count: r.Outcome.Events()})
	case ctx.Err() != nil:
		stopped = errors.Join(stopped, r.note(checker.Abort, 0, "it was interrupted"))
	default:
		stopped = errors.Join(stopped, r.note(checker.Abort, 0, cmp.Or(cause, stopped).Error()))
	}
	r.Outcome.Close()
	verdict := r.Outcome.Report.Verdict
	if r.Outcome.Report.Breaches[checker.NoFailure] > 0 {
		return nil // whatever else went wrong followed from the crash, and the verdict names that
	}
	if stopped == nil && verdict != checker.Violated && (cause == nil || ctx.Err() != nil) {
		stopped = r.swarm.discard()
	}
	return errors.Join(cause, stopped)
}
