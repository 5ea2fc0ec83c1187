package report

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"regexp"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// flawless is a made-up experiment of 20 seconds in which every member
// delivers everything live. Tests spoil what they are about.
func flawless(n, broadcasts int, modes ...string) Experiment {
	const length = 20 * time.Second
	random := rand.New(rand.NewPCG(1, 2))
	e := Experiment{Name: "sample", Params: mbrb.Params{N: n, T: n / 8, D: n / 4}, MessageSize: 256}
	for member := range n {
		e.Members = append(e.Members, Member{Name: fmt.Sprint("node", member+1)})
	}
	for _, mode := range modes {
		run := Run{Mode: mode, Verdict: checker.Held, Length: length, Broadcasts: make([]Broadcast, broadcasts)}
		for i := range run.Broadcasts {
			b := Broadcast{At: length / time.Duration(broadcasts) * time.Duration(i), Deliveries: make([]Delivery, n), Messages: float64(n * n), Bytes: float64(500 * n * n)}
			for member := range b.Deliveries {
				b.Deliveries[member] = Delivery{Live, 2 + 8*random.Float32()}
			}
			run.Broadcasts[i] = b
		}
		e.Runs = append(e.Runs, run)
	}
	return e
}

// eventful has something for every symbol of every chart.
func eventful(n, broadcasts int) Experiment {
	e := flawless(n, broadcasts, "paper", "full", gossipsub)
	e.Description = "Members leave in turn, and one of them lies."
	e.Settings = []Setting{{"backend", "sim"}, {"seed", "1"}}
	e.Members[n-1].Byzantine = "equivocate"
	for r := range e.Runs {
		run := &e.Runs[r]
		run.Healed = run.Length
		for turn := range 5 {
			for k := range e.Params.D + oneIf(turn == 3) {
				from := time.Duration(turn) * 4 * time.Second
				a := Absence{(turn*e.Params.D + k) % (n - 1), from, from + 3*time.Second, []string{"blackhole", "pause"}[oneIf(turn == 1)]}
				run.Absences = append(run.Absences, a)
				run.suffer(a, turn == 3)
			}
		}
	}
	e.Runs[0].Verdict, e.Runs[0].Findings = checker.OutsideModel, []string{"More than d members were away at once."}
	e.Runs[2].Broadcasts[broadcasts/2].Disagreed = true
	return e
}

func (r *Run) suffer(a Absence, outside bool) {
	for i := range r.Broadcasts {
		b := &r.Broadcasts[i]
		if b.At < a.From || b.At >= a.To {
			continue
		}
		wait := float32((a.To - b.At).Milliseconds())
		if a.Fault == "pause" {
			b.Deliveries[a.Member] = Delivery{Late, wait}
			continue
		}
		b.Deliveries[a.Member] = Delivery{}
		if r.Mode == "full" {
			b.Deliveries[a.Member] = Delivery{Repaired, wait}
		}
		b.ObservedD++
		b.Outside = outside && r.Mode == "paper"
	}
}

// noisy is the worst case for size: no cell is like its neighbour.
func noisy(n, broadcasts int) Experiment {
	e := flawless(n, broadcasts, "paper")
	random := rand.New(rand.NewPCG(3, 4))
	run := &e.Runs[0]
	for member := range n {
		outcome := Live
		for i, b := range run.Broadcasts {
			if i%max(1, broadcasts/150) == 0 {
				outcome = Outcome(random.IntN(4))
				run.Absences = append(run.Absences, Absence{member, b.At, b.At + 50*time.Millisecond, fmt.Sprint("fault ", outcome)})
			}
			b.Deliveries[member].Outcome = outcome
		}
	}
	for _, mode := range []string{"full", gossipsub} {
		other := e.Runs[0]
		other.Mode, other.Absences = mode, other.Absences[len(e.Runs):]
		e.Runs = append(e.Runs, other)
	}
	return e
}

func sampleSweep() Sweep {
	random := rand.New(rand.NewPCG(5, 6))
	s := Sweep{Name: "sample"}
	for t := range 4 {
		for d := 0; d < 9; d += 2 {
			for _, mode := range []string{"paper", gossipsub} {
				for range 3 {
					trial := Trial{
						Point: []Setting{{"byzantine", fmt.Sprint(t)}, {"away", fmt.Sprint(d)}}, Mode: mode,
						Params: mbrb.Params{N: 16, T: 3, D: 3}, Report: fmt.Sprint(len(s.Trials), "/report.html"),
						Byzantine: t, ObservedD: d, Verdict: checker.Held, Broadcasts: 100, MinDeliverers: 16 - t - d,
						Delivered: 1 - float64(d)/20*random.Float64(), MedianMS: 5 * math.Exp(random.NormFloat64()),
					}
					if 16 <= 3*t+2*d {
						trial.Verdict = checker.OutsideModel
					}
					s.Trials = append(s.Trials, trial)
				}
			}
		}
	}
	return s
}

func render[Input Experiment | Sweep](t testing.TB, input Input) string {
	t.Helper()
	var out bytes.Buffer
	var err error
	switch input := any(input).(type) {
	case Experiment:
		err = Write(&out, input)
	case Sweep:
		err = WriteSweep(&out, input)
	}
	if err != nil {
		t.Fatal(err)
	}
	if bad := regexp.MustCompile(`NaN|Inf\b|%!|ZgotmplZ`).Find(out.Bytes()); bad != nil {
		t.Fatalf("the page holds %q", bad)
	}
	return out.String()
}
