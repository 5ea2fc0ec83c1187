package churn

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/report"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/runner"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func writeSweep(dir string, summary *Summary, trials []trial, grid Grid) error {
	var keys []string
	for _, setting := range trials[0].point {
		keys = append(keys, setting.Key)
	}
	err := errors.Join(
		writeJSON(filepath.Join(dir, summaryFile), summary),
		writeFile(filepath.Join(dir, trialsFile), func(w io.Writer) error { return writeTrials(w, summary.Runs, keys) }),
		writeFile(filepath.Join(dir, pointsFile), func(w io.Writer) error { return writePoints(w, summary.Points, keys) }),
	)
	if err != nil || len(summary.Runs) == 0 {
		return err
	}

	page := report.Sweep{Name: summary.Scenario, Description: trials[0].scenario.Description(), Conditions: describeNodes(summary.Backend, trials)}
	for _, axis := range grid.Vary {
		page.Settings = append(page.Settings, report.Setting{Name: "varied", Value: axis})
	}
	repeats := report.Setting{Name: "repeats", Value: fmt.Sprintf("%d, from seed %d", grid.Repeat, trials[0].scenario.Seed)}
	page.Settings = slices.Concat(page.Settings, []report.Setting{repeats}, sharedSettings(trials), provenance(summary))
	if !summary.Finished {
		page.Description = "This sweep is unfinished. " + page.Description
	}
	for _, r := range summary.Runs {
		page.Trials = append(page.Trials, r.reportTrial(keys))
	}
	return writeFile(filepath.Join(dir, reportFile), func(w io.Writer) error { return report.WriteSweep(w, page) })
}

// describeNodes says what a count of runs that held would hide.
func describeNodes(backend string, trials []trial) string {
	var strategies []string
	for _, t := range trials {
		if strategy := string(t.scenario.Byzantine.Strategy); len(t.scenario.Liars()) > 0 && !slices.Contains(strategies, strategy) {
			strategies = append(strategies, strategy)
		}
	}
	nodes := "real processes"
	if backend == string(runner.Sim) {
		nodes = "simulated"
	}
	if len(strategies) == 0 {
		return "The nodes were " + nodes + ", and no member lied."
	}
	return "The nodes were " + nodes + ", and the liars' strategy was " + strings.Join(strategies, " or ") + "."
}

// sharedSettings gives each setting as the first trial with it has it, and marks those that differ.
func sharedSettings(trials []trial) (lines []report.Setting) {
	for _, t := range trials {
		for _, s := range t.settings {
			if slices.ContainsFunc(lines, func(line report.Setting) bool { return line.Name == s.Name }) {
				continue
			}
			if slices.ContainsFunc(trials, func(other trial) bool { return !slices.Contains(other.settings, s) }) {
				s.Value += " (in " + t.name + "; it varies)"
			}
			lines = append(lines, s)
		}
	}
	return lines
}

func (r Result) reportTrial(keys []string) report.Trial {
	t := report.Trial{
		Mode: r.Mode, Params: mbrb.Params{N: r.N, T: r.T, D: r.D}, Report: path.Join(r.Trial, reportFile),
		Byzantine: r.N + r.Spares - r.C, ObservedD: r.ObservedD, Verdict: checker.Verdict(r.Verdict),
		Broadcasts: r.Broadcasts, MinDeliverers: r.MinDeliverers, MedianMS: r.MedianMS,
		Delivered: r.delivered(), Away: r.MostAway + r.Adversary, OnlyDelayed: r.OnlyDelayed, Softened: r.Softened, Stalled: r.stalled(), Caveats: r.Caveats,
		Messages: float64(r.Messages), Bytes: float64(r.Bytes),
	}
	for _, key := range keys {
		t.Point = append(t.Point, report.Setting{Name: key, Value: r.Point[key]})
	}
	return t
}

func writeTrials(w io.Writer, runs []Result, keys []string) error {
	rows := [][]string{{"trial", "mode", "verdict", "n", "t", "d", "c", "broadcasts", "min_deliverers", "observed_d", "outside", "lost", "p50_ms"}}
	// Later columns come last, so that the earlier ones keep their places.
	rows[0] = slices.Concat(rows[0], varyColumns(keys), []string{"steps", "messages", "bytes", "unexplained", "most_away", "only_delayed", "softened"})
	for _, r := range runs {
		row := []string{r.Trial, escapeFormula(r.Mode), escapeFormula(r.Verdict)}
		for _, number := range []int{r.N, r.T, r.D, r.C, r.Broadcasts, r.MinDeliverers, r.ObservedD, r.Outside, r.Lost} {
			row = append(row, strconv.Itoa(number))
		}
		row = append(append(row, milliseconds(r.MedianMS)), varyCells(keys, r.Point)...)
		row = append(row, strings.Fields(fmt.Sprintln(r.Steps, r.Messages, r.Bytes, r.Unexplained, r.MostAway, r.OnlyDelayed, r.Softened))...)
		rows = append(rows, row)
	}
	return csv.NewWriter(w).WriteAll(rows)
}
