//go:build unix

package testnet

import (
	"fmt"
	"slices"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Paper mode repairs nothing, so what a fault took stays missing.
func TestEachFaultLosesWhatItShould(t *testing.T) {
	t.Parallel()
	r := up(t, Config{Params: mbrb.Params{N: 4, D: 1}, Mode: "paper", Record: true})
	for i, c := range []struct {
		faults Faults
		sender mbrb.Member
		want   members
	}{
		{Faults{Blackholed: members{1}}, 0, members{0, 2, 3}},
		{Faults{Blackholed: members{1}}, 1, nil},
		{Faults{Deaf: members{1}}, 1, members{0, 2, 3}},
		{Faults{Partition: []members{{0, 1, 3}}}, 0, members{0, 1, 3}},
		{Faults{Partition: []members{{0, 1}, {2, 3}}}, 0, nil},
		{Faults{Adversary: "isolate", Budget: 1}, 0, members{0, 1, 2}},
		{Faults{Disconnected: members{0}}, 3, members{1, 2, 3}},
	} {
		during, after := fmt.Sprint("during ", i), fmt.Sprint("after ", i)
		r.disturb(c.faults)
		r.say(c.sender, during)
		r.await(during, c.want...)
		r.drain()
		r.heal()
		r.say(c.sender, after)
		r.await(after, 0, 1, 2, 3)
		r.drain()
		r.wantDeliverers(during, c.want...)
	}
}

func TestTheAdversaryTakesExactlyItsBudget(t *testing.T) {
	t.Parallel()
	r := up(t, Config{Params: mbrb.Params{N: 5, D: 2}, Mode: "paper", Record: true, Seed: 1})
	r.disturb(Faults{Adversary: "random", Budget: 2})
	for i := range 10 {
		r.say(mbrb.Member(i%5), fmt.Sprint(i))
	}
	testenv.Wait(t, "the run to hold", func() bool { return r.judge().Verdict == checker.Held })
	r.drain()
	if report := r.judge(); report.ObservedD != 2 || report.Broadcasts != 10 {
		t.Errorf("observed d is %d over %d broadcasts, want 2 over 10", report.ObservedD, report.Broadcasts)
	}
}

func TestFaultsReachNodesThatWereAway(t *testing.T) {
	t.Parallel()
	r := up(t, Config{Params: mbrb.Params{N: 3}, Mode: "full", Record: true})
	must(t, r.Pause(0))
	must(t, r.Kill(1))
	// Both ends of the one link that is left must have heard of this.
	r.disturb(Faults{Disconnected: members{0, 1}})
	must(t, r.Resume(0))
	must(t, r.Start(t.Context(), 1))
	for m := range mbrb.Member(3) {
		testenv.Wait(t, "the links to close", func() bool {
			peers, err := r.client(m).Peers(t.Context())
			return err == nil && len(peers) == 0
		})
	}
	r.say(1, "kept")
	r.heal()
	r.await("kept", 0, 1, 2)
}

func TestTheBackstopAloneDelivers(t *testing.T) {
	t.Parallel()
	r := up(t, Config{Params: four, Mode: "full", Record: true})
	r.say(0, "fast")
	r.await("fast", 0, 1, 2, 3)
	r.disturb(Faults{DropFastPath: true})
	r.say(0, "slow")
	r.await("slow", 0, 1, 2, 3)
	if !slices.ContainsFunc(r.read(), func(e checker.Event) bool { return e.Kind == checker.Receive && e.Seq == 2 && e.Line != 0 }) {
		t.Error("the message was delivered without a BUNDLE")
	}
	r.wantHeld()
}

func TestByzantineStrategies(t *testing.T) {
	t.Parallel()
	for _, strategy := range byzantine.Names() {
		t.Run(string(strategy), func(t *testing.T) {
			if strategy != "equivocate" {
				testenv.NeedLong(t)
			}
			r := up(t, Config{Params: four, Mode: "full", Record: true, Byzantine: map[mbrb.Member]string{3: string(strategy)}})
			for i := range 5 {
				r.say(3, fmt.Sprint("lie ", i))
				r.say(0, fmt.Sprint("truth ", i))
				r.await(fmt.Sprint("truth ", i), 0, 1, 2)
			}
			// What one correct member has of the liar's, the others must get.
			testenv.Wait(t, "the run to hold", func() bool { return r.judge().Verdict == checker.Held })
		})
	}
}
