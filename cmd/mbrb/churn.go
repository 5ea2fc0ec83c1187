package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/churn"
	"github.com/mbrb-p2p/go-mbrb/internal/base/terminal"
)

func newChurnCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "churn",
		Short: "Run nodes through churn, and judge the result against the paper's promise",
		Example: `  mbrb churn list
  mbrb churn run silent-churn`,
	}
	cmd.AddCommand(newChurnListCommand(), newChurnShowCommand(), newChurnRunCommand(), newChurnSweepCommand(), newChurnCheckCommand())
	return cmd
}

func newChurnListCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List the built-in scenarios", Example: "  mbrb churn list", Args: cobra.NoArgs}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		builtins, err := churn.List()
		if err != nil {
			return err
		}
		return printTable(cmd, *asJSON, builtins, func(table io.Writer) {
			fmt.Fprintln(table, "NAME\tN\tT\tD\tABOUT")
			for _, b := range builtins {
				fmt.Fprintf(table, "%s\t%d\t%d\t%d\t%s\n", b.Name, b.N, b.T, b.D, b.About)
			}
		})
	}
	return cmd
}

func newChurnShowCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:               "show NAME",
		Short:             "Print a built-in scenario as a TOML file to edit",
		Example:           "  mbrb churn show kad > mine.toml",
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: completeScenario,
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		builtin, err := churn.Show(args[0])
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(cmd, builtin)
		}
		_, err = fmt.Fprint(cmd.OutOrStdout(), builtin.TOML)
		return err
	}
	return cmd
}

func newChurnCheckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "check DIR",
		Short:   "Judge a recorded run again, and refuse one that was cut short or altered",
		Example: "  mbrb churn run partition --out results\n  mbrb churn check results",
		Args:    cobra.ExactArgs(1),
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		summary, err := churn.Check(args[0])
		for i := 0; summary != nil && i < len(summary.Notes); i++ {
			notef(cmd, "Note: %s.", terminal.Escape(summary.Notes[i]))
		}
		return printExperiment(cmd, summary, err, *asJSON)
	}
	return cmd
}

func completeScenario(_ *cobra.Command, args []string, _ string) (names []cobra.Completion, _ cobra.ShellCompDirective) {
	if builtins, err := churn.List(); err == nil && len(args) == 0 {
		for _, b := range builtins {
			names = append(names, cobra.CompletionWithDesc(b.Name, b.About))
		}
	}
	return names, cobra.ShellCompDirectiveDefault
}
