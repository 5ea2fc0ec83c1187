package churn

import (
	"encoding/json"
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
		want.Late, want.Repaired, want.MedianMS, want.Reason = 0, 0, 0, judged.Runs[i].Reason
		if !reflect.DeepEqual(judged.Runs[i], want) || want.Verdict != "held" {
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
