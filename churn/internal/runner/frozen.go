package runner

import (
	"context"
	"fmt"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/outcome"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// noteFrozen records an absence for each node that something outside the run has stopped. It
// must not run beside apply, which stops nodes itself.
func (r *run) noteFrozen() error {
	stopped := r.swarm.stopped()
	for m, condition := range r.State {
		frozen := condition.Fault != scenario.Pause && slices.Contains(stopped, mbrb.Member(m))
		if frozen == r.frozen[m] {
			continue
		}
		kind := checker.Back
		if r.frozen[m] = frozen; frozen {
			kind = checker.Away
		}
		r.traffic.progress++
		if err := r.note(kind, mbrb.Member(m), outcome.Frozen); err != nil {
			return err
		}
	}
	return nil
}

// checkRunning returns why the run cannot be judged, if a node is frozen or does not answer. A
// swarm has broken no promise while one of its members is kept from running.
func (r *run) checkRunning(ctx context.Context) error {
	if m := slices.Index(r.frozen, true); m >= 0 {
		return fmt.Errorf("%s was frozen from outside the experiment, and did not wake within the scenario's patience of %v", faults.Name(mbrb.Member(m)), r.Scenario.Patience)
	}
	limited, cancel := context.WithTimeout(ctx, deliveryWait)
	defer cancel()
	if err := r.await(limited, r.swarm.answers); err != nil && ctx.Err() == nil {
		return fmt.Errorf("a node does not answer: %s", err.Error())
	}
	return ctx.Err()
}
