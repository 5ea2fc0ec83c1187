package churn

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/gofrs/flock"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/live"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/report"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
)

// The files that only a sweep has.
const (
	sweepFile  = "sweep.json"
	trialsFile = "trials.csv"
	pointsFile = "points.csv"
	lockFile   = "sweep.lock"
)

// A manifest identifies the sweep in a folder, so that only the same sweep
// resumes there.
type manifest struct {
	Version int      `json:"version"`
	Vary    []string `json:"vary"`
	Repeat  int      `json:"repeat"`
	// Digest covers the backend and every trial's scenario and schedule.
	Digest string `json:"digest"`
}

// A trial is one repeat of one point of the grid.
type trial struct {
	name     string
	point    []scenario.Setting
	scenario *scenario.Scenario
	notes    []string
	settings []report.Setting // as its own report gives them
}

// Sweep runs a scenario at every point of a grid, each trial in a subfolder.
// Given the folder of the same sweep, it runs only the trials that have not
// finished. Like [Run], it reports on what ran even when it returns an error.
func Sweep(ctx context.Context, options Options, grid Grid) (*Summary, error) {
	trials, digest, err := planTrials(options, grid)
	if err != nil {
		return nil, err
	}
	name := trials[0].scenario.Name
	if options.Out == "" {
		options.Out = folderName("sweep", name, digest[:8])
	}
	if err := claimSweepFolder(options.Out, manifest{version, grid.Vary, grid.Repeat, digest}); err != nil {
		return nil, err
	}
	lock := flock.New(filepath.Join(options.Out, lockFile))
	if locked, err := lock.TryLock(); err != nil || !locked {
		return nil, errors.Join(err, fmt.Errorf("another sweep is running in %s; wait for it, or stop it", options.Out))
	}
	defer lock.Close()

	screen := live.NewScreen(options.Progress)
	defer screen.Clear()
	summary := &Summary{Version: version, Scenario: name, Build: build(), Runs: []Result{}}
	for _, t := range trials {
		summary.Notes = append(summary.Notes, slices.DeleteFunc(t.notes, func(note string) bool { return slices.Contains(summary.Notes, note) })...)
	}
	screen.Notes(summary.Notes)
	for i, t := range trials {
		var done *Summary
		if done, err = t.run(ctx, options, screen, fmt.Sprintf("trial %d of %d %v", i+1, len(trials), t.point)); err != nil {
			break
		}
		summary.include(t, done)
	}
	summary.Finished, summary.Points = err == nil, pointsOf(summary.Runs)
	err = errors.Join(err, writeSweep(options.Out, summary, trials, grid))
	summary.Dir = options.Out
	return summary, err
}

// planTrials checks every trial before any runs.
func planTrials(options Options, grid Grid) (trials []trial, digest string, err error) {
	file, settings, err := options.open()
	if err != nil {
		return nil, "", err
	}
	points, err := grid.points()
	if err != nil {
		return nil, "", err
	}
	hash := sha256.New()
	for _, point := range points {
		all := slices.Concat(settings, point)
		asked, err := file.Unchecked(all...)
		if err != nil {
			return nil, "", err
		}
		for repeat := range uint64(grid.Repeat) {
			s, err := file.Fitted(append(all, scenario.Setting{Key: "seed", Value: fmt.Sprint(asked.Seed + repeat)})...)
			if err != nil {
				return nil, "", err
			}
			e, err := prepare(s, options)
			if err != nil {
				return nil, "", err
			}
			text, err := s.Marshal()
			if err != nil {
				return nil, "", err
			}
			fmt.Fprintln(hash, e.backend(), string(text), e.schedule.Changes)
			if s.Params() != asked.Params() {
				e.notes = append(e.notes, "no swarm exists past n = 3t + 2d, so there the faults that t and d call for hit the strongest swarm that n affords")
			}
			trials = append(trials, trial{fmt.Sprintf("trial-%04d", len(trials)+1), point, s, e.notes, e.conditions()})
		}
	}
	return trials, fmt.Sprintf("%x", hash.Sum(nil)), nil
}

// claimSweepFolder takes a folder that is empty, or that holds the same sweep.
func claimSweepFolder(dir string, wanted manifest) error {
	path := filepath.Join(dir, sweepFile)
	found, err := readJSON[manifest](path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		if err := makeEmpty(dir); err != nil {
			return err
		}
		return writeJSON(path, wanted)
	case err != nil:
		return err
	case found.Digest != wanted.Digest:
		return textfile.Errorf(0, "%s holds another sweep; repeat its command to resume it, or choose another folder with --out", dir)
	}
	return nil
}

func (t trial) run(ctx context.Context, options Options, screen *live.Screen, title string) (*Summary, error) {
	options.Out = filepath.Join(options.Out, t.name)
	done, err := readJSON[Summary](filepath.Join(options.Out, summaryFile))
	if err == nil && done.Finished {
		return done, nil
	} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	// A trial that was cut short is set aside, with whatever logs it kept.
	if err := os.Rename(options.Out, freeName(options.Out+"-unfinished")); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	e, err := prepare(t.scenario, options)
	if err != nil {
		return nil, err
	}
	return e.run(ctx, screen, title)
}

func (s *Summary) include(t trial, done *Summary) {
	if len(s.Runs) == 0 {
		s.Backend, s.TraceSHA256 = done.Backend, done.TraceSHA256
	} else if s.TraceSHA256 != done.TraceSHA256 {
		s.TraceSHA256 = "" // each trial's summary has its own
	}
	if note := "some trials were run by another build, which their own summaries name"; done.Build != s.Build && !slices.Contains(s.Notes, note) {
		s.Notes = append(s.Notes, note)
	}
	for _, r := range done.Runs {
		r.Trial, r.Point = t.name, map[string]string{}
		for _, setting := range t.point {
			r.Point[setting.Key] = setting.Value
		}
		s.Runs = append(s.Runs, r)
	}
}
