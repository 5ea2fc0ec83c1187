package churn

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/outcome"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/runner"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/schedule"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// verifyScenario compares the runs with the scenario beside them, and with its schedule.
func (s *Summary) verifyScenario(runs []finishedRun) error {
	file, err := scenario.Open(filepath.Join(s.Dir, scenarioFile))
	if errors.Is(err, fs.ErrNotExist) {
		s.Notes = append(s.Notes, "there is no "+scenarioFile+" to compare the recording with")
		return nil
	} else if err != nil {
		return err
	}
	planned, err := file.Scenario()
	if err != nil {
		return err
	}
	plan, err := schedule.New(planned)
	if x := runs[0].Run.Experiment; planned.Churn.Model == scenario.Trace && (err != nil || x == nil || x.Trace != plan.TraceSHA256) {
		plan, err = nil, nil
		s.Notes = append(s.Notes, "the trace is gone, has changed or has no recorded hash, so the absences were not compared with it")
	}
	if err != nil {
		return err
	}
	if err := matchScenario(runs, planned, plan, s.Finished); err != nil {
		return fmt.Errorf("the recording contradicts %s: %w", scenarioFile, err)
	}
	return nil
}

// matchScenario takes a nil plan if the schedule cannot be made again.
func matchScenario(runs []finishedRun, s *scenario.Scenario, plan *schedule.Schedule, finished bool) error {
	for _, mode := range s.Modes {
		if finished && mode != checker.Gossipsub && !slices.ContainsFunc(runs, func(run finishedRun) bool { return run.Run.Mode == mode }) {
			return fmt.Errorf("it has no run in %s mode", mode)
		}
	}
	for _, run := range runs {
		header := run.Run
		switch {
		case !slices.Contains(s.Modes, header.Mode):
			return fmt.Errorf("it has a run in %s mode, which the scenario does not list", header.Mode)
		case header.N != s.Nodes() || header.Spares != s.Nodes()-s.N || header.Changes != (len(s.RosterChanges) > 0) ||
			header.T != s.T || header.D != s.D || !slices.Equal(header.Byzantine, s.Liars()):
			return fmt.Errorf("the run in %s mode has n=%d, t=%d, d=%d and %d liars, and the scenario another swarm", header.Mode, header.N-header.Spares, header.T, header.D, len(header.Byzantine))
		}
		if err := cmp.Or(matchConditions(run, s), matchRosters(run, s)); err != nil {
			return fmt.Errorf("the run in %s mode has %w", header.Mode, err)
		}
		if plan != nil && run.Ended {
			if err := matchSchedule(run, plan); err != nil {
				return fmt.Errorf("in %s mode, %w", header.Mode, err)
			}
		}
	}
	return nil
}

// matchConditions compares what a recording has of the load, the links and the adversary.
// It does not name its backend, so the delay may be that of real links or of simulated ones.
func matchConditions(run finishedRun, s *scenario.Scenario) error {
	x := run.Run.Experiment
	if x == nil {
		return nil
	}
	delay, _ := runner.Process.Links(s).Delays(s.Nodes())
	simulated, _ := runner.Sim.Links(s).Delays(s.Nodes())
	switch {
	case run.Submitted > 0 && run.MessageSize != s.Load.Size:
		return fmt.Errorf("messages of %d bytes, and the scenario of %d", run.MessageSize, s.Load.Size)
	case x.Delay != delay && x.Delay != simulated:
		return fmt.Errorf("a mean delay of %v, and the scenario of %v", x.Delay, delay)
	case x.Adversary != s.Budget():
		return fmt.Errorf("an adversary that takes %d copies, and the scenario one that takes %d", x.Adversary, s.Budget())
	}
	return nil
}

func matchSchedule(run finishedRun, plan *schedule.Schedule) error {
	planned, recorded, before := make([][]string, run.Run.N), make([][]string, run.Run.N), make(schedule.State, run.Run.N)
	for _, change := range plan.Changes {
		for m, condition := range change.State {
			if condition != before[m] && condition.Fault != "" {
				planned[m] = append(planned[m], string(condition.Fault))
			}
		}
		before = change.State
	}
	for _, absence := range run.Absences {
		if absence.Fault != outcome.Frozen {
			recorded[absence.Member] = append(recorded[absence.Member], absence.Fault)
		}
	}
	for m := range planned {
		if !slices.Equal(planned[m], recorded[m]) {
			return fmt.Errorf("node%d's absences are %.80v, and the schedule's %.80v", m+1, fmt.Sprint(recorded[m]), fmt.Sprint(planned[m]))
		}
	}
	return matchBroadcasts(run, plan, planned)
}

// matchBroadcasts takes each member's planned faults.
func matchBroadcasts(run finishedRun, plan *schedule.Schedule, faults [][]string) error {
	dueBy, due := make([]int, run.Run.N), 0
	for _, m := range plan.Messages {
		if run.Correct(m.Sender) {
			dueBy[m.Sender], due = dueBy[m.Sender]+1, due+1
		}
	}
	if r := run.result; run.Run.Experiment != nil && r.Submitted != due || r.Broadcasts > due {
		return fmt.Errorf("correct members submit %d messages and broadcast %d, and the schedule has %d", r.Submitted, r.Broadcasts, due)
	}
	for m, count := range run.BroadcastBy {
		// A kill may take a message that its sender has not stored yet, and a removal one that has no slot.
		if count < dueBy[m] && !slices.Contains(faults[m], string(scenario.Kill)) && !run.Removed(mbrb.Member(m)) {
			return fmt.Errorf("node%d broadcasts %d messages, and the schedule has %d", m+1, count, dueBy[m])
		}
	}
	return nil
}
