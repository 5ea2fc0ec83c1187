package churn

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
)

// wantReplaced checks a run of the built-in scenario.
func wantReplaced(t *testing.T, summary *Summary) {
	t.Helper()
	r := summary.Runs[0]
	wantEverything(t, r)
	wantChecked(t, summary)
	if r.N != 8 || r.Spares != 3 || len(r.Rosters) != 3 || !slices.Equal(r.Rosters[2].Members, []int{3, 4, 5, 6, 7, 9, 10, 11}) {
		t.Fatalf("nodes 9 to 11 should have replaced 1, 2 and 8: %+v", r)
	}
	if liars := r.reportTrial(nil).Byzantine; liars != 1 {
		t.Errorf("a sweep's map would show %d liars", liars)
	}
	for _, newcomer := range []string{"node9", "node10", "node11"} {
		if !strings.Contains(read(t, summary.Dir, "deliveries.csv"), "\nfull,"+newcomer+",") {
			t.Errorf("nothing that %s sent was delivered", newcomer)
		}
	}
}

func TestMembersAreReplacedUnderChurn(t *testing.T) {
	summary := run(t, simulated(t, "replacement"))
	wantReplaced(t, summary)
	first := summary.Runs[0].Rosters[0]
	if !slices.Equal(first.Added, []int{9}) || !slices.Equal(first.Removed, []int{1}) || first.FirstMS < 2500 || first.LastMS <= first.FirstMS {
		t.Errorf("the first change is %+v", first)
	}
	page := read(t, summary.Dir, reportFile)
	for _, want := range []string{"The members changed 3 times.", "Who was a member when", "node8 left and node10 joined", "all 10 correct nodes"} {
		if !strings.Contains(page, want) {
			t.Errorf("the report lacks %q", want)
		}
	}
	if again := run(t, simulated(t, "replacement")); !reflect.DeepEqual(again.Runs, summary.Runs) {
		t.Errorf("one seed gave %+v and %+v", summary.Runs, again.Runs)
	}

	edited := strings.Replace(read(t, summary.Dir, scenarioFile), "remove = [2]", "remove = [3]", 1)
	if err := os.WriteFile(filepath.Join(summary.Dir, scenarioFile), []byte(edited), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Check(summary.Dir); err == nil || !strings.Contains(err.Error(), "another roster 3") {
		t.Errorf("the check of another change gave %v", err)
	}
}

func TestMembersAreReplacedOnProcesses(t *testing.T) {
	testenv.NeedLong(t)
	t.Parallel()
	wantReplaced(t, run(t, onProcesses(t, "replacement")))
}

func TestMembersAreReplacedUnderEveryFaultAndLiar(t *testing.T) {
	testenv.NeedLong(t)
	cases := [][]string{{"drain=true", "fault=input-blackhole"}, {"order=arrival"}, {"adversary.strategy=random", "away=0"}}
	for _, fault := range []string{"pause", "disconnect", "blackhole", "input-blackhole", "partition"} {
		cases = append(cases, []string{"fault=" + fault})
	}
	for _, strategy := range slices.Concat(byzantine.Names(), byzantine.ChangeNames()) {
		cases = append(cases, []string{"byzantine.strategy=" + string(strategy)})
	}
	for seed, set := range cases {
		t.Run(set[0], func(t *testing.T) {
			wantReplaced(t, run(t, simulated(t, "replacement", append(set, fmt.Sprint("seed=", seed))...)))
		})
	}
}

// Node 4 is cut off with messages that it can never send, and node 5 is down when it is due.
const heldUpChange = `
n = 4
t = 1
duration = "3s"
patience = "30s"
[[event]]
at = "200ms"
until = "2500ms"
fault = "partition"
members = [4]
[[event]]
at = "0s"
until = "1500ms"
fault = "kill"
members = [5]
[[change]]
at = "1s"
remove = [4]
add = [5]
`

func wantHeldUpChange(t *testing.T, summary *Summary) {
	t.Helper()
	r := summary.Runs[0]
	wantEverything(t, r)
	wantChecked(t, summary)
	if len(summary.Runs) != 1 || len(r.Rosters) != 1 || r.Rosters[0].FirstMS < 1500 || r.Rosters[0].LastMS < 2500 {
		t.Errorf("the change should wait for node 5, and node 4 learn of it after the partition: %+v", r)
	}
	if r.Broadcasts < r.Submitted != says(r, "when their sender was removed") {
		t.Errorf("messages that went with their sender should be owned up to: %+v", r)
	}
}

func TestAChangeWaitsForItsNewcomerAndStrandsWhomItRemoves(t *testing.T) {
	summary := run(t, simulated(t, write(t, "s.toml", heldUpChange)))
	if wantHeldUpChange(t, summary); summary.Runs[0].Broadcasts == summary.Runs[0].Submitted {
		t.Errorf("node 4 sent everything: %+v", summary.Runs[0])
	}
}

func TestAChangeWaitsForItsNewcomerOnProcesses(t *testing.T) {
	testenv.NeedLong(t)
	t.Parallel()
	wantHeldUpChange(t, run(t, onProcesses(t, write(t, "s.toml", heldUpChange))))
}

func TestAChangeThatIsNeverDecidedLeavesTheRunUnfinished(t *testing.T) {
	text := "n = 4\nt = 1\nduration = '1s'\npatience = '2s'\n[byzantine]\ncount = 2\n[[change]]\nat = '0s'\nadd = [5]"
	summary, err := Run(t.Context(), simulated(t, write(t, "s.toml", text)))
	if err == nil || !strings.Contains(err.Error(), "the change of members at 0s never took effect") || summary.Finished {
		t.Errorf("two silent members of four gave %+v, %v", summary, err)
	}
}
