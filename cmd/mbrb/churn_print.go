package main

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/churn"
	"github.com/mbrb-p2p/go-mbrb/internal/base/terminal"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
)

// printExperiment prints whatever ran, and turns a violation into the exit
// status.
func printExperiment(cmd *cobra.Command, summary *churn.Summary, err error, asJSON bool) error {
	if summary == nil {
		return err
	}
	if asJSON {
		err = errors.Join(err, printJSON(cmd, summary))
	} else if len(summary.Runs) > 0 {
		err = errors.Join(err, printRuns(cmd.OutOrStdout(), summary))
	}
	report := filepath.Join(summary.Dir, "report.html")
	if _, missing := os.Stat(report); missing == nil && summary.Scenario != "" {
		notef(cmd, "Report: %s", terminal.Escape(report))
	}
	if run, violated := summary.Violation(); violated && err == nil {
		return fmt.Errorf("violated in %s mode: %s", run.Mode, run.Reason)
	}
	return err
}

func printRuns(w io.Writer, summary *churn.Summary) error {
	runs := summary.Runs
	table, keys := newTable(w), slices.Sorted(maps.Keys(runs[0].Point))
	for _, key := range keys {
		fmt.Fprintf(table, "%s\t", key)
	}
	fmt.Fprintln(table, "MODE\tBROADCASTS\tMIN DELIVERERS\tC − D\tOBSERVED D\tLOST\tVERDICT")
	for _, r := range runs {
		for _, key := range keys {
			fmt.Fprintf(table, "%s\t", terminal.Escape(r.Point[key]))
		}
		observed := fmt.Sprint(r.ObservedD)
		if !checker.SendsOnce(modes.Mode(r.Mode)) {
			observed = "-"
		}
		fmt.Fprintf(table, "%s\t%d\t%d of %d\t%d\t%s\t%d\t%s\n",
			terminal.Escape(r.Mode), r.Broadcasts, r.MinDeliverers, r.C, r.C-r.D, observed, r.Lost, terminal.Escape(qualifiedVerdict(r)))
	}
	if err := table.Flush(); err != nil || len(keys) > 0 {
		return err
	}
	printVerdicts(w, summary)
	return nil
}

// qualifiedVerdict keeps a row of the table from promising more than its run showed.
func qualifiedVerdict(r churn.Result) string {
	if r.Mode != string(modes.Paper) && r.Mode != string(modes.Full) && r.Verdict != string(checker.Violated) {
		r.Verdict = "for comparison" // mbrb's guarantee is not a baseline's
	}
	words := []string{r.Verdict}
	if r.Disagreements > 0 {
		words = append(words, "members disagreed")
	}
	if r.OnlyDelayed {
		words = append(words, "faults past d only delayed messages")
	}
	if r.Softened {
		words = append(words, "churn was removed")
	}
	if r.Unexplained > 0 {
		words = append(words, fmt.Sprint(r.Unexplained, " lost copies are unexplained"))
	}
	if len(words) == 1 {
		return r.Verdict
	}
	return fmt.Sprintf("%s (%s)", r.Verdict, strings.Join(words[1:], "; "))
}

// printVerdicts gives the caveats that all modes share once, at the end.
func printVerdicts(w io.Writer, summary *churn.Summary) {
	line := func(format, text string) { fmt.Fprintf(w, format+"\n", terminal.Escape(text)) }
	shared := slices.DeleteFunc(slices.Clone(summary.Runs[0].Caveats), func(caveat string) bool {
		return len(summary.Runs) == 1 || slices.ContainsFunc(summary.Runs, func(r churn.Result) bool { return !slices.Contains(r.Caveats, caveat) })
	})
	for _, r := range summary.Runs {
		line("\n%s.", r.Mode+": "+r.Reason)
		for _, finding := range r.Findings[min(1, len(r.Findings)):] {
			line("  %s", finding)
		}
		for _, roster := range r.Rosters {
			line("  %s.", roster.String())
		}
		for _, caveat := range r.Caveats {
			if !slices.Contains(shared, caveat) {
				line("  - %s.", caveat)
			}
		}
		line("  %s.", describeCost(r))
		for _, text := range r.Drawing {
			line("  %s", text)
		}
	}
	if len(shared) > 0 {
		line("\n%s:", "in every mode")
	}
	for _, caveat := range shared {
		line("  - %s.", caveat)
	}
	if summary.Comparison != "" {
		line("\n%s.", summary.Comparison)
	}
}

func describeCost(r churn.Result) string {
	cost := fmt.Sprintf("%d messages and %.0f kB sent", r.Messages, float64(r.Bytes)/1e3)
	if r.MedianMS > 0 {
		cost += fmt.Sprintf("; a median of %.1f ms from submission", r.MedianMS)
	}
	if r.Steps == 1 {
		cost += "; 1 step when live"
	} else if r.Steps > 0 {
		cost += fmt.Sprintf("; %v steps when live", r.Steps)
	}
	return cost
}
