package runner

import (
	"cmp"
	"context"
	"fmt"
	"time"
)

// proposeUntil runs the schedule up to each change of members that is due by the given time, and
// hands it to the operators. The load and the faults go on while they work.
func (r *run) proposeUntil(ctx context.Context, at time.Duration) error {
	for r.proposed+1 < len(r.rosters) && r.rosters[r.proposed+1].At <= at {
		next := r.rosters[r.proposed+1]
		if err := r.runUntil(ctx, next.At); err != nil {
			return err
		}
		// A slow machine must not decide whether a member is removed before it gets its last message.
		began := r.swarm.now()
		if err := r.awaitTaken(ctx); err != nil {
			return err
		}
		r.lag += r.swarm.now() - began
		r.proposed++
		r.swarm.propose(r.proposed)
	}
	return nil
}

// awaitRosters fails if a change is never decided. The checker judges a node that is left behind.
func (r *run) awaitRosters(ctx context.Context, patience time.Duration) error {
	if err := r.waitFor(ctx, patience, func() bool { return r.Outcome.AllEntered(r.proposed) }); err != nil {
		return err
	}
	if epoch := len(r.Outcome.Rosters); epoch <= r.proposed {
		return cmp.Or(r.checkRunning(ctx), fmt.Errorf("the change of members at %v never took effect, and nothing has happened for %v since the faults ended; "+
			"it needs a quorum of correct members in both rosters", r.rosters[epoch].At, patience))
	}
	return nil
}
