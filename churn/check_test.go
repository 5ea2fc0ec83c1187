package churn

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
)

// recorded is a sweep of one trial on real processes, as version 1 wrote it:
// n=4, d=1, one member cut off, in paper mode and then in full mode.
const (
	recordedSweep = "testdata/v1"
	recorded      = recordedSweep + "/trial-0001"
)

func TestVersion1StillOpens(t *testing.T) {
	stored, err := readJSON[Summary](filepath.Join(recorded, summaryFile))
	if err != nil {
		t.Fatal(err)
	}
	judged, err := Check(recorded)
	if err != nil {
		t.Fatal(err)
	}
	for i, want := range stored.Runs {
		got := judged.Runs[i]
		want.Messages, want.Bytes, want.Throughput, want.MostAway, want.MedianMS = got.Messages, got.Bytes, got.Throughput, 1, got.MedianMS
		want.MostAwayMS, want.PastDMS = got.MostAwayMS, got.PastDMS
		want.MaxMS, want.AfterFaults, want.Caveats = got.MaxMS, got.AfterFaults, got.Caveats // version 1 had none of these at first
		if !reflect.DeepEqual(got, want) || want.Verdict != "held" || !judged.Finished {
			t.Errorf("judged %+v, stored %+v", judged.Runs[i], want)
		}
	}
	file, err := scenario.Open(filepath.Join(recorded, scenarioFile))
	if err != nil {
		t.Fatal(err)
	}
	if s, err := file.Scenario(); err != nil || s.N != 4 || s.Away() != 1 || len(stored.Runs) != len(s.Modes) {
		t.Errorf("the scenario is %+v, %v", s, err)
	}
	if m, err := readJSON[manifest](filepath.Join(recordedSweep, sweepFile)); err != nil || m.Repeat != 1 || len(m.Vary) != 1 {
		t.Errorf("the manifest is %+v, %v", m, err)
	}
	if _, err := readJSON[Summary](write(t, summaryFile, `{"version": 2, "runs": 0}`)); err == nil || !strings.Contains(err.Error(), "version 2") {
		t.Errorf("a later version gave %v", err)
	}
}

func TestCheckCatchesATamperedRecording(t *testing.T) {
	var events []checker.Event
	for line := range strings.Lines(read(t, recorded, eventsFile)) {
		var e checker.Event
		if err := json.Unmarshal([]byte(line), &e); err != nil {
			t.Fatal(err)
		}
		events = append(events, e)
	}
	full := 1 + slices.IndexFunc(events[1:], func(e checker.Event) bool { return e.Kind == checker.Start })
	for mode, events := range map[string][]checker.Event{"paper": events[:full], "full": events[full:]} {
		at := slices.IndexFunc(events, func(e checker.Event) bool { return e.Kind == checker.Deliver })
		altered, invented := events[at], events[at]
		altered.Digest++
		invented.Seq += 100
		for property, tampered := range map[string][]checker.Event{
			"no-duplicity":   slices.Replace(slices.Clone(events), at, at+1, altered),
			"no-duplication": slices.Insert(slices.Clone(events), at, events[at]),
			"validity":       slices.Insert(slices.Clone(events), at, invented),
			"-delivery":      slices.Delete(slices.Clone(events), at, at+1),
		} {
			var text strings.Builder
			if err := checker.NewWriter(&text).Write(tampered...); err != nil {
				t.Fatal(err)
			}
			summary, err := Check(filepath.Dir(write(t, eventsFile, text.String())))
			if err != nil {
				t.Fatal(err)
			}
			if r, violated := summary.Violation(); !violated || !strings.Contains(strings.Join(r.Findings, "\n"), property+":") {
				t.Errorf("%s mode, breaking %s: %+v", mode, property, summary.Runs)
			}
		}
	}
}

// altered copies a run's folder, and changes the lines of one file. Without a change it removes it.
func altered(t *testing.T, dir, name string, change func([]string) []string) string {
	t.Helper()
	copied := filepath.Join(t.TempDir(), "copy")
	err := errors.Join(os.CopyFS(copied, os.DirFS(dir)), os.Remove(filepath.Join(copied, name)))
	if err == nil && change != nil {
		err = os.WriteFile(filepath.Join(copied, name), []byte(strings.Join(change(slices.Collect(strings.Lines(read(t, dir, name)))), "")), 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}
	return copied
}

func without(parts ...string) func([]string) []string {
	return func(lines []string) []string {
		return slices.DeleteFunc(lines, func(line string) bool {
			return !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(line, part) })
		})
	}
}

func replacing(old, with string) func([]string) []string {
	return func(lines []string) []string { return []string{strings.Replace(strings.Join(lines, ""), old, with, 1)} }
}

func firstRun(lines []string) []string {
	return lines[:1+slices.IndexFunc(lines, func(line string) bool { return strings.Contains(line, `"kind":"end"`) })]
}

func TestCheckRefusesWhatContradictsOrIsCutShort(t *testing.T) {
	failed := run(t, simulated(t, "past-the-bound", "duration=1s", "mode=paper")).Dir
	both := run(t, simulated(t, "at-the-bound", "duration=1s")).Dir
	uncount := func(lines []string) []string { return append(lines[:len(lines)-1], `{"kind":"end"}`) }
	uncounted := altered(t, failed, eventsFile, uncount)
	otherKilled := run(t, simulated(t, "at-the-bound", "duration=1s", "mode=paper", "fault=kill", "churn.members=[6,7]", "load.senders=[1]")).Dir
	otherKilled = altered(t, altered(t, otherKilled, eventsFile, uncount), summaryFile, nil)
	for _, c := range []struct {
		dir, file string
		change    func([]string) []string
		want      string
	}{
		{failed, eventsFile, without(`"broadcast"`), "contradicts itself: its end counts"},
		{uncounted, eventsFile, without(`"broadcast"`), "have a broadcast event"},
		{altered(t, uncounted, summaryFile, nil), eventsFile, without(`"seq":3`), "node1 broadcasts 2 messages, and the schedule has 3"},
		{otherKilled, eventsFile, without(`"seq":10`), "node1 broadcasts 9 messages, and the schedule has 10"},
		{altered(t, recorded, summaryFile, nil), eventsFile, without(`"kind":"away"`), "comes back without having been away"},
		{altered(t, recorded, summaryFile, nil), eventsFile, firstRun, "contradicts scenario.toml: it has no run in full mode"},
		{recorded, eventsFile, firstRun, "contradicts summary.json: it has 1 runs"},
		{recorded, eventsFile, func(lines []string) []string { return lines[:len(lines)-1] }, "cut short"},
		{both, eventsFile, firstRun, "cut short"},
		{both, eventsFile, func(lines []string) []string { return lines[:len(lines)/3] }, "cut short"},
		{both, eventsFile, func(lines []string) []string { return append(firstRun(lines), `{"kind":"sta`) }, "cut short"},
		{failed, eventsFile, func(lines []string) []string { return append(lines, `{"kind":"heal"}`) }, "follows the end"},
		{failed, summaryFile, replacing(`"outside-model"`, `"held"`), `the events give "verdict": "outside-model", and the summary has "held"`},
		{both, summaryFile, replacing(`"p50_ms": 20`, `"p50_ms": 2`), `"p50_ms"`},
		{recorded, summaryFile, replacing(`"lost": 3`, `"lost": 0`), `"lost": 3`},
		{both, scenarioFile, replacing("n = 8", "n = 9"), "another swarm"},
		{both, scenarioFile, replacing("blackhole", "kill"), "absences are"},
		{both, scenarioFile, replacing("rate = 10", "rate = 20"), "the schedule has 20"},
		{both, scenarioFile, replacing("size = 256", "size = 4096"), "messages of 256 bytes, and the scenario of 4096"},
		{both, scenarioFile, replacing("[load]", "[network]\ndelay = '80ms'\n[load]"), "a mean delay of 10ms, and the scenario of 80ms"},
		{both, scenarioFile, replacing("[load]", "[adversary]\nstrategy = 'random'\n[load]"), "an adversary that takes 0 copies, and the scenario one that takes 2"},
	} {
		if summary, err := Check(altered(t, c.dir, c.file, c.change)); summary != nil || !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("got %v, want a refusal with %q", err, c.want)
		}
	}
}
