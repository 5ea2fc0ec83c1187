package churn

import (
	"fmt"
	"path/filepath"
	"strings"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/report"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/runner"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
)

func (e *experiment) report(runs []finishedRun) report.Experiment {
	s := e.scenario
	page := report.Experiment{Name: s.Name, Description: s.About, Params: s.Params(), MessageSize: s.Load.Size, Settings: e.settings()}
	for _, name := range s.Names() {
		page.Members = append(page.Members, report.Member{Name: name})
	}
	for _, m := range s.Liars() {
		page.Members[m].Byzantine = string(s.Byzantine.Strategy)
	}
	for _, run := range runs {
		drawn := report.Run{
			Mode: run.result.Mode, Verdict: checker.Verdict(run.result.Verdict), Findings: run.result.Findings,
			Interrupted: !run.Ended, Length: run.Length, Healed: run.Healed, Absences: run.Absences,
			Messages: int64(run.Report.Copies), Bytes: int64(run.Report.Bytes),
		}
		if run.Report.Verdict == checker.OutsideModel && run.Run.Mode != checker.Gossipsub {
			drawn.Findings = []string{run.result.Reason}
		}
		for _, sent := range run.messages {
			drawn.Broadcasts = append(drawn.Broadcasts, sent.Broadcast)
		}
		page.Runs = append(page.Runs, drawn)
	}
	return page
}

// settings describes the experiment in a few lines; scenario.toml has the rest.
func (e *experiment) settings() (lines []report.Setting) {
	add := func(name, format string, args ...any) {
		lines = append(lines, report.Setting{Name: name, Value: fmt.Sprintf(format, args...)})
	}
	s := e.scenario
	if add("backend", "%s", e.backend()); e.backend() == runner.Sim {
		add("link delay", "%v", s.Delay)
	}
	add("seed", "%d", s.Seed)
	add("load", "%v messages a second of %d bytes, for %v", s.Load.Rate, s.Load.Size, s.Duration)
	if liars := len(s.Liars()); liars > 0 {
		add("Byzantine", "%d, %s", liars, s.Byzantine.Strategy)
	}
	if s.Churn.Model != "" {
		add("churn", "%s", describeChurn(s))
	}
	if e.schedule.Compress != 0 {
		add("time compressed by", "%.6g", e.schedule.Compress)
	}
	if hosts := e.schedule.Hosts; len(hosts) > 0 {
		add("trace", "%s, hosts %.400s", filepath.Base(s.Churn.Trace), strings.Join(hosts, ", "))
	}
	if len(s.Events) > 0 {
		add("scripted events", "%d", len(s.Events))
	}
	if s.Budget() > 0 {
		add("adversary", "%s, %d copies of each BUNDLE broadcast", s.Adversary.Strategy, s.Budget())
	}
	if s.Adversary.DropFastPath {
		add("fast path", "every message dropped")
	}
	for _, note := range e.notes() {
		add("note", "%s", note)
	}
	return lines
}

func describeChurn(s *scenario.Scenario) string {
	c := s.Churn
	parts := []string{strings.TrimSpace(string(c.Model) + " " + c.Preset), string(c.Fault)}
	if c.Model.TakesAway() {
		parts = append(parts, fmt.Sprintf("%d away", s.Away()))
	}
	if c.Period.Duration > 0 {
		parts = append(parts, fmt.Sprintf("every %v", c.Period))
	}
	if c.MaxAway != "" {
		parts = append(parts, fmt.Sprintf("at most %d away", s.Count(c.MaxAway, 0)))
	}
	if c.Drain {
		parts = append(parts, "traffic drained at each change")
	}
	return strings.Join(parts, ", ")
}
