package churn

import (
	"context"
	"encoding/csv"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults/adversary"
)

func simulated(t *testing.T, name string, set ...string) Options {
	return Options{Scenario: name, Set: set, Backend: "sim", Out: filepath.Join(t.TempDir(), "out")}
}

func run(t *testing.T, options Options) *Summary {
	t.Helper()
	summary, err := Run(t.Context(), options)
	if err != nil {
		t.Fatal(err)
	}
	return summary
}

func read(t *testing.T, path ...string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func write(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// A prediction is what theory says of paper mode. Full mode always ends with everything.
type prediction struct {
	verdict                  string
	observedD, minDeliverers int
}

var predictions = map[string]prediction{
	"silent-churn":   {"held", 2, 5},
	"kad":            {"held", 2, 6},
	"equivocation":   {"held", 0, 5},
	"mass-outage":    {"outside-model", 4, 0},
	"partition":      {"outside-model", 4, 0},
	"at-the-bound":   {"held", 2, 5},
	"past-the-bound": {"outside-model", 3, 0},
	"trace":          {"held", 2, 6},
	"long-absence":   {"held", 2, 14},
	"wide-area":      {"held", 2, 10},
}

func builtinSettings(name string) []string {
	if name == "trace" {
		return []string{"trace=testdata/hosts.csv"}
	}
	return nil
}

func wantEverything(t *testing.T, r Result) {
	t.Helper()
	if r.Verdict != "held" || r.Broadcasts == 0 || r.MinDeliverers != r.C || r.Lost != 0 {
		t.Errorf("every correct member should have everything: %+v", r)
	}
}

// wantChecked wants the events alone to give every result again.
func wantChecked(t *testing.T, summary *Summary) {
	t.Helper()
	judged, err := Check(summary.Dir)
	if err != nil {
		t.Fatal(err)
	}
	for i, want := range summary.Runs {
		if want.Drawing = nil; !reflect.DeepEqual(judged.Runs[i], want) || len(judged.Notes) > 0 {
			t.Errorf("the check gave %+v and %q, want %+v", judged.Runs[i], judged.Notes, want)
		}
	}
}

func TestBuiltinsGiveWhatTheoryPredictsWhenSimulated(t *testing.T) {
	builtins, err := List()
	if err != nil {
		t.Fatal(err)
	}
	for _, b := range builtins {
		if b.Name == "bracha" || b.Name == "impossibility" || b.Name == "replacement" {
			continue // they have other modes, and tests of their own
		}
		t.Run(b.Name, func(t *testing.T) {
			summary := run(t, simulated(t, b.Name, builtinSettings(b.Name)...))
			if len(summary.Runs) != 2 || len(summary.Notes) != 1 {
				t.Fatalf("want paper and full, and a note on gossipsub: %+v", summary)
			}
			paper := summary.Runs[0]
			if got := (prediction{paper.Verdict, paper.ObservedD, paper.MinDeliverers}); got != predictions[b.Name] {
				t.Errorf("paper mode gave %+v, want %+v", paper, predictions[b.Name])
			}
			wantEverything(t, summary.Runs[1])
			wantChecked(t, summary)
		})
	}
}

func TestEveryFaultLiarAndAdversaryIsBorneWithinTheBound(t *testing.T) {
	var cases [][]string
	for _, fault := range []string{"pause", "kill", "disconnect", "blackhole", "partition"} {
		cases = append(cases, []string{"fault=" + fault})
	}
	for _, strategy := range byzantine.Names() {
		cases = append(cases, []string{"byzantine.strategy=" + string(strategy)})
	}
	for _, name := range adversary.Names() {
		cases = append(cases, []string{"adversary.strategy=" + string(name), "away=0"})
	}
	for _, set := range cases {
		t.Run(set[0], func(t *testing.T) {
			runs := run(t, simulated(t, "silent-churn", append(set, "duration=4s", "rate=4")...)).Runs
			want := "held"
			if set[0] == "fault=partition" {
				want = "outside-model" // the small side broadcasts too
			}
			if runs[0].Verdict != want || set[0] != "fault=pause" && runs[0].ObservedD < 2 {
				t.Errorf("paper mode: %+v", runs[0])
			}
			wantEverything(t, runs[1])
		})
	}
}

func TestAPauseDelaysAndABlackholeLoses(t *testing.T) {
	paused := run(t, simulated(t, "at-the-bound", "fault=pause", "mode=paper")).Runs[0]
	if paused.Late != 100 || paused.Lost != 0 || paused.ObservedD != 0 {
		t.Errorf("2 paused members should get 50 messages late: %+v", paused)
	}
	runs := run(t, simulated(t, "at-the-bound")).Runs
	if runs[0].Lost != 100 || runs[0].Late != 0 || runs[1].Repaired == 0 || runs[1].Repaired+runs[1].Late != 100 {
		t.Errorf("2 blackholed members should miss 50 messages, and get them only in full mode: %+v", runs)
	}
}

func TestMoreLiarsThanTAreOutsideTheModel(t *testing.T) {
	for _, r := range run(t, simulated(t, "equivocation", "byzantine.count=t+1")).Runs {
		if r.Verdict != "outside-model" || r.Disagreements == 0 || !strings.HasPrefix(r.Reason, "correct members disagreed") {
			t.Errorf("3 liars of 7 should split the swarm, and be no bug: %+v", r)
		}
	}
}

func TestARunWithNothingToJudgeIsNotHeld(t *testing.T) {
	for _, r := range run(t, simulated(t, "at-the-bound", "away=n-1")).Runs {
		if r.Verdict != "outside-model" || r.Broadcasts != 0 {
			t.Errorf("every sender is away: %+v", r)
		}
	}
}

func TestTheBackstopAloneDeliversEverything(t *testing.T) {
	wantEverything(t, run(t, simulated(t, "equivocation", "drop_fast_path=true", "mode=full")).Runs[0])
	wantEverything(t, run(t, simulated(t, "silent-churn", "drop_fast_path=true", "mode=full")).Runs[0])
}

func TestTheFilesAgreeAndRepeatTheRun(t *testing.T) {
	first := run(t, simulated(t, "kad", "seed=7"))
	again := run(t, simulated(t, filepath.Join(first.Dir, scenarioFile)))
	for _, name := range []string{scenarioFile, eventsFile, summaryFile, deliveriesFile, reportFile} {
		if read(t, first.Dir, name) != read(t, again.Dir, name) {
			t.Errorf("running scenario.toml again gave another %s", name)
		}
	}
	stored, err := readJSON[Summary](filepath.Join(first.Dir, summaryFile))
	if err != nil || !stored.Finished || !reflect.DeepEqual(stored.Runs, first.Runs) {
		t.Errorf("summary.json holds %+v, %v", stored, err)
	}
	rows, err := csv.NewReader(strings.NewReader(read(t, first.Dir, deliveriesFile))).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	counts := map[string]int{}
	for _, row := range rows[1:] {
		counts[row[0]]++
		counts[row[0]+" "+row[slices.Index(rows[0], "outcome")]]++
	}
	for _, r := range first.Runs {
		if counts[r.Mode] != r.Broadcasts*r.C || counts[r.Mode+" never"] != r.Lost || counts[r.Mode+" repaired"] != r.Repaired {
			t.Errorf("deliveries.csv has %v for %+v", counts, r)
		}
	}
}

func TestNothingIsWrittenOverOrForBadInput(t *testing.T) {
	options := simulated(t, "partition")
	options.Out = filepath.Dir(write(t, summaryFile, "mine"))
	if _, err := Run(t.Context(), options); err == nil || !strings.Contains(err.Error(), "not empty") || read(t, options.Out, summaryFile) != "mine" {
		t.Errorf("got %v", err)
	}
	options = simulated(t, "trace", "trace="+write(t, "bad.avt", "a 1 0 9\nb 1 9\n"))
	_, err := Run(t.Context(), options)
	if _, missing := os.Stat(options.Out); err == nil || !strings.Contains(err.Error(), "bad.avt: line 2") || missing == nil {
		t.Errorf("got %v, and for the folder %v", err, missing)
	}
}

// interrupter cancels a context when progress first mentions its cue.
type interrupter struct {
	cue    string
	cancel context.CancelFunc
}

func (i interrupter) Write(line []byte) (int, error) {
	if strings.Contains(string(line), i.cue) {
		i.cancel()
	}
	return len(line), nil
}

func TestAnInterruptedRunReportsAndIsNotHeld(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	options := simulated(t, "silent-churn")
	options.Progress = interrupter{"full mode", cancel}
	summary, err := Run(ctx, options)
	if !errors.Is(err, context.Canceled) || summary.Finished || fmt.Sprint(summary.Runs[0].Verdict, " ", summary.Runs[1].Verdict) != "held outside-model" {
		t.Fatalf("got %+v, %v", summary, err)
	}
	if !strings.Contains(read(t, options.Out, reportFile), "interrupted") {
		t.Error("the report does not say that it was interrupted")
	}
}
