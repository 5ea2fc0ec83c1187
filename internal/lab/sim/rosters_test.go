package sim

import (
	"crypto/sha256"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// This is a slice of `mbrb sim --mix --changes 5 --runs 200000`.
func TestMixedSeedsWithChanges(t *testing.T) {
	mix := func(seed uint64) Scenario { return MixChanges(seed, mixedChanges) }
	err := Sweep(t.Context(), 1, effort(10, 50, 2000), mix, func(s Scenario, r Result) {
		if r.Verdict == checker.Violated || r.Verdict == checker.OutsideModel && !mayLeaveTheModel(s, r.Cause) {
			t.Errorf("%s: %s\nreplay: %s", r.Verdict, r.Reason, s.Command())
		}
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestChangesThatTheSweepSeldomMeets(t *testing.T) {
	for name, seed := range map[string]uint64{
		"a founder returns after a false floor":                                 1900,
		"all but one who went past a liar's slot have left":                     7006,
		"a liar's slots are pruned before the change reaches their only holder": 79746,
		"a sender lacks the seals to trust a former member's certificate":       90297,
		"the summary of the only member with a sender's certificate is lost":    153304,
	} {
		t.Run(name, func(t *testing.T) { expect(t, checker.Held, MixChanges(seed, mixedChanges)) })
	}
}

func TestEachLiarAboutRostersIsBorne(t *testing.T) {
	for _, lie := range byzantine.ChangeNames() {
		for seed := range uint64(effort(1, 3, 30)) {
			s := healthy(four, modes.BySender)
			s.Seed, s.Liars, s.Strategies, s.Messages, s.Changes, s.Spares = seed, 1, []byzantine.Strategy{lie}, 4, 3, 2
			expect(t, checker.Held, s)
		}
	}
}

// changing returns a run of four members and two spares, in which a test makes its own changes.
func changing(t *testing.T, adjust func(*Config)) *run {
	s := healthy(four, modes.BySender)
	s.Changes, s.Spares = 1, 2
	r := prepared(t, s, adjust)
	r.pass(time.Second)
	return r
}

// propose has those operators propose a roster with t=1, if their nodes are running.
func (r *run) propose(members []mbrb.Member, by ...mbrb.Member) (id roster.ID) {
	for _, m := range by {
		if proposed, err := r.world.Propose(m, 1, 0, members...); err == nil {
			id = proposed
		}
	}
	return id
}

func (r *run) wantEpoch(t *testing.T, epoch uint64) {
	t.Helper()
	for _, n := range r.world.nodes {
		if n.roster.Epoch != epoch {
			t.Errorf("node %d is at epoch %d, want %d", n.id, n.roster.Epoch, epoch)
		}
	}
}

// A member that stays, one that leaves and one that joins each lose power at every step, with slots in flight.
func TestACrashAtEveryStepOfAChangeLosesNothing(t *testing.T) {
	next := []mbrb.Member{0, 1, 2, 4}
	for _, victim := range []mbrb.Member{0, 3, 4} {
		for _, point := range []crashPoint{beforeSync, beforeSend, afterSend} {
			crashes := 0
			for step := 1; step <= stepsOfChange; step++ {
				r := changing(t, func(*Config) {})
				n := r.world.nodes[victim]
				n.stepCrash = stepCrash{step, point}
				r.submit(1)
				r.propose(next, 0, 1, 2, 3)
				for range 8 {
					r.submit(2)
					r.pass(Step)
				}
				if r.pass(time.Second); n.machine == nil {
					crashes++
				}
				n.stepCrash = stepCrash{}
				r.stop(victim)
				r.restart(victim)
				r.pass(time.Second)
				r.submit(4)
				r.finish(t, 10, 0)
				r.wantEpoch(t, 1)
			}
			if crashes < 3 {
				t.Errorf("node %d crashed at only %d steps at point %d", victim, crashes, point)
			}
		}
	}
}

func TestAfterAnEvenSplitBroadcastsGoOnAndOneRetrySettlesIt(t *testing.T) {
	r := changing(t, func(*Config) {})
	winner := r.propose([]mbrb.Member{0, 1, 2, 4}, 0, 1)
	r.propose([]mbrb.Member{0, 1, 2, 5}, 2, 3)
	r.pass(time.Second)
	if err := r.world.Approve(2, winner, false); err != nil {
		t.Fatal(err)
	}
	r.submit(3)
	if r.pass(time.Minute); r.collector.result().Deliveries != 6 {
		t.Errorf("%d deliveries during the split, want 6", r.collector.result().Deliveries)
	}
	r.wantEpoch(t, 0)
	if err := r.world.Approve(0, winner, true); err != nil {
		t.Fatal(err)
	}
	r.pass(time.Second)
	r.submit(4)
	r.finish(t, 2, 0)
	r.wantEpoch(t, 1)
}

// The slot is certified at its sender alone, which then leaves.
func TestTheLastSlotOfARemovedSenderReachesTheNewRoster(t *testing.T) {
	deaf := true
	r := changing(t, func(c *Config) {
		c.Drop = func(from, to mbrb.Member, f wire.Frame) bool {
			return deaf && f.Bundle != nil && to != 3 && (from != 3 || len(f.Bundle.Signatures) > 1)
		}
	})
	r.submit(3)
	r.pass(10 * Step)
	r.propose([]mbrb.Member{0, 1, 2, 4}, 0, 1, 2, 3)
	if r.pass(time.Second); r.collector.result().Deliveries != 1 {
		t.Fatalf("%d deliveries before the change, want 1", r.collector.result().Deliveries)
	}
	r.wantEpoch(t, 1)
	deaf = false
	r.finish(t, 1, 0)
}

// A founder was once a quorum alone, so its key can sign any certificate of that roster.
func TestAFoundersKeyCannotAddToTheRosterThatHasEnded(t *testing.T) {
	s := healthy(mbrb.Params{N: 1}, modes.BySender)
	s.Changes, s.Spares, s.Observers = 1, 3, 1
	r := prepared(t, s, func(*Config) {})
	w := r.world
	r.submit(0)
	r.propose([]mbrb.Member{0, 1, 2, 3}, 0)
	r.pass(5 * time.Second)
	r.wantEpoch(t, 1)
	for _, n := range w.nodes[1:] {
		b := mbrb.Bundle{Value: wire.AppendMessage(nil, []byte{byte(n.id)})}
		b.Statement = mbrb.Statement{Slot: mbrb.Slot{Seq: 2}, Digest: sha256.Sum256(b.Value)}
		b.Signatures = []mbrb.Signature{{Bytes: w.first.Signer(w.key(0)).Sign(b.Statement)}}
		n.machine.Receive(0, wire.Frame{Bundle: &b})
	}
	r.pass(time.Second)
	r.submit(0)
	r.finish(t, 2, 0)
}
