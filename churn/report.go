package churn

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/report"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/runner"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/netmodel"
)

func (e *experiment) report(summary *Summary, runs []finishedRun) report.Experiment {
	s := e.scenario
	page := report.Experiment{Name: s.Name, Description: s.Description(), Params: s.Params(), MessageSize: s.Load.Size, Settings: e.settings(summary)}
	page.Backend = summary.Backend
	page.Interval, page.Comparison = time.Duration(min(float64(s.Duration.Duration), float64(time.Second)/s.Load.Rate)), summary.Comparison
	for _, u := range e.untouched {
		page.Untouched = append(page.Untouched, report.Untouched{Mode: u.Mode, Verdict: checker.Verdict(u.Verdict), Delivered: u.delivered()})
	}
	if r := e.schedule.Removal; e.softened() {
		page.Removed = report.Removed{Absences: r.Absences - r.Kept, Of: r.Absences, Time: max(0, 1-r.KeptSeconds/r.Seconds)}
	}
	for _, name := range s.Names() {
		page.Members = append(page.Members, report.Member{Name: name})
	}
	for _, m := range s.Liars() {
		page.Members[m].Byzantine = string(s.Byzantine.Strategy)
	}
	for _, run := range runs {
		drawn := report.Run{
			Mode: run.result.Mode, Verdict: checker.Verdict(run.result.Verdict), Findings: run.result.Findings,
			Interrupted: !run.Ended, Length: run.Length, Healed: run.Healed, Absences: run.Absences, Rosters: drawnRosters(run),
			Messages: int64(run.Report.Copies), Bytes: int64(run.Report.Bytes),
			Cause: run.Report.Cause, Caveats: run.result.Caveats, OnlyDelayed: run.result.OnlyDelayed, Softened: run.result.Softened,
			Stalled: run.result.stalled(), LostNoCopy: run.result.lostNoCopy(),
			MostAway: run.MostAway, Unexplained: run.result.Unexplained, Steps: run.result.Steps, Throughput: run.result.Throughput,
		}
		page.Executions = append(page.Executions, e.executions(run)...)
		if (run.Report.Verdict == checker.OutsideModel || run.result.Reason != run.Report.Reason) && (run.Run.Mode != checker.Gossipsub || !run.Ended) {
			drawn.Findings = []string{run.result.Reason}
		}
		for _, sent := range run.messages {
			drawn.Broadcasts = append(drawn.Broadcasts, sent.Broadcast)
		}
		page.Runs = append(page.Runs, drawn)
	}
	return page
}

// executions draws the two broadcasts of a scripted execution.
func (e *experiment) executions(run finishedRun) (all []report.Execution) {
	s := e.scenario
	if s.Execution == "" {
		return nil
	}
	quorum, names := s.Params().Quorum(), s.Names()
	if run.Run.Mode == checker.SmallQuorum {
		quorum = s.N - s.T - s.D
	}
	for m, set := range s.Sets() {
		if names[m] += " in " + string(set); set == scenario.Q3 {
			names[m] += ", a liar"
		}
	}
	for _, message := range e.schedule.Messages {
		what := "sends two values"
		if run.Correct(message.Sender) {
			what = "broadcasts while Q3 is silent and D2 hears nothing"
		}
		title := fmt.Sprintf("With a quorum of %d (%s), %s %s", quorum, run.Run.Mode, run.Run.Names[message.Sender], what)
		all = append(all, report.Execution{Title: title, Members: names, Steps: run.Steps(message.Sender, message.At)})
	}
	return all
}

// settings describes the experiment in a few lines; scenario.toml has the rest.
func (e *experiment) settings(summary *Summary) []report.Setting {
	lines := append(e.conditions(), report.Setting{Name: "seed", Value: fmt.Sprint(e.scenario.Seed)})
	return append(lines, provenance(summary)...)
}

// provenance has the lines that an experiment's settings and a sweep's end with.
func provenance(summary *Summary) []report.Setting {
	lines := []report.Setting{{Name: "build", Value: summary.Build}}
	for _, note := range summary.Notes {
		lines = append(lines, report.Setting{Name: "note", Value: note})
	}
	return lines
}

// conditions are the settings that a sweep's repeats share.
func (e *experiment) conditions() (lines []report.Setting) {
	add := func(name, format string, args ...any) {
		lines = append(lines, report.Setting{Name: name, Value: fmt.Sprintf(format, args...)})
	}
	s := e.scenario
	if add("backend", "%s", e.backend()); e.backend() == runner.Sim {
		add("times", "are the network's alone: simulated nodes compute and sync in no time")
	}
	add("network", "%s", describeLinks(e.backend().Links(s), s.Nodes()))
	if p := s.Mesh().Params(); slices.Contains(e.modes, checker.Gossipsub) {
		add("gossipsub", "a mesh of %d (%d to %d), gossip to %d more for %d heartbeats of %v, a history of %d, flood publishing %t",
			p.D, p.Dlo, p.Dhi, p.Dlazy, p.HistoryGossip, p.HeartbeatInterval, p.HistoryLength, !s.Mesh().NoFloodPublish)
	}
	if s.Execution == "" {
		add("load", "%v messages a second of %d bytes, for %v", s.Load.Rate, s.Load.Size, s.Duration)
	}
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
		add("trace's SHA-256", "%s", e.schedule.TraceSHA256)
	}
	if len(s.Events) > 0 {
		add("scripted events", "%d", len(s.Events))
	}
	if len(s.RosterChanges) > 0 {
		var times []string
		for _, c := range s.RosterChanges {
			times = append(times, c.At.String())
		}
		add("changes of members", "proposed at %s", strings.Join(times, ", "))
	}
	if s.Budget() > 0 {
		add("adversary", "%s, %d copies of each BUNDLE broadcast", s.Adversary.Strategy, s.Budget())
	}
	if s.Adversary.DropFastPath {
		add("fast path", "every message dropped")
	}
	return lines
}

func describeLinks(links netmodel.Model, n int) string {
	mean, longest := links.Delays(n)
	var parts phrases
	parts.add(longest == 0, "no added delay")
	parts.add(longest > 0 && mean == longest, "a delay of %v each way", longest)
	parts.add(mean < longest, "%d sites, with a mean delay of %v each way and at most %v", len(links.RoundTrips), mean.Round(time.Millisecond/10), longest)
	parts.add(links.Jitter > 0, "jitter of ±%v", links.Jitter)
	parts.add(links.Loss > 0, "%.3g%% of packets lost", 100*links.Loss)
	parts.add(links.Uplink > 0, "uplinks of %v", links.Uplink)
	parts.add(links.QUIC, "QUIC")
	return strings.Join(parts, ", ")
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
