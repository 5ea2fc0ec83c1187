package runner

import (
	"context"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// waitFor runs the swarm until the condition holds, or there has been no
// progress for limit and the time that a capped uplink needs. It counts polls rather than
// reading the clock, so a machine that stalls or sleeps does not use up the limit.
func (r *run) waitFor(ctx context.Context, limit time.Duration, condition func() bool) error {
	for idle := time.Duration(0); !condition() && idle < limit+r.uploadTime; idle += pollInterval {
		before := r.traffic.progress
		if err := r.step(ctx, pollInterval); err != nil {
			return err
		}
		if r.traffic.progress != before {
			idle = 0
		}
	}
	return nil
}

// awaitTaken keeps a slow machine from deciding which faults a message meets. It does not
// wait for a sender in full mode that holds a message back by choice, unless traffic is to drain.
func (r *run) awaitTaken(ctx context.Context) error {
	if r.Mode != modes.Full || r.Scenario.Churn.Drain {
		return r.awaitSubmitted(ctx)
	}
	return r.waitFor(ctx, r.deliveryLimit(), func() bool {
		return r.Backend == Sim || r.allSenders(func(m mbrb.Member) bool { // the simulator stores a message at once
			waiting, _ := r.swarm.submissions(m)
			return waiting == 0
		})
	})
}

// awaitSubmitted waits for the messages so far to get their slots.
func (r *run) awaitSubmitted(ctx context.Context) error {
	return r.waitFor(ctx, r.deliveryLimit(), r.allSubmitted)
}

func (r *run) allSubmitted() bool {
	return r.allSenders(func(m mbrb.Member) bool {
		waiting, stored := r.swarm.submissions(m)
		// What a node had queued when it was removed stays held, even if it is added again.
		return waiting == 0 && (r.Outcome.BroadcastBy[m] >= stored || r.Outcome.Removed(m))
	})
}

// allSenders asks about each correct node that can be expected to broadcast. One that is on its
// way into the roster cannot yet, and one that is on its way out may never.
func (r *run) allSenders(done func(mbrb.Member) bool) bool {
	return !slices.ContainsFunc(r.rosters[r.proposed].Members, func(m mbrb.Member) bool { return !r.traffic.byzantine[m] && r.Outcome.Votes(m) && !done(m) })
}

// present lists the correct members that are not away.
func (r *run) present() (members []mbrb.Member) {
	for m, condition := range r.State {
		if condition.Fault == "" && !r.traffic.byzantine[m] {
			members = append(members, mbrb.Member(m))
		}
	}
	return members
}

// deliveryLimit is long only if all who are present should get a new message.
func (r *run) deliveryLimit() time.Duration {
	roster := r.Outcome.Newest()
	voters := slices.DeleteFunc(r.present(), func(m mbrb.Member) bool { return !slices.Contains(roster.Members, m) })
	if r.Scenario.Budget() == 0 && (r.Mode == checker.Gossipsub || len(voters) >= roster.Params.Quorum()) {
		return deliveryWait
	}
	return max(stragglerWait, quietDelays*r.longestDelay)
}

// drain waits until those present have the messages since the last drain, and
// no copy is on its way.
func (r *run) drain(ctx context.Context) error {
	r.Phase = Draining
	present := r.present()
	if err := r.waitFor(ctx, r.deliveryLimit(), func() bool { return r.Outcome.Reached(r.drained, present) }); err != nil {
		return err
	}
	r.drained = len(r.Outcome.Messages)
	return r.awaitCopies(ctx)
}

// awaitCopies waits for the copies that are on their way. Those that it gives
// up on are not waited for again.
func (r *run) awaitCopies(ctx context.Context) error {
	if !checker.SendsOnce(r.Mode) {
		return nil // a lost copy changes no verdict there
	}
	defer r.traffic.giveUp(r.State)
	return r.waitFor(ctx, deliveryWait, func() bool { return !r.traffic.inFlight(r.State) })
}
