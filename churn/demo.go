package churn

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/live"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/runner"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
)

//go:embed demo.toml
var demoScenario []byte

// Demo starts eight processes of this program, which must be mbrb, broadcasts
// while one lies and others are frozen and killed, and shows on out who
// delivered what. Progress is as in [Options]. It leaves files only if it fails.
func Demo(ctx context.Context, out, progress io.Writer) (*Summary, error) {
	s, err := scenario.File{Path: "demo", Text: demoScenario}.Scenario()
	if err != nil {
		return nil, err
	}
	e, err := prepare(s, Options{})
	if err != nil {
		return nil, err
	}
	if e.Out, err = os.MkdirTemp("", "mbrb-demo-"); err != nil {
		return nil, err
	}

	view, screen := live.NewDemoView(out, s), live.NewScreen(progress)
	view.PrintIntro()
	o, err := e.runMode(ctx, modes.Full, io.Discard, func(p runner.Progress) { view.Watch(screen, p) })
	screen.Clear()
	if ctx.Err() != nil || err == nil && o.Report.Verdict != checker.Violated {
		err = errors.Join(err, os.RemoveAll(e.Out))
		e.Out = ""
	}
	if o == nil {
		return nil, err
	}
	view.PrintVerdict(o)
	if err == nil && e.Out != "" {
		fmt.Fprintf(out, "The nodes' logs are in %s.\n", e.Out)
	}
	summary := e.newSummary()
	summary.Finished, summary.Runs, summary.Dir = err == nil, []Result{judge(o).result}, e.Out
	return summary, err
}
