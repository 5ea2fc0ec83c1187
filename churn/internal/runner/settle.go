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

// settle lifts the faults, and gives the swarm time to do all it will.
func (r *run) settle(ctx context.Context) error {
	if err := r.heal(ctx); err != nil {
		return err
	}
	patience := r.Scenario.Patience.Duration
	if err := r.waitFor(ctx, patience, r.handedOver); err != nil {
		return err
	}
	if !r.handedOver() {
		return fmt.Errorf("a sender has not broadcast what it was given, and nothing has happened for %v; on a slow machine, raise the scenario's patience", patience)
	}
	switch {
	case r.Mode == checker.Gossipsub:
		patience = gossiping
	case len(r.Scenario.Liars()) > r.Scenario.T:
		patience = unlikely
	}
	// Whatever arrives in one wait can create a debt for another, so the run
	// ends only after a round in which nothing happened.
	for before := -1; before != r.traffic.progress; {
		if err := r.waitFor(ctx, r.lull(), func() bool { return false }); err != nil {
			return err
		}
		before = r.traffic.progress
		if err := r.land(ctx); err != nil {
			return err
		}
		if err := r.waitFor(ctx, patience, r.paidUp()); err != nil {
			return err
		}
		if r.Mode != modes.Paper {
			break
		}
	}
	return nil
}

// lull is the calm after which a swarm that owes nothing counts as finished.
func (r *run) lull() time.Duration {
	if r.Mode == modes.Paper {
		return max(unlikely, 4*r.Scenario.Delay.Duration)
	}
	return max(unlikely/4, 4*r.Scenario.Delay.Duration)
}

// paidUp returns the condition that no promised delivery is missing.
func (r *run) paidUp() func() bool {
	if r.Mode != modes.Paper {
		return r.Outcome.Complete
	}
	judgedAt, paid := -1, false
	return func() bool {
		if judgedAt != r.traffic.progress {
			report := r.Outcome.Judge()
			judgedAt = r.traffic.progress
			paid = !slices.ContainsFunc(report.Messages, func(m checker.Message) bool { return m.Inside && m.Deliverers < report.C-r.Scenario.D })
		}
		return paid
	}
}

func (r *run) heal(ctx context.Context) error {
	s := r.Scenario
	if err := r.handOver(ctx); err != nil {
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
