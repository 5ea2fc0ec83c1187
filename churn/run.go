package churn

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/live"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/outcome"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/runner"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/schedule"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
)

// An experiment is a scenario that is known to be runnable.
type experiment struct {
	Options
	scenario *scenario.Scenario
	schedule *schedule.Schedule
	modes    []modes.Mode
}

// A finishedRun is one mode's run, with what the output files need of it.
type finishedRun struct {
	*outcome.Outcome
	messages []outcome.MessageResult
	result   Result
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
	screen := live.NewScreen(options.Progress)
	defer screen.Clear()
	return e.run(ctx, screen, s.Name)
}

func prepare(s *scenario.Scenario, options Options) (*experiment, error) {
	runnable, err := options.backend().Modes(s)
	if err != nil {
		return nil, err
	}
	plan, err := schedule.New(s)
	return &experiment{options, s, plan, runnable}, err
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

	summary := &Summary{Version: version, Scenario: e.scenario.Name, Backend: string(e.backend()), Notes: e.notes(), Runs: []Result{}}
	var runs []finishedRun
	for i, mode := range e.modes {
		heading := fmt.Sprintf("%s: %s mode (%d of %d) on %s", title, mode, i+1, len(e.modes), e.backend())
		var o *outcome.Outcome
		if o, err = e.runMode(ctx, mode, buffered, live.Watch(screen, heading, e.scenario)); o != nil {
			messages := o.MessageResults()
			runs = append(runs, finishedRun{o, messages, resultWithTimes(o, messages)})
			summary.Runs = append(summary.Runs, runs[i].result)
		}
		if err != nil {
			break
		}
	}
	summary.Finished = err == nil
	err = errors.Join(err, buffered.Flush(), events.Close(), e.write(summary, runs))
	summary.Dir = e.Out
	return summary, err
}

func (e *experiment) runMode(ctx context.Context, mode modes.Mode, events io.Writer, watch func(runner.Progress)) (*outcome.Outcome, error) {
	dir := filepath.Join(e.Out, "nodes-"+string(mode))
	o, err := runner.Run(ctx, runner.Config{
		Scenario: e.scenario, Schedule: e.schedule, Mode: mode, Backend: e.backend(),
		Dir: dir, Binary: e.Binary, Events: events, Watch: watch,
	})
	if o == nil && ctx.Err() != nil {
		return nil, errors.Join(ctx.Err(), os.RemoveAll(dir)) // interrupted while starting
	}
	if _, missing := os.Stat(dir); err != nil && ctx.Err() == nil && missing == nil {
		err = fmt.Errorf("%s mode: %w; the nodes' logs are in %s", mode, err, dir)
	}
	return o, err
}

// notes list the parts of the scenario that the backend leaves out.
func (e *experiment) notes() (notes []string) {
	if len(e.modes) < len(e.scenario.Modes) {
		notes = append(notes, runner.NoGossipsub)
	}
	return notes
}
