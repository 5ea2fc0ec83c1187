package runner

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/sim"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/testnet"
)

// Operators make a scenario's changes of members, one after another. The operator of each correct
// member proposes the next roster until that is decided, so one whose node was away does so on its return.

// realOperators work beside the run, on a testnet.
type realOperators struct {
	due     chan scenario.Roster // has room for them all
	failed  chan error
	dismiss context.CancelFunc
	working sync.WaitGroup
}

func startOperators(s *scenario.Scenario, net *testnet.Net) *realOperators {
	ctx, cancel := context.WithCancel(context.Background())
	o := &realOperators{due: make(chan scenario.Roster, len(s.RosterChanges)), failed: make(chan error, 1), dismiss: cancel}
	o.working.Go(func() {
		for {
			select {
			case <-ctx.Done():
				return
			case r := <-o.due:
				_, err := net.ChangeMembers(ctx, testnet.Change{Add: r.Added, Remove: r.Removed, T: &r.Params.T, D: &r.Params.D})
				if err != nil && ctx.Err() == nil {
					o.failed <- fmt.Errorf("the change of members at %v: %w", r.At, err)
					return
				}
			}
		}
	})
	return o
}

func (o *realOperators) takeFailure() error {
	select {
	case err := <-o.failed:
		return err
	default:
		return nil
	}
}

func (o *realOperators) close() {
	o.dismiss()
	o.working.Wait()
}

// simulatedOperators act between the steps of a world.
type simulatedOperators struct {
	world   *sim.World
	rosters []scenario.Roster
	liars   []mbrb.Member
	due     int // the epoch of the last roster that is to be proposed
	nextAt  time.Duration
}

func (o *simulatedOperators) act() {
	if o.due == 0 || o.world.Now() < o.nextAt {
		return
	}
	o.nextAt = o.world.Now() + proposeInterval
	for epoch, before := range o.rosters[:o.due] {
		next := o.rosters[epoch+1]
		for _, m := range before.Members {
			if entered, _ := o.world.Roster(m); entered.Epoch == uint64(epoch) && !slices.Contains(o.liars, m) {
				// A node that is away or still entering its roster refuses, and is asked again.
				_, _ = o.world.Propose(m, next.Params.T, next.Params.D, next.Members...)
			}
		}
	}
}
