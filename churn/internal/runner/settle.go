package runner

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/schedule"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
)

// settle lifts the faults, and waits until no more deliveries can be expected.
func (r *run) settle(ctx context.Context) error {
	if err := r.heal(ctx); err != nil {
		return err
	}
	patience := r.Scenario.Patience.Duration
	if err := r.waitFor(ctx, patience, r.allSubmitted); err != nil {
		return err
	}
	if !r.allSubmitted() {
		return fmt.Errorf("a sender has not broadcast what it was given, and nothing has happened for %v; on a slow machine, raise the scenario's patience", patience)
	}
	switch {
	case r.Mode == checker.Gossipsub:
		patience = gossipWait
	case len(r.Scenario.Liars()) > r.Scenario.T:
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
		if err := r.waitFor(ctx, patience, r.promisedDelivered()); err != nil {
			return err
		}
		if r.Mode != modes.Paper {
			break
		}
	}
	return nil
}

// quietPeriod is how long nothing must happen before a swarm with no missing
// delivery counts as finished.
func (r *run) quietPeriod() time.Duration {
	if r.Mode == modes.Paper {
		return max(stragglerWait, quietDelays*r.Scenario.Delay.Duration)
	}
	return max(stragglerWait/4, quietDelays*r.Scenario.Delay.Duration)
}

// promisedDelivered returns the condition that no promised delivery is missing.
func (r *run) promisedDelivered() func() bool {
	if r.Mode != modes.Paper {
		return r.Outcome.Complete
	}
	judgedAt, delivered := -1, false
	return func() bool {
		if judgedAt != r.traffic.progress {
			report := r.Outcome.Judge()
			judgedAt = r.traffic.progress
			delivered = !slices.ContainsFunc(report.Messages, func(m checker.Message) bool { return m.Inside && m.Deliverers < report.C-r.Scenario.D })
		}
		return delivered
	}
}

func (r *run) heal(ctx context.Context) error {
	s := r.Scenario
	if err := r.awaitSubmitted(ctx); err != nil {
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
	if err := r.apply(ctx, make(schedule.State, s.N), lasting); err != nil {
		return err
	}
	if err := r.note(checker.Heal, 0, ""); err != nil {
		return err
	}
	return r.connect(ctx)
}
