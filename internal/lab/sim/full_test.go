package sim

import (
	"slices"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults/adversary"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

var (
	six   = mbrb.Params{N: 6, T: 1, D: 1}
	eight = mbrb.Params{N: 8, T: 1, D: 2}
)

// everyAttack pairs each adversary with each strategy, at the bound.
func everyAttack(mode modes.Mode) (all []Scenario) {
	for _, name := range adversary.Names() {
		for _, strategy := range byzantine.Names() {
			s := single(mode, []mbrb.Params{six, eight, {N: 9, T: 2, D: 1}}[len(all)/2%3], name, strategy)
			s.Seed, s.Senders, s.Messages, s.Async = uint64(len(all)), 2, 4, len(all)%2 == 0
			all = append(all, s)
		}
	}
	return all[:effort(len(byzantine.Names()), len(all), len(all))]
}

func TestFullModeReachesCMinusDUnderAnAdversaryThatNeverRelents(t *testing.T) {
	for _, s := range append(everyAttack(modes.Full), everyAttack(checker.Mixed)...) {
		for _, s.DropFast = range []bool{false, true} {
			if r := expect(t, checker.Held, s); r.Broadcasts != s.Messages || r.MinDeliverers < r.C-s.Params.D {
				t.Errorf("%d broadcasts, %d deliverers\nreplay: %s", r.Broadcasts, r.MinDeliverers, s.Command())
			}
		}
	}
}

func TestFullModeGivesEveryoneEverythingInOrderOnceItStops(t *testing.T) {
	for _, s := range everyAttack(modes.Full) {
		s.Heal, s.Crashes = true, int(s.Seed%3)
		for _, s.DropFast = range []bool{false, true} {
			// A run may end while a liar's slots still wait behind the seqs that it skipped.
			run := prepared(t, s, func(*Config) {})
			r := played(t, run)
			for end := run.world.Now() + fullQuietLimit; r.Verdict == checker.Held && r.MinDeliverers != r.C && run.world.Now() < end; {
				run.world.RunUntil(run.world.Now() + time.Second)
				r = run.collector.result()
			}
			if r.Verdict != checker.Held || !r.Run.SenderOrder || r.MinDeliverers != r.C {
				t.Errorf("%s, with %d deliverers\nreplay: %s", r.Verdict, r.MinDeliverers, s.Command())
			}
		}
	}
}

func TestLargeValues(t *testing.T) {
	for i, name := range adversary.Names()[:effort(1, 5, 5)] {
		s := single(modes.Full, six, name, byzantine.Withhold)
		s.Size, s.Messages, s.DropFast = 1<<20+1, 6, true // more than the pipeline holds
		if s.Heal = i%2 == 0; s.Heal {
			s.Async, s.Crashes = true, 3
		}
		expect(t, checker.Held, s)
	}
	s := single(modes.Full, mbrb.Params{N: 3, D: 1}, adversary.Greedy, byzantine.Silent)
	s.Size, s.DropFast = effort(1<<20, wire.MaxMessage, wire.MaxMessage), true
	expect(t, checker.Held, s)
}

func TestMoreSlotsThanTheWindow(t *testing.T) {
	for _, name := range adversary.Names()[:effort(1, 5, 5)] {
		for _, s := range []Scenario{{Mode: modes.Paper}, {Mode: checker.Mixed}, {Mode: modes.Full}, {Mode: modes.Full, Heal: true}} {
			heal := s.Heal
			s = single(s.Mode, six, name, byzantine.Silent)
			s.Messages, s.Heal = 2*mbrb.Window+10, heal
			r := expect(t, checker.Held, s)
			// Only an adversary that keeps a sender's own slot from it can stop it.
			if last := r.Messages[len(r.Messages)-1]; last.Seq <= mbrb.Window && (heal || s.Mode == modes.Paper || name == adversary.Isolate) {
				t.Errorf("it stopped at seq %d\nreplay: %s", last.Seq, s.Command())
			}
		}
	}
}

func TestShortRetentionGivesExplicitGapsAndNoRepeats(t *testing.T) {
	for seed := range uint64(effort(3, 18, 90)) {
		s := single(modes.Full, six, adversary.Isolate, byzantine.Names()[int(seed)%len(byzantine.Names())])
		s.Seed, s.Messages, s.Retain, s.Heal, s.Async, s.Crashes = seed, 40, 1500, true, true, 2
		r := expect(t, checker.Held, s)
		// The adversary spares a liar's frames, so one that passes on true bundles can keep the member up.
		feeds := slices.Contains([]byzantine.Strategy{byzantine.Twin, byzantine.Mislead, byzantine.Corrupt, byzantine.Miscode}, s.Strategies[0])
		if r.MinDeliverers == r.C && !feeds {
			t.Errorf("the isolated member never fell behind what is kept\nreplay: %s", s.Command())
		}
	}
}

// The liars are a returning member's only cheap sources: their links are the
// fastest. The sender is gone for good.
func TestLiarsCannotStopCatchUpOrForceAGap(t *testing.T) {
	const sender, returning, slots = 0, 1, 150
	for _, strategy := range []byzantine.Strategy{byzantine.Mislead, byzantine.Withhold, byzantine.Trickle, byzantine.Flood} {
		s := single(modes.Full, mbrb.Params{N: 9, T: 2, D: 1}, adversary.None, strategy)
		s.Heal = true
		caughtUp, gaps := 0, 0
		r := prepared(t, s, func(c *Config) {
			c.Drop = func(_, to mbrb.Member, f wire.Frame) bool { return to == returning && f.Line != 0 } // no backstop
			c.Delay = func(from, to mbrb.Member) time.Duration {
				if c.Byzantine[from] != "" || c.Byzantine[to] != "" {
					return time.Millisecond
				}
				return Step
			}
			record := c.Record
			c.Record = func(e checker.Event) {
				if record(e); e.Member == returning && e.Sender == sender && e.Kind == checker.Deliver {
					caughtUp++
				} else if e.Kind == checker.Gap {
					gaps++
				}
			}
		})
		w := r.world
		w.Kill(returning)
		for range slots {
			r.submit(sender)
			w.RunUntil(w.Now() + 3*Step)
		}
		w.RunUntil(w.Now() + time.Second)
		w.Kill(sender)
		w.Restart(returning)
		w.RunUntil(w.Now() + 5*time.Second)
		if result := r.collector.result(); caughtUp != slots || gaps > 0 || result.Verdict == checker.Violated {
			t.Errorf("%s: %d of %d messages and %d gaps after 5 s; %s", strategy, caughtUp, slots, gaps, result.Reason)
		}
	}
}

// The misleader claims slots of every sender, among them those that some members
// need a gap for, having voted for the twin's losing value.
func TestAFalseClaimCannotHoldOffAGapForEver(t *testing.T) {
	s := single(modes.Full, mbrb.Params{N: 13, T: 2, D: 2}, adversary.Isolate, byzantine.Twin)
	s.Strategies = append(s.Strategies, byzantine.Mislead)
	s.Messages, s.Retain, s.Heal = 13, 920, true
	// With seed 6 it never answers, so only the time limit ends its hold.
	for seed, limit := range map[uint64]time.Duration{5852: time.Minute, 6: 3 * time.Minute} {
		s.Seed, s.Crashes = seed, int(seed%3)
		r := prepared(t, s, func(*Config) {})
		if result := played(t, r); result.Verdict != checker.Held || r.world.Now() > limit {
			t.Errorf("after %v: %s\nreplay: %s", r.world.Now(), result.Reason, s.Command())
		}
	}
}
