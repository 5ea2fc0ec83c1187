package main

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/churn"
	"github.com/mbrb-p2p/go-mbrb/internal/base/terminal"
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
		err = errors.Join(err, printRuns(cmd.OutOrStdout(), summary.Runs))
	}
	for _, note := range summary.Notes {
		notef(cmd, "Note: %s.", terminal.Escape(note))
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

func printRuns(w io.Writer, runs []churn.Result) error {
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
		if r.Mode == string(checker.Gossipsub) {
			observed = "-"
		}
		fmt.Fprintf(table, "%s\t%d\t%d of %d\t%d\t%s\t%d\t%s\n",
			terminal.Escape(r.Mode), r.Broadcasts, r.MinDeliverers, r.C, r.C-r.D, observed, r.Lost, terminal.Escape(r.Verdict))
	}
	if err := table.Flush(); err != nil || len(keys) > 0 {
		return err
	}
	fmt.Fprintln(w)
	for _, r := range runs {
		fmt.Fprintf(w, "%s: %s.\n", r.Mode, terminal.Escape(reasonFor(r)))
		for _, finding := range r.Findings[min(1, len(r.Findings)):] {
			fmt.Fprintf(w, "  %s\n", terminal.Escape(finding))
		}
	}
	return nil
}

// reasonFor returns the reason for a verdict. Gossipsub has no promise to
// break, so its reason counts its losses instead.
func reasonFor(r churn.Result) string {
	if r.Mode != string(checker.Gossipsub) || r.Verdict != string(checker.OutsideModel) || r.Lost+r.Disagreements == 0 {
		return r.Reason
	}
	return fmt.Sprintf("it promises nothing; it lost %d of %d deliveries, and %d disagreed with another node's",
		r.Lost, r.Lost+r.Deliveries, r.Disagreements)
}
