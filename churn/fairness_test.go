package churn

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/report"
)

// These tests hold a report to what a sceptical reader would ask of it.

func wantInReport(t *testing.T, summary *Summary, phrases ...string) {
	t.Helper()
	page := read(t, summary.Dir, reportFile)
	for _, phrase := range phrases {
		if !strings.Contains(page, phrase) {
			t.Errorf("the report does not say %q", phrase)
		}
	}
}

func TestASimulatedSignatureIsAsLongAsARealOne(t *testing.T) {
	r := run(t, simulated(t, write(t, "s.toml", "n = 16\nt = 5\nduration = '1s'\nload.size = 16"), "mode=paper")).Runs[0]
	// Each member sends each other one a BUNDLE with a quorum of signatures.
	if least := r.Broadcasts * 16 * 15 * 11 * 64; r.Broadcasts == 0 || r.Bytes < least {
		t.Errorf("got %d bytes, and the signatures alone take %d", r.Bytes, least)
	}
}

func TestAStallThatEndsWithTheFaultsIsInTheHeadline(t *testing.T) {
	summary := run(t, simulated(t, "past-the-bound"))
	if !strings.Contains(strings.Join(summary.Runs[1].Caveats, "\n"), "350 of them came only once the faults had ended") {
		t.Errorf("got %+v", summary.Runs[1])
	}
	wantInReport(t, summary, "Nothing was delivered while the faults lasted, in paper and in full mode.")
	if page := read(t, run(t, simulated(t, "at-the-bound")).Dir, reportFile); strings.Contains(page, "Nothing was delivered") || !strings.Contains(page, "100 of them came only once") {
		t.Error("at the bound, only those who are cut off wait for the faults to end")
	}
}

func TestARunThatLostNoCopySaysThatItTestedNoLoss(t *testing.T) {
	wantInReport(t, run(t, simulated(t, "silent-churn", "fault=pause")), "No copy was lost, so the run did not test the tolerance of loss.</h1>")
	if says(run(t, simulated(t, "silent-churn")).Runs[0], "no copy was lost") {
		t.Error("silent churn loses copies")
	}
}

func TestASweepStatesItsConditions(t *testing.T) {
	for _, test := range []struct {
		scenario, vary string
		want           []string
	}{
		{"wide-area", "n=12,13", []string{"The nodes were simulated, and no member lied.", "compute and sync in no time", "uplinks of"}},
		{"at-the-bound", "d=2,3", []string{"the liars&#39; strategy was silent.", "In 2 runs nothing was delivered while the faults lasted.", "(in trial-0001; it varies)"}},
	} {
		summary, err := Sweep(t.Context(), simulated(t, test.scenario, "duration=1s"), Grid{[]string{test.vary}, 1})
		if err != nil {
			t.Fatal(err)
		}
		wantInReport(t, summary, test.want...)
	}
}

func TestEveryBaselineHasItsWinsNamed(t *testing.T) {
	got := compare([]Result{
		{Mode: "full", Deliveries: 9, Repaired: 4, Bytes: 5000},
		{Mode: "gossipsub", Deliveries: 9, Late: 2, Bytes: 5000},
		{Mode: "bracha", Deliveries: 3, Lost: 6, Bytes: 2000},
	})
	if want := "where gossipsub wins: over full mode, fewer late deliveries (2 against 4); where bracha wins: over full mode, less traffic (2 against 5 kB), but it lost more deliveries (6 against 0)"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAMomentsPeakOfAbsencesIsGivenWithItsLength(t *testing.T) {
	// Seven are away for the first 50 ms, and three of them for the whole first second.
	trace := "host,start,end\n"
	for host, start := range []string{"0", "0.05", "0.05", "0.05", "0.05", "1", "1", "1"} {
		trace += fmt.Sprintf("h%d,%s,4\n", host, start)
	}
	summary := run(t, simulated(t, "trace", "mode=paper", "duration=4s", "churn.trace="+write(t, "t.csv", trace), "churn.min_availability=0", "churn.compress=1"))
	if r := summary.Runs[0]; !says(r, "more than 2 away for 1.00 s, and up to 7 for 0.05 s") {
		t.Errorf("got %q", r.Caveats)
	}
}

func TestTheTerminalAndTheReportCountLiarsBroadcastsAlike(t *testing.T) {
	summary := run(t, simulated(t, "equivocation", "modes=paper", "byzantine.count=3"))
	r := summary.Runs[0]
	if r.Broadcasts != 40 || !says(r, "liars' broadcasts that were delivered, 30 in all,") || !strings.HasPrefix(r.Reason, "correct members disagreed on 30 of the 30 messages that they delivered (liars had sent 30)") {
		t.Errorf("got %+v", r)
	}
	wantInReport(t, summary, "Broadcasts by correct members</td><td>40</td>", "Broadcasts by liars that were delivered</td><td>30</td>", "different values for 30 broadcasts")
}

func TestWhatCameAfterTheFaultsIsCountedFromTheLastReturn(t *testing.T) {
	if r := run(t, simulated(t, "partition", "mode=full")).Runs[0]; r.AfterFaults == 0 || r.AfterFaults != r.Late+r.Repaired {
		t.Errorf("neither half could deliver: %+v", r)
	}
	summary := run(t, simulated(t, "equivocation", "mode=full"))
	slowest := slices.Max(latenciesOf(t, summary, "repaired"))
	if r := summary.Runs[0]; says(r, "faults had ended") || !says(r, "the slowest took "+report.Milliseconds(slowest)) {
		t.Errorf("nobody was away, and a repair took %v ms: %q", slowest, r.Caveats)
	}
}

// latenciesOf returns the latencies in deliveries.csv that have an outcome.
func latenciesOf(t *testing.T, summary *Summary, outcome string) (latencies []float64) {
	t.Helper()
	for row := range strings.Lines(read(t, summary.Dir, deliveriesFile)) {
		if _, latency, found := strings.Cut(strings.TrimSpace(row), ","+outcome+","); found {
			ms, err := strconv.ParseFloat(latency, 64)
			if err != nil {
				t.Fatal(err)
			}
			latencies = append(latencies, ms)
		}
	}
	return latencies
}

func TestADeliveryThatWaitedBehindALateOneIsNotLive(t *testing.T) {
	for _, name := range []string{"partition", "mass-outage", "silent-churn", "long-absence"} {
		if slowest := slices.Max(latenciesOf(t, run(t, simulated(t, name, "mode=full")), "live")); slowest > 300 {
			t.Errorf("%s: a live delivery took %v ms", name, slowest)
		}
	}
}

func TestWithoutDrainingTheScheduleWaitsForNoMode(t *testing.T) {
	// With no quorum at its start, a sender in full mode holds its messages back.
	runs := run(t, simulated(t, "at-the-bound", "modes=paper,full", "fault=disconnect", "away=5", "duration=1s", "drain=false")).Runs
	if runs[0].PastDMS == 0 || runs[0].PastDMS != runs[1].PastDMS {
		t.Errorf("more than d were away for %v and for %v ms", runs[0].PastDMS, runs[1].PastDMS)
	}
}

func TestARunThatStopsDeliveringHasNoHighThroughput(t *testing.T) {
	r := run(t, simulated(t, "kad", "mode=paper", "max_away=n", "drain=false")).Runs[0]
	if overAll := float64(r.Deliveries) / float64(r.C) / 7; r.Lost < r.Deliveries || r.Throughput > overAll {
		t.Errorf("it made %d deliveries, and lost %d, at %v a second", r.Deliveries, r.Lost, r.Throughput)
	}
}

func TestAnOutageThatStopsEveryoneIsInTheHeadline(t *testing.T) {
	wantInReport(t, run(t, simulated(t, "partition", "mode=full")), "of 70 broadcasts were late at every member.</h1>")
}

func TestATraceSaysHowItWasReplayed(t *testing.T) {
	trace := "host,start,end\nfirst,0,1\n"
	for host := range 8 {
		trace += fmt.Sprintf("h%d,100,4000\n", host)
	}
	r := run(t, simulated(t, "trace", "mode=paper", "duration=4s", "churn.trace="+write(t, "t.csv", trace), "churn.max_availability=1", "max_away=n")).Runs[0]
	for _, words := range []string{"only 0 of the 8 hosts are online where the replay starts", "1000 times as fast", "1 of the load's 40 messages found no sender"} {
		if !says(r, words) {
			t.Errorf("%q is not among %q", words, r.Caveats)
		}
	}
}

func TestADeliveryThatWaitedOutAnAdversaryIsNotLive(t *testing.T) {
	summary := run(t, simulated(t, "bracha", "modes=paper,full", "duration=2s", "adversary.strategy=isolate", "copies=4"))
	if r := summary.Runs[1]; r.Deliveries == 0 || r.AfterFaults != r.Deliveries || r.Steps != 0 || strings.Contains(r.Reason, "up to 0") {
		t.Errorf("no quorum was left until the healing: %+v", r)
	}
	wantInReport(t, summary, "Nothing was delivered while the faults lasted, in paper and in full mode.")
	wantChecked(t, summary)

	// Within d, full mode keeps a sender's later messages behind one that it has not repaired yet.
	summary = run(t, simulated(t, "bracha", "modes=paper,full", "adversary.strategy=rotate"))
	if paper, full := summary.Runs[0], summary.Runs[1]; paper.Late != 0 || full.OnlyDelayed || full.AfterFaults < full.Deliveries/2 {
		t.Errorf("got %+v", summary.Runs)
	}
	wantInReport(t, summary, "of 50 broadcasts were late at every member.</h1>")
}

func TestABaselineThatKeptDeliveringHasThatWinNamed(t *testing.T) {
	got := compare([]Result{{Mode: "full", Deliveries: 560, Late: 160, Repaired: 96}, {Mode: "gossipsub", Deliveries: 552, Late: 88, Lost: 8}})
	if want := "where gossipsub wins: over full mode, fewer deliveries that were late or lost (96 against 256), but it lost more deliveries (8 against 0)"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAHeadlineSaysThatAbsencesWereCutShort(t *testing.T) {
	// Three leave together, and the third gets its place under the cap when the first returns.
	trace := "host,start,end\n"
	for host, back := range []int{2, 3, 3, 1, 1, 1, 1, 1} {
		trace += fmt.Sprintf("h%d,0,1\nh%[1]d,%d,4\n", host, back)
	}
	summary := run(t, simulated(t, "trace", "mode=paper", "duration=4s", "churn.trace="+write(t, "t.csv", trace)))
	wantInReport(t, summary, "held in paper mode, but absences were cut short, for 20% less time away in all.")
}

func TestBrachasReportSaysWhatItsShortfallDependsOn(t *testing.T) {
	wantInReport(t, run(t, simulated(t, "bracha", "seed=2")), "at random", "With no member silent, or with the same members losing every copy, it reaches c − d too.")
	for _, milder := range []string{"byzantine.count=0", "adversary.strategy=isolate"} {
		if r := run(t, simulated(t, "bracha", "mode=bracha", milder)).Runs[0]; r.MinDeliverers < r.C-r.D {
			t.Errorf("%s: %+v", milder, r)
		}
	}
}
