package runner

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/schedule"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// change moves the swarm to the next state. When draining, those who return
// are back and up to date before the next ones leave, so that no broadcast is
// hit by both absences.
func (r *run) change(ctx context.Context, next schedule.Change) error {
	defer func() { r.lag = r.swarm.now() - next.At }()
	if err := r.awaitTaken(ctx); err != nil {
		return err
	}
	if r.Scenario.Churn.Drain && next.At > 0 {
		missedFrom := r.drained
		if err := r.drain(ctx); err != nil {
			return err
		}
		if between := sharedConditions(r.State, next.State); !slices.Equal(between, r.State) {
			// A member whose packets were dropped hears nothing new until the transport has sent
			// those again. Where copies are counted, the drain waits for them anyway.
			if r.Backend == Netns && r.State.DropsTraffic() && !checker.SendsOnce(r.Mode) {
				r.drained = missedFrom
			}
			if err := r.apply(ctx, between, r.Scenario.Adversary); err != nil {
				return err
			}
			if err := r.connect(ctx); err != nil {
				return err
			}
			if err := r.drain(ctx); err != nil {
				return err
			}
		}
	}
	return r.apply(ctx, next.State, r.Scenario.Adversary)
}

// sharedConditions keeps the conditions that two states share.
func sharedConditions(before, after schedule.State) schedule.State {
	shared := make(schedule.State, len(before))
	for m := range shared {
		if before[m] == after[m] {
			shared[m] = before[m]
		}
	}
	return shared
}

func (r *run) apply(ctx context.Context, next schedule.State, adversary scenario.Adversary) error {
	before := r.State
	var changed []mbrb.Member
	for m := range next {
		if before[m] != next[m] {
			changed = append(changed, mbrb.Member(m))
		}
	}
	// An absence is noted as ending before it does, and as starting after, so
	// that nothing a member did while present seems done while away.
	var err error
	for _, m := range changed {
		if before[m].Fault != "" {
			err = errors.Join(err, r.note(checker.Back, m, ""))
		}
	}
	if err != nil {
		return err
	}
	if err := r.await(ctx, func(ctx context.Context) error { return r.swarm.apply(ctx, before, next, adversary) }); err != nil {
		return err
	}
	r.State = next
	for _, m := range changed {
		if next[m].Fault == scenario.Kill {
			err = errors.Join(err, r.note(checker.Crash, m, ""))
		}
		if next[m].Fault != "" {
			err = errors.Join(err, r.note(checker.Away, m, string(next[m].Fault)))
		}
	}
	return err
}

func (r *run) connect(ctx context.Context) error {
	defer r.traffic.reconnected(r.State)
	return r.await(ctx, r.swarm.connect)
}

// await keeps the recording and the live view going during a slow call to real
// nodes. It returns with everything that they had recorded by the call's end.
func (r *run) await(ctx context.Context, call func(context.Context) error) error {
	if r.Backend == Sim {
		return errors.Join(call(ctx), r.collect())
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	done := make(chan error, 1)
	go func() { done <- call(ctx) }()
	for {
		select {
		case err := <-done:
			return errors.Join(err, r.collect())
		case <-time.After(pollInterval):
			if err := r.collect(); err != nil {
				cancel()
				if ended := <-done; !errors.Is(ended, context.Canceled) {
					err = errors.Join(err, ended)
				}
				return err
			}
		}
	}
}
