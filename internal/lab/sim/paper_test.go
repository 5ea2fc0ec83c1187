package sim

import (
	"os"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults/adversary"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// effort picks a size for -short, for a plain run and for MBRB_LONG=1.
func effort(short, plain, long int) int {
	switch {
	case testing.Short():
		return short
	case os.Getenv("MBRB_LONG") == "1":
		return long
	}
	return plain
}

// single is one broadcast in lock-step, against t liars.
func single(mode modes.Mode, p mbrb.Params, name adversary.Name, strategy byzantine.Strategy) Scenario {
	return Scenario{Params: p, Mode: mode, Adversary: name, Seed: 1, Liars: p.T, Strategies: []byzantine.Strategy{strategy},
		Senders: 1, Messages: 1, Size: DefaultSize}
}

func expect(t testing.TB, want checker.Verdict, s Scenario) Result {
	t.Helper()
	r, err := s.Run(t.Context(), nil)
	if err != nil || r.Verdict != want {
		t.Fatalf("%s, want %s: %s %v\nreplay: %s", r.Verdict, want, r.Reason, err, s.Command())
	}
	return r
}

func prepared(t *testing.T, s Scenario, adjust func(*Config)) *run {
	t.Helper()
	r, err := s.prepare(adjust)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func played(t *testing.T, r *run) Result {
	t.Helper()
	result, err := r.play(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func allowed(maxN int) (all []mbrb.Params) {
	for n := 1; n <= maxN; n++ {
		for t := 0; 3*t < n; t++ {
			for d := 0; 3*t+2*d < n; d++ {
				all = append(all, mbrb.Params{N: n, T: t, D: d})
			}
		}
	}
	return all
}

// Silent liars leave the fewest signatures, so every setting meets t of them.
// The other strategies and numbers of liars take turns, in a plain run up to n=16.
func TestTimeAndMessageCost(t *testing.T) {
	strategies, turn := byzantine.Names(), 0
	for _, p := range allowed(effort(9, 16, 22)) {
		for _, name := range adversary.Names() {
			s := single(modes.Paper, p, name, byzantine.Silent)
			expectBounds(t, s)
			for range effort(1, min(1, 16/p.N), 3) {
				turn++
				s.Seed, s.Liars = uint64(turn), turn/len(strategies)%(p.T+1)
				s.Strategies = strategies[turn%len(strategies):][:1]
				expectBounds(t, s)
			}
		}
	}
}

func expectBounds(t *testing.T, s Scenario) {
	t.Helper()
	r := expect(t, checker.Held, s)
	want, err := s.Params.Bounds(r.C)
	if err != nil {
		t.Fatal(err)
	}
	twoSteps := s.Params.D > 0 || s.Params.N == 1 || r.Steps == 2
	if r.MinDeliverers < want.Deliverers || r.Steps > want.Steps || r.InTwoSteps < want.DeliverersInTwoSteps ||
		r.MaxMessages > want.MaxMessages || r.ObservedD != s.Params.D || !twoSteps {
		t.Fatalf("%d deliverers, %d in two steps, %d steps, %d messages, observed d %d; want %+v\nreplay: %s",
			r.MinDeliverers, r.InTwoSteps, r.Steps, r.MaxMessages, r.ObservedD, want, s.Command())
	}
}

// In these two settings, relaying only digests or leaving out line 10 falls
// short of c − d.
func TestRelaysNeedTheValueAndLine10(t *testing.T) {
	for _, p := range []mbrb.Params{{N: 4, D: 1}, {N: 7, T: 1, D: 1}} {
		for seed := range uint64(20) {
			for _, mode := range []modes.Mode{modes.Paper, modes.Full} {
				s := single(mode, p, adversary.Greedy, []byzantine.Strategy{byzantine.Silent, byzantine.Selective}[seed%2])
				s.Seed, s.DropFast = seed, true
				expect(t, checker.Held, s)
			}
		}
	}
}

func TestAMemberLeftAloneDeliversEveryLaterBroadcast(t *testing.T) {
	for _, p := range allowed(effort(8, 14, 22)) {
		if p.D == 0 {
			continue
		}
		s := single(modes.Paper, p, adversary.None, byzantine.Silent)
		s.Messages = 4
		// The adversary moves from the last d correct members to members 1 to d.
		c, delivered := p.N-p.T, map[uint64]bool{}
		r := prepared(t, s, func(config *Config) {
			config.Drop = func(_, to mbrb.Member, f wire.Frame) bool {
				return f.Bundle.Seq <= 2 && int(to) >= c-p.D || f.Bundle.Seq > 2 && to >= 1 && int(to) <= p.D
			}
			record := config.Record
			config.Record = func(e checker.Event) {
				if record(e); e.Kind == checker.Deliver && int(e.Member) == c-1 {
					delivered[e.Seq] = true
				}
			}
		})
		if result := played(t, r); result.Verdict != checker.Held || len(delivered) != 2 || !delivered[3] || !delivered[4] {
			t.Errorf("%+v: %s, and the member delivered %v, want seqs 3 and 4", p, result.Reason, delivered)
		}
	}
}

func atTheBound() (all []mbrb.Params) {
	for t := 1; t <= 3; t++ {
		for d := range 4 {
			all = append(all, mbrb.Params{N: 3*t + 2*d, T: t, D: d})
		}
	}
	return all
}

func TestAtTheBoundSilenceAndIsolationStallIt(t *testing.T) {
	for _, p := range atTheBound() {
		s := single(modes.Paper, p, adversary.Isolate, byzantine.Silent)
		if r := expect(t, checker.OutsideModel, s); r.Deliveries != 0 || r.Breaches[checker.LocalDelivery] != 1 {
			t.Errorf("%+v: %d deliveries, and breaches %v", p, r.Deliveries, r.Breaches)
		}
		s.Params.N++
		expect(t, checker.Held, s)
	}
}

// This is execution E of the paper's proof of necessity. The members are D1,
// Q1, Q2, D2 and the Byzantine Q3, in that order.
func TestAtTheBoundAQuorumInReachAllowsDuplicity(t *testing.T) {
	const tau = time.Second
	for _, p := range atTheBound() {
		side := func(m mbrb.Member) int { return int(m) / (p.T + p.D) }
		across := func(from, to mbrb.Member) bool { return side(from) < 2 && side(to) < 2 && side(from) != side(to) }
		inD := func(m mbrb.Member) bool { return int(m) < p.D || side(m) == 1 && int(m) >= 2*p.T+p.D }

		for quorum, wantDuplicity := range map[int]bool{p.N - p.T - p.D: true, p.Quorum(): false} {
			r := prepared(t, single(modes.Paper, p, adversary.None, byzantine.Equivocate), func(c *Config) {
				c.Quorum = quorum
				c.Drop = func(from, to mbrb.Member, _ wire.Frame) bool { return across(from, to) && inD(to) }
				c.Delay = func(from, to mbrb.Member) time.Duration {
					if across(from, to) {
						return tau
					}
					return Step
				}
			})
			r.world.Submit(mbrb.Member(p.N-1), []byte("equivocate"))
			r.world.RunUntil(3 * tau)
			result := r.collector.result()
			if got := result.Breaches[checker.NoDuplicity] > 0; got != wantDuplicity || got != (result.Verdict == checker.Violated) || result.ObservedD > p.D {
				t.Errorf("%+v, quorum %d: %s, observed d %d: %s", p, quorum, result.Verdict, result.ObservedD, result.Reason)
			}
		}
	}
}

func TestTheLargestSwarm(t *testing.T) {
	if testing.Short() {
		t.Skip("slow under the race detector")
	}
	expectBounds(t, single(modes.Paper, mbrb.Params{N: 256, T: 41, D: 66}, adversary.Random, byzantine.Silent))
	expect(t, checker.Held, single(modes.Full, mbrb.Params{N: 256, T: 85}, adversary.None, byzantine.Silent))
}

func BenchmarkSingleBroadcast(b *testing.B) {
	s := single(modes.Paper, mbrb.Params{N: 8, T: 1, D: 2}, adversary.Random, byzantine.Silent)
	b.ReportAllocs()
	for b.Loop() {
		s.Seed++
		expect(b, checker.Held, s)
	}
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "runs/s")
}
