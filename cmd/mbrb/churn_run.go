package main

import (
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/churn"
)

func newChurnRunCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run NAME|FILE",
		Short: "Run an experiment, and write its verdict and report",
		Long: `Runs a scenario in each mode on one schedule, and writes scenario.toml,
events.jsonl, summary.json, deliveries.csv and report.html. Exits with 1 if a
promise was violated. Ctrl-C stops the nodes and reports on what ran.`,
		Example: `  mbrb churn run silent-churn
  mbrb churn run kad -n 64 -t 5 -d 20 --backend sim --duration 1m
  mbrb churn run trace --trace hosts.avt --mode full --set churn.fault=kill`,
	}
	options, asJSON := experimentFlags(cmd), jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		summary, err := churn.Run(cmd.Context(), options(args[0]))
		return printExperiment(cmd, summary, err, *asJSON)
	}
	return cmd
}

func newChurnSweepCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "sweep NAME|FILE --vary KEY=VALUES...",
		Short: "Run a scenario over a grid of settings",
		Long: `Runs a scenario at every combination of the varied keys, and plots the results
against each of them. To resume a sweep that was interrupted, repeat its command.`,
		Example: `  mbrb churn sweep at-the-bound --backend sim --mode paper --vary t=0..2 --vary d=0..4
  mbrb churn sweep silent-churn --vary churn.fault=pause,kill --repeat 3`,
	}
	var grid churn.Grid
	options, asJSON := experimentFlags(cmd), jsonFlag(cmd)
	cmd.Flags().StringArrayVar(&grid.Vary, "vary", nil, "an axis, as `KEY=VALUES`: d=0,1,2 or d=0..2 (repeatable)")
	cmd.Flags().IntVar(&grid.Repeat, "repeat", 1, "run each point `R` times, with successive seeds")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		summary, err := churn.Sweep(cmd.Context(), options(args[0]), grid)
		return printExperiment(cmd, summary, err, *asJSON)
	}
	return cmd
}

// experimentFlags adds what run and sweep share. Most stand for the scenario's
// key of the same name.
func experimentFlags(cmd *cobra.Command) func(scenario string) churn.Options {
	cmd.Args, cmd.ValidArgsFunction = cobra.ExactArgs(1), completeScenario
	var options churn.Options
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.IntP("n", "n", 0, "members (default: the scenario's, as for the next five)")
	flags.IntP("t", "t", 0, "Byzantine members that the swarm bears")
	flags.IntP("d", "d", 0, "lost copies of each broadcast that the swarm bears")
	modeNames := flags.StringSlice("mode", nil, "`M` is paper, full, gossipsub or bracha (repeatable)")
	flags.Uint64("seed", 0, "the seed `S` of the schedule")
	durationFlag(flags, new(time.Duration), "duration", 0, "the length `D` of the schedule, such as 30s")
	flags.String("trace", "", "the availability trace to replay, an .avt, a table or an event log in a `FILE`")
	set := flags.StringArray("set", nil, "override any key of the scenario, as `KEY=VALUE` (repeatable)")
	flags.StringVar(&options.Backend, "backend", "", "`B` is process (the default), netns (needs root on Linux) or sim")
	flags.StringVar(&options.Out, "out", "", "a new or empty `DIR` for the results (default: named after the scenario)")

	return func(scenario string) churn.Options {
		options.Scenario, options.Progress, options.Set = scenario, cmd.ErrOrStderr(), *set
		for _, name := range []string{"n", "t", "d", "seed", "duration", "trace"} {
			if flags.Changed(name) {
				options.Set = append(options.Set, name+"="+flags.Lookup(name).Value.String())
			}
		}
		if flags.Changed("mode") {
			options.Set = append(options.Set, "modes="+strings.Join(*modeNames, ","))
		}
		return options
	}
}
