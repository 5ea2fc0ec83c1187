package churn

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/outcome"
	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
)

// Check judges a recorded experiment again, from its events. It refuses a recording that is cut
// short, or that contradicts itself or the scenario or the summary beside it. One that shows a
// violation is returned in any case, and so, with an error, is that of an interrupted run.
func Check(dir string) (*Summary, error) {
	path := filepath.Join(dir, eventsFile)
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, textfile.Errorf(0, "%s does not exist; give the folder of one `mbrb churn run`, or of one trial of a sweep", path)
	} else if err != nil {
		return nil, textfile.Errorf(0, "%w", err)
	}
	defer file.Close()
	runs, err := readRuns(file)
	if err != nil {
		return nil, textfile.In(path, err)
	}
	summary := &Summary{Version: version, Build: build(), Dir: dir}
	for _, run := range runs {
		summary.Runs = append(summary.Runs, run.result)
	}
	summary.Comparison = compare(summary.Runs)
	problem := summary.verify(runs)
	switch _, violated := summary.Violation(); {
	case violated && problem != nil:
		summary.Notes = append(summary.Notes, problem.Error())
	case problem != nil:
		return nil, textfile.In(path, problem)
	case !violated && !summary.Finished:
		return summary, errors.New("the recording is cut short, as its summary says: the experiment did not finish")
	}
	return summary, nil
}

func readRuns(from io.Reader) (runs []finishedRun, err error) {
	var o *outcome.Outcome
	finish := func() {
		if o != nil {
			o.Close()
			runs = append(runs, judge(o))
		}
	}
	err = checker.Read(from, func(e checker.Event) (err error) {
		if e.Kind == checker.Start && e.Run != nil {
			finish()
			if o, err = outcome.New(*e.Run); err != nil {
				return err
			}
		}
		return o.Add(e)
	})
	if err == nil {
		finish()
	}
	return runs, err
}

// verify sets Finished, and notes what the folder has nothing to compare with.
func (s *Summary) verify(runs []finishedRun) error {
	var ran []modes.Mode
	for _, run := range runs {
		if err := run.Contradiction(); err != nil {
			return fmt.Errorf("the run in %s mode contradicts itself: %w", run.Run.Mode, err)
		}
		ran = append(ran, run.Run.Mode)
	}
	planned := runs[0].Run.Experiment
	s.Finished = !slices.ContainsFunc(runs, func(run finishedRun) bool { return !run.Ended }) && (planned == nil || slices.Equal(ran, planned.Modes))

	stored, err := readJSON[Summary](filepath.Join(s.Dir, summaryFile))
	switch missing := errors.Is(err, fs.ErrNotExist); {
	case err != nil && !missing:
		return err
	case !s.Finished && (missing || stored.Finished):
		return fmt.Errorf("the recording is cut short, in or after the run in %s mode", ran[len(ran)-1])
	case missing:
		s.Notes = append(s.Notes, "there is no "+summaryFile+" to compare the recording with")
	default:
		s.Finished = s.Finished && stored.Finished
		if err := s.matchSummary(stored); err != nil {
			return fmt.Errorf("the recording contradicts %s: %w", summaryFile, err)
		}
	}
	return s.verifyScenario(runs)
}

// releasedKeys are those that mean the same in a summary that has no build.
var releasedKeys = []string{"mode", "n", "t", "d", "c", "broadcasts", "deliveries", "min_deliverers", "lost", "disagreements", "verdict", "observed_d"}

// wordedKeys may differ between builds for one recording.
var wordedKeys = []string{"reason", "findings", "caveats", "drawing"}

func (s *Summary) matchSummary(stored *Summary) error {
	if len(stored.Runs) != len(s.Runs) {
		return fmt.Errorf("it has %d runs, and the summary %d", len(s.Runs), len(stored.Runs))
	}
	for i, r := range s.Runs {
		if stored.Build == "" && !checker.SendsOnce(modes.Mode(r.Mode)) {
			stored.Runs[i].ObservedD = 0
		}
		got, want, keys := fieldsOf(r), fieldsOf(stored.Runs[i]), releasedKeys
		if stored.Build != "" {
			keys = slices.Concat(keys, slices.Sorted(maps.Keys(got)), slices.Sorted(maps.Keys(want)))
		}
		for _, key := range keys {
			if string(got[key]) != string(want[key]) && !slices.Contains(wordedKeys, key) {
				return fmt.Errorf("in %s mode the events give %q: %s, and the summary has %s", r.Mode, key, orZero(got[key]), orZero(want[key]))
			}
		}
	}
	return nil
}

func fieldsOf(r Result) (fields map[string]json.RawMessage) {
	text, _ := json.Marshal(r) // it has only numbers and strings
	_ = json.Unmarshal(text, &fields)
	return fields
}

func orZero(value json.RawMessage) string {
	if value == nil {
		return "0"
	}
	return string(value)
}
