package runner

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/schedule"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
)

// settle lifts the faults, and waits until no more deliveries can be expected.
func (r *run) settle(ctx context.Context) error {
	if err := r.heal(ctx); err != nil {
		return err
	}
	patience := r.Scenario.Patience.Duration
	if err := r.awaitRosters(ctx, patience); err != nil {
		return err
	}
	if err := r.waitFor(ctx, patience, r.allSubmitted); err != nil {
		return err
	}
	if !r.allSubmitted() {
		return cmp.Or(r.checkRunning(ctx),
			fmt.Errorf("a sender has not broadcast what it was given, and nothing has happened for %v; on a slow machine, raise the scenario's patience", patience))
	}
	switch {
	case r.Mode == checker.Gossipsub:
		mesh := r.Scenario.Mesh().Params() // it caches a message for so many heartbeats
		patience = time.Duration(mesh.HistoryLength+1) * mesh.HeartbeatInterval
	case len(r.Scenario.Liars()) > r.Scenario.T, r.Scenario.Execution != "":
		patience = stragglerWait
	}
	// In paper mode a copy that arrives in one wait can make a member send more,
	// so the run ends only after a round in which nothing happened.
	for before := -1; before != r.traffic.progress; {
		if err := r.waitFor(ctx, r.quietPeriod(), func() bool { return false }); err != nil {
			return err
		}
		before = r.traffic.progress
		if err := r.awaitCopies(ctx); err != nil {
			return err
		}
		delivered := r.promisedDelivered()
		if err := r.waitFor(ctx, patience, func() bool { return delivered() && !slices.Contains(r.frozen, true) }); err != nil {
			return err
		}
		if !checker.SendsOnce(r.Mode) {
			break
		}
	}
	return r.checkRunning(ctx)
}

// quietPeriod is how long nothing must happen before a swarm with no missing
// delivery counts as finished.
func (r *run) quietPeriod() time.Duration {
	if checker.SendsOnce(r.Mode) {
		return max(stragglerWait, quietDelays*r.longestDelay)
	}
	return max(stragglerWait/4, quietDelays*r.longestDelay)
}

// promisedDelivered returns the condition that no promised delivery is missing.
func (r *run) promisedDelivered() func() bool {
	if !checker.SendsOnce(r.Mode) {
		return r.Outcome.Complete
	}
	judgedAt, delivered := -1, false
	return func() bool {
		if judgedAt != r.traffic.progress {
			report := r.Outcome.Judge()
			judgedAt = r.traffic.progress
			owed := report.C - r.Scenario.D
			if r.Mode == checker.Bracha {
				owed = report.C
			}
			delivered = !slices.ContainsFunc(report.Messages, func(m checker.Message) bool { return m.Inside && m.Deliverers < owed })
		}
		return delivered
	}
}

func (r *run) heal(ctx context.Context) error {
	s := r.Scenario
	if err := r.awaitTaken(ctx); err != nil {
		return err
	}
	// Where losing the fast path is the only fault, it stays to the end, so that
	// the verdict is on the backstop alone.
	var lasting scenario.Adversary
	lasting.DropFastPath = s.Adversary.DropFastPath && len(r.Schedule.Changes) == 0 && s.Budget() == 0
	if s.Churn.Drain || s.Adversary.DropFastPath {
		if err := r.drain(ctx); err != nil {
			return err
		}
	}
	r.Phase = Settling
	// Like a return, the healing is timed before it happens, so that nothing that waited for it comes earlier.
	healing := checker.Event{Kind: checker.Heal, Time: r.swarm.now()}
	if err := r.apply(ctx, make(schedule.State, s.Nodes()), lasting); err != nil {
		return err
	}
	if err := r.record(healing); err != nil {
		return err
	}
	return r.connect(ctx)
}
