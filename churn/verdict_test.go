package churn

import (
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const fourMembers = "n = 4\nt = 1\nduration = '1s'\n"

var faultKinds = []string{"pause", "kill", "disconnect", "blackhole", "input-blackhole", "partition"}

func says(r Result, words string) bool {
	return slices.ContainsFunc(r.Caveats, func(caveat string) bool { return strings.Contains(caveat, words) })
}

func TestCopiesThatAreLostForGoodAreNotCalledDelayed(t *testing.T) {
	r := run(t, simulated(t, "bracha", "mode=bracha", "d=0", "byzantine.count=0", "adversary.copies=1")).Runs[0]
	if r.Verdict != "held" || r.ObservedD != 1 || r.OnlyDelayed || !strings.Contains(r.Reason, "took 1 copy, which is past d = 0, but every message still arrived") {
		t.Errorf("got %+v", r)
	}
}

func TestAMessageMeetsTheFaultsUnderWhichItWasSubmitted(t *testing.T) {
	runs := run(t, simulated(t, "past-the-bound", "fault=kill", "away=6", "duration=3s")).Runs
	if paper := runs[0]; paper.Verdict != "outside-model" || paper.Deliveries != 0 || paper.Submitted != 30 || paper.ObservedD != 6 {
		t.Errorf("with six of eight dead, paper mode gave %+v", paper)
	}
	if full := runs[1]; !full.OnlyDelayed || full.MedianMS < 1500 || full.Late+full.Repaired != full.Deliveries || !strings.Contains(full.Reason, "only delayed") {
		t.Errorf("full mode should count the wait from submission: %+v", full)
	}
}

func TestASoftenedChurnStandsBesideTheUntouchedOne(t *testing.T) {
	summary := run(t, simulated(t, "kad"))
	untouched, err := Check(filepath.Join(summary.Dir, untouchedFolder))
	if err != nil {
		t.Fatal(err)
	}
	paper, raw := summary.Runs[0], untouched.Runs[0]
	if !paper.Softened || !says(paper, "the cap of 2 away") || raw.MostAway <= 2 || !says(paper, raw.describeAway()+"; its verdict is outside-model") {
		t.Errorf("got %+v beside %+v", paper, raw)
	}
	if full := summary.Runs[1]; full.ObservedD != 0 || full.MostAway != 2 || !says(full, fmt.Sprintf("; %d came only once the churn had ended", untouched.Runs[1].AfterFaults)) {
		t.Errorf("full mode has no observed d, at most two away, and waits out the untouched churn: %+v", full)
	}
	if page := read(t, summary.Dir, reportFile); !strings.Contains(page, "absences were removed, for 62.1% less time away in all. Simulated with none removed, paper mode is outside the model and makes") {
		t.Error("the headline does not say that churn was removed")
	}
}

func TestADescriptionGoesWithTheFaultsThatItDescribes(t *testing.T) {
	const claim = "at most d members away"
	if !strings.Contains(read(t, run(t, simulated(t, "kad", "mode=paper", "seed=2")).Dir, reportFile), claim) {
		t.Error("another seed should keep the description")
	}
	changed := run(t, simulated(t, "kad", "mode=paper", "max_away=n", "drain=false"))
	for _, summary := range []*Summary{changed, run(t, simulated(t, filepath.Join(changed.Dir, scenarioFile)))} {
		if page := read(t, summary.Dir, reportFile); strings.Contains(page, claim) || !strings.Contains(page, fmt.Sprint("The most away at once was ", summary.Runs[0].MostAway)) {
			t.Error("the captions are not of this run")
		}
	}
}

func TestLossThatNoFaultExplainsIsCountedApart(t *testing.T) {
	r := run(t, simulated(t, write(t, "s.toml", fourMembers), "mode=paper", "size=2000000", "rate=20", "senders=1", "uplink=100mbit")).Runs[0]
	if r.Unexplained == 0 || r.ObservedD != 0 || !says(r, "no fault explains") || !strings.Contains(r.Reason, "overloaded") {
		t.Errorf("the sender's own queues overflow: %+v", r)
	}
}

func TestLiarsBroadcastOnlyInTheirTurns(t *testing.T) {
	summary := run(t, simulated(t, "equivocation", "modes=paper", "byzantine.count=3"))
	if r := summary.Runs[0]; r.Submitted != 40 || r.Deliveries+r.Lost != 70*r.C {
		t.Errorf("three of seven should send 30 of the 70 messages: %+v", r)
	}
	if !strings.Contains(read(t, summary.Dir, reportFile), "<h1>Correct members disagreed in paper mode.") {
		t.Error("the headline does not lead with the disagreement")
	}
}

func TestPastTheBoundOnlyADelayHolds(t *testing.T) {
	for _, fault := range faultKinds {
		summary, err := Sweep(t.Context(), simulated(t, "at-the-bound", "duration=500ms", "fault="+fault), Grid{[]string{"t=0..2", "d=1..5"}, 1})
		if err != nil {
			t.Fatal(err)
		}
		for _, r := range summary.Runs {
			liars, _ := strconv.Atoi(r.Point["t"])
			away, _ := strconv.Atoi(r.Point["d"])
			past, delays := 8 <= 3*liars+2*away, r.Mode == "full" || fault == "pause"
			if r.OnlyDelayed != (past && delays) || past && (r.Verdict == "held") != delays || r.OnlyDelayed && (r.Lost > 0 || !strings.Contains(r.Reason, "only delayed")) {
				t.Errorf("%s: %+v", fault, r)
			}
		}
	}
}

func TestEachModeTakesItsStepsAndMessages(t *testing.T) {
	runs := run(t, simulated(t, write(t, "s.toml", fourMembers), "modes=paper,bracha", "network.delay=80ms")).Runs
	for i, want := range []struct{ steps, messages int }{{2, 24}, {3, 27}} {
		r := runs[i]
		if wantEverything(t, r); r.MedianMS != float64(80*want.steps) || r.Steps != float64(want.steps) || r.Messages != want.messages*r.Broadcasts {
			t.Errorf("want %+v: %+v", want, r)
		}
	}
}

func TestASimulatedUplinkIsSharedByAMembersLinks(t *testing.T) {
	r := run(t, simulated(t, write(t, "s.toml", fourMembers), "mode=paper", "size=100000", "rate=20", "senders=1", "uplink=10mbit")).Runs[0]
	// A member sends each message to three others before it is delivered, and once more after.
	if most := 10e6 / (8 * 3 * 104_600); r.Throughput > most || r.Throughput < most/2 {
		t.Errorf("got %v messages a second, want from half of %v to all", r.Throughput, most)
	}
}

func TestBrachaFallsShortUnderAnAdversaryThatAlgorithm1Bears(t *testing.T) {
	summary := run(t, simulated(t, "bracha"))
	paper, bracha := summary.Runs[0], summary.Runs[1]
	if paper.Verdict != "held" || paper.MinDeliverers < paper.C-paper.D || bracha.Verdict != "outside-model" || bracha.MinDeliverers >= bracha.C-bracha.D || bracha.ObservedD != 2 {
		t.Errorf("got %+v", summary.Runs)
	}
	wantChecked(t, summary)
	wantEverything(t, run(t, simulated(t, "bracha", "mode=bracha", "copies=0")).Runs[0])
}

func TestBrachaIsSafeThroughLiesAndRestarts(t *testing.T) {
	for _, strategy := range []string{"equivocate", "selective"} {
		for seed := range 5 {
			r := run(t, simulated(t, "silent-churn", "mode=bracha", "byzantine.strategy="+strategy, "fault=kill", "drain=false", "period=200ms", "rate=40",
				"duration=2s", "network.delay=60ms", "jitter=50ms", fmt.Sprint("seed=", seed))).Runs[0]
			if r.Verdict == "violated" || r.Disagreements > 0 || r.Deliveries == 0 {
				t.Errorf("%s, seed %d: %+v", strategy, seed, r)
			}
		}
	}
}

func TestTheProofsExecutionSplitsOrStalls(t *testing.T) {
	for _, set := range [][]string{nil, {"n=3", "d=0"}, {"n=12", "t=2", "d=3", "seed=5"}} {
		options := simulated(t, "impossibility", set...)
		options.Backend = ""
		summary := run(t, options)
		small, paper := summary.Runs[0], summary.Runs[1]
		if drawing := strings.Join(small.Drawing, "\n"); small.Disagreements == 0 || small.ObservedD != small.D || small.MedianMS < 100 || !strings.Contains(drawing, "delivers m′") {
			t.Errorf("%v: a small quorum should disagree within d: %+v", set, small)
		}
		if _, violated := summary.Violation(); violated || paper.Deliveries != 0 || paper.Broadcasts != 1 {
			t.Errorf("%v: Algorithm 1 should deliver nothing: %+v", set, paper)
		}
		wantChecked(t, summary)
	}
}

func TestASweepGivesIntervalsOverItsRepeats(t *testing.T) {
	summary, err := Sweep(t.Context(), simulated(t, "bracha", "mode=paper", "duration=500ms", "jitter=10ms"), Grid{[]string{"n=8,10"}, 3})
	if err != nil {
		t.Fatal(err)
	}
	p := summary.Points[slices.IndexFunc(summary.Points, func(p Point) bool { return p.Measure == "p50_ms" && p.Point["n"] == "10" })]
	if mean := (summary.Runs[3].MedianMS + summary.Runs[4].MedianMS + summary.Runs[5].MedianMS) / 3; p.Runs != 3 || math.Abs(p.Mean-mean) > 1e-9 || p.CI95[0] >= mean || p.CI95[1] <= mean {
		t.Errorf("got %+v, want an interval around %v", p, mean)
	}
	if !strings.Contains(read(t, summary.Dir, reportFile), "Against n") || !strings.Contains(read(t, summary.Dir, pointsFile), "paper,p50_ms,3,") {
		t.Error("the sweep is not plotted against n, or has no table of points")
	}
}
