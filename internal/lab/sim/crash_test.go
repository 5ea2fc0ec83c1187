package sim

import (
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults/adversary"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// The equivocator offers the other value to a member that has just restarted.
func TestACrashAtAnyPointNeverFreesAVote(t *testing.T) {
	for _, mode := range []modes.Mode{modes.Paper, modes.Full} {
		for _, point := range []crashPoint{beforeSync, beforeSend, afterSend} {
			for seed := range uint64(8) {
				s := single(mode, six, adversary.None, byzantine.Equivocate)
				s.Seed = seed
				r := prepared(t, s, func(*Config) {})
				w := r.world
				for _, m := range w.correct {
					w.crashAt(m, point)
				}
				w.Submit(5, []byte("equivocate"))
				w.RunUntil(Step)
				for _, m := range w.correct {
					if w.nodes[m].machine != nil {
						t.Fatalf("member %d outlived crash point %d", m, point)
					}
					w.Restart(m)
				}
				if result := r.settle(t.Context()); result.Verdict == checker.Violated {
					t.Errorf("%s mode, crash point %d, seed %d: %s", mode, point, seed, result.Reason)
				}
			}
		}
	}
}

// The sender crashes with line 2 unsent, or as the only member that heard the
// votes, with line 10 unsent. Either way the others depend on what it owes.
func TestAnOwedBundleIsSentAfterARestart(t *testing.T) {
	for _, mode := range []modes.Mode{modes.Paper, modes.Full} {
		for _, line := range []mbrb.Line{mbrb.LineBroadcast, mbrb.LineQuorum} {
			restarted := false
			r := prepared(t, single(mode, mbrb.Params{N: 4, T: 1}, adversary.None, byzantine.Silent), func(c *Config) {
				c.Drop = func(from, to mbrb.Member, f wire.Frame) bool {
					return f.Line == 0 || f.Line == line && !restarted || line == mbrb.LineQuorum && from != 0 && to != 0
				}
			})
			w := r.world
			r.submit(0)
			for w.Waiting() > 0 && line == mbrb.LineQuorum {
				w.RunUntil(w.Now() + Step)
			}
			w.crashAt(0, beforeSend)
			for w.nodes[0].machine != nil && w.Now() < time.Minute {
				w.RunUntil(w.Now() + Step)
			}
			restarted = true
			w.Restart(0)
			if result := r.settle(t.Context()); w.Now() >= time.Minute || result.MinDeliverers != 3 || result.Verdict == checker.Violated {
				t.Errorf("%s mode, line %d: %d deliverers; %s", mode, line, result.MinDeliverers, result.Reason)
			}
		}
	}
}

func TestPausesAndCutLinksOnlyDelayFullMode(t *testing.T) {
	s := single(modes.Full, mbrb.Params{N: 4, T: 1}, adversary.None, byzantine.Silent)
	s.Heal = true
	r := prepared(t, s, func(*Config) {})
	w := r.world
	for number, disturb := range []func(on bool){
		func(on bool) { map[bool]func(mbrb.Member){true: w.Pause, false: w.Resume}[on](2) },
		func(on bool) { w.SetLink(0, 2, !on); w.SetLink(1, 2, !on) },
	} {
		disturb(true)
		r.submit(0)
		w.RunUntil(w.Now() + time.Minute)
		stalled := r.collector.result().Deliveries
		disturb(false)
		w.RunUntil(w.Now() + time.Second)
		if got := r.collector.result().Deliveries; stalled != 3*number || got != stalled+3 {
			t.Errorf("fault %d: %d deliveries during it, and %d after", number, stalled, got)
		}
	}
}
