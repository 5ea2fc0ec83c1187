package churn

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"path"
	"path/filepath"
	"strconv"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/report"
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
	)
	if err != nil || len(summary.Runs) == 0 {
		return err
	}

	page := report.Sweep{Name: summary.Scenario, Description: trials[0].scenario.About, Settings: []report.Setting{
		{Name: "backend", Value: summary.Backend},
		{Name: "repeats", Value: fmt.Sprintf("%d, from seed %d", grid.Repeat, trials[0].scenario.Seed)},
	}}
	for _, axis := range grid.Vary {
		page.Settings = append(page.Settings, report.Setting{Name: "varied", Value: axis})
	}
	for _, note := range summary.Notes {
		page.Settings = append(page.Settings, report.Setting{Name: "note", Value: note})
	}
	if !summary.Finished {
		page.Description = "This sweep is unfinished. " + page.Description
	}
	for _, r := range summary.Runs {
		page.Trials = append(page.Trials, r.reportTrial(keys))
	}
	return writeFile(filepath.Join(dir, reportFile), func(w io.Writer) error { return report.WriteSweep(w, page) })
}

func (r Result) reportTrial(keys []string) report.Trial {
	t := report.Trial{
		Mode: r.Mode, Params: mbrb.Params{N: r.N, T: r.T, D: r.D}, Report: path.Join(r.Trial, reportFile),
		Byzantine: r.N - r.C, ObservedD: r.ObservedD, Verdict: checker.Verdict(r.Verdict),
		Broadcasts: r.Broadcasts, MinDeliverers: r.MinDeliverers, MedianMS: r.MedianMS,
		Delivered: float64(r.Deliveries) / float64(max(1, r.Deliveries+r.Lost)),
	}
	for _, key := range keys {
		t.Point = append(t.Point, report.Setting{Name: key, Value: r.Point[key]})
	}
	return t
}

func writeTrials(w io.Writer, runs []Result, keys []string) error {
	rows := [][]string{{"trial", "mode", "verdict", "n", "t", "d", "c", "broadcasts", "min_deliverers", "observed_d", "outside", "lost", "p50_ms"}}
	for _, key := range keys {
		rows[0] = append(rows[0], "vary_"+key)
	}
	for _, r := range runs {
		row := []string{r.Trial, escapeFormula(r.Mode), escapeFormula(r.Verdict)}
		for _, number := range []int{r.N, r.T, r.D, r.C, r.Broadcasts, r.MinDeliverers, r.ObservedD, r.Outside, r.Lost} {
			row = append(row, strconv.Itoa(number))
		}
		row = append(row, milliseconds(r.MedianMS))
		for _, key := range keys {
			row = append(row, escapeFormula(r.Point[key]))
		}
		rows = append(rows, row)
	}
	return csv.NewWriter(w).WriteAll(rows)
}
