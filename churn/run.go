package churn

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/live"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/outcome"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/runner"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/schedule"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
)

// untouchedFolder has the simulated run of a churn model that the scenario softens.
const untouchedFolder = "untouched"

// An experiment is a scenario that is known to be runnable.
type experiment struct {
	Options
	scenario *scenario.Scenario
	schedule *schedule.Schedule
	modes    []modes.Mode
	notes    []string // on what the backend leaves out

	isUntouched bool
	untouched   []Result
}

// Run runs a scenario in each of its modes, and writes the results. If ctx ends
// or a run fails, it still reports on what ran: the summary then comes with the
// error. A violated promise is a verdict, not an error.
func Run(ctx context.Context, options Options) (*Summary, error) {
	file, settings, err := options.open()
	if err != nil {
		return nil, err
	}
	s, err := file.Scenario(settings...)
	if err != nil {
		return nil, err
	}
	e, err := prepare(s, options)
	if err != nil {
		return nil, err
	}
	if e.Out == "" {
		e.Out = freeName(folderName("churn", s.Name, time.Now().Format("20060102-150405")))
	}
	if err := makeEmpty(e.Out); err != nil { // before the notes, which are about a run that will start
		return nil, err
	}
	screen := live.NewScreen(options.Progress)
	defer screen.Clear()
	screen.Notes(e.notes)
	return e.run(ctx, screen, s.Name)
}

func prepare(s *scenario.Scenario, options Options) (*experiment, error) {
	e := &experiment{Options: options, scenario: s}
	var err error
	if e.modes, e.notes, err = e.backend().Modes(s); err != nil {
		return nil, err
	}
	e.schedule, err = schedule.New(s)
	return e, err
}

func (e *experiment) backend() runner.Backend {
	if e.Backend == "" && e.scenario.Execution != "" {
		return runner.Sim
	}
	return cmp.Or(runner.Backend(e.Backend), runner.Process)
}

func (e *experiment) newSummary() *Summary {
	return &Summary{
		Version: version, Scenario: e.scenario.Name, Backend: string(e.backend()), Build: build(), TraceSHA256: e.schedule.TraceSHA256,
		Notes: e.notes, Runs: []Result{},
	}
}

// softened is false for the untouched churn, which lacks only absences of under a millisecond.
func (e *experiment) softened() bool { return !e.isUntouched && e.schedule.Removal.Any() }

// runUntouched simulates the churn that the scenario softens, to set beside its verdicts.
func (e *experiment) runUntouched(ctx context.Context) error {
	if !e.softened() {
		return nil
	}
	s := schedule.Untouched(e.scenario)
	if s.Modes = slices.DeleteFunc(slices.Clone(e.modes), func(mode modes.Mode) bool { return mode == checker.Gossipsub }); len(s.Modes) == 0 {
		return nil
	}
	raw, err := prepare(s, Options{Backend: string(runner.Sim), Out: filepath.Join(e.Out, untouchedFolder)})
	if err != nil {
		return err
	}
	raw.isUntouched = true
	summary, err := raw.run(ctx, live.NewScreen(nil), "")
	if err != nil {
		return err
	}
	if r, violated := summary.Violation(); violated {
		return fmt.Errorf("the untouched churn in %s is violated in %s mode: %s", raw.Out, r.Mode, r.Reason)
	}
	e.untouched = summary.Runs
	return nil
}

func (e *experiment) run(ctx context.Context, screen *live.Screen, title string) (*Summary, error) {
	if err := claimFolder(e.Out, e.scenario); err != nil {
		return nil, err
	}
	events, err := os.Create(filepath.Join(e.Out, eventsFile))
	if err != nil {
		return nil, err
	}
	buffered := bufio.NewWriterSize(events, 1<<16)

	summary := e.newSummary()
	var runs []finishedRun
	err = e.runUntouched(ctx)
	for i := 0; i < len(e.modes) && err == nil; i++ {
		mode := e.modes[i]
		heading := fmt.Sprintf("%s: %s mode (%d of %d) on %s", title, mode, i+1, len(e.modes), e.backend())
		var o *outcome.Outcome
		if o, err = e.runMode(ctx, mode, buffered, live.Watch(screen, heading, e.scenario)); o != nil {
			run := judge(o)
			for _, execution := range e.executions(run) {
				run.result.Drawing = append(run.result.Drawing, execution.Text()...)
			}
			runs, summary.Runs = append(runs, run), append(summary.Runs, run.result)
		}
	}
	summary.Finished, summary.Comparison = err == nil, compare(summary.Runs)
	err = errors.Join(err, buffered.Flush(), events.Close(), e.write(summary, runs))
	summary.Dir = e.Out
	return summary, err
}

func (e *experiment) runMode(ctx context.Context, mode modes.Mode, events io.Writer, watch func(runner.Progress)) (*outcome.Outcome, error) {
	dir := filepath.Join(e.Out, "nodes-"+string(mode))
	o, err := runner.Run(ctx, runner.Config{
		Scenario: e.scenario, Schedule: e.schedule, Mode: mode, Backend: e.backend(),
		Dir: dir, Binary: e.Binary, Events: events, Watch: watch,
		Experiment: checker.Experiment{Modes: e.modes, Softened: e.softened(), Caveats: e.plannedCaveats(mode)},
	})
	if o == nil && ctx.Err() != nil {
		return nil, errors.Join(ctx.Err(), os.RemoveAll(dir)) // interrupted while starting
	}
	if _, missing := os.Stat(dir); err != nil && ctx.Err() == nil && missing == nil {
		err = fmt.Errorf("%s mode: %w; the nodes' logs are in %s", mode, err, dir)
	}
	return o, err
}
