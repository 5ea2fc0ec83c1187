package churn

import (
	"fmt"
	"strings"
	"testing"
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
	if want := "where gossipsub wins: over full mode, fewer late deliveries (2 against 4); where bracha wins: over full mode, less traffic (2 against 5 kB)"; got != want {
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
	if r.Broadcasts != 40 || !says(r, "30 broadcasts of liars were delivered too") || !strings.HasPrefix(r.Reason, "correct members disagreed on 30 of the 30 messages that they delivered") {
		t.Errorf("got %+v", r)
	}
	wantInReport(t, summary, "Broadcasts by correct members</td><td>40</td>", "Broadcasts by liars that were delivered</td><td>30</td>", "different values for 30 broadcasts")
}
