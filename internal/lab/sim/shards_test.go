package sim

import (
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults/adversary"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func coded(seed uint64, lie byzantine.Strategy) Scenario {
	return Scenario{
		Params: mbrb.Params{N: 9, T: 2, D: 1}, Mode: modes.Full, Seed: seed, Liars: 2, Strategies: []byzantine.Strategy{lie},
		Senders: 1, Messages: 3, Size: 4000, Pieces: 128, Adversary: adversary.None,
	}
}

func TestLyingRelaysCostNoFetchAndNoStep(t *testing.T) {
	for _, lie := range []byzantine.Strategy{byzantine.Silent, byzantine.Corrupt, byzantine.Withhold, byzantine.Trickle} {
		for seed := range uint64(4) {
			r := prepared(t, coded(seed, lie), func(*Config) {})
			result := played(t, r)
			if result.Verdict != checker.Held || result.MinDeliverers != 7 || result.Steps != 3 {
				t.Errorf("%s: %s, %d deliverers after %d steps", r.Command(), result.Verdict, result.MinDeliverers, result.Steps)
			}
			for _, m := range r.world.correct {
				if c := r.world.nodes[m].machine.Status().Counters; c.Fetches+c.Backstop > 0 || (c.Coded > 0) != (m == 0) {
					t.Errorf("%s: member %d has %+v", r.Command(), m, c)
				}
			}
		}
	}
}

func TestTheGuaranteeStandsWithEveryShardLost(t *testing.T) {
	for _, lie := range byzantine.Names() {
		for seed, name := range []adversary.Name{adversary.Isolate, adversary.Rotate, adversary.Greedy} {
			s := coded(uint64(seed), lie)
			s.Adversary, s.DropShards, s.DropFast, s.Size = name, true, seed == 1, 1000
			if result := played(t, prepared(t, s, func(*Config) {})); result.Verdict != checker.Held {
				t.Errorf("%s: %s: %s", s.Command(), result.Verdict, result.Reason)
			}
		}
	}
}
