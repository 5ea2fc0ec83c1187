package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/churn"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
)

func newDemoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Watch eight real nodes broadcast through lies, freezes and kills",
		Long: `Starts eight node processes on loopback, one of which lies. They broadcast while
two are frozen, and then while two others are killed. It shows who delivered what
and when, beside the paper's promise, and cleans up.`,
		Example: "  mbrb demo",
		Args:    cobra.NoArgs,
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		out := cmd.OutOrStdout()
		if *asJSON {
			out = io.Discard
		}
		summary, err := churn.Demo(cmd.Context(), out, cmd.ErrOrStderr())
		if summary != nil && *asJSON {
			err = errors.Join(err, printJSON(cmd, summary))
		}
		if err != nil {
			return err
		}
		if run := summary.Runs[0]; run.Verdict != string(checker.Held) {
			return fmt.Errorf("the demo's verdict is %s: %s", run.Verdict, run.Reason)
		}
		fmt.Fprintln(out, "Next: `mbrb churn run silent-churn` sets the algorithm beside gossipsub.")
		return nil
	}
	return cmd
}
