package main

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"runtime/debug"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/mbrb-p2p/go-mbrb/internal/base/terminal"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults/adversary"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/sim"
)

func newSimCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "sim -n N -t T -d D [flags]",
		Short: "Run the protocol against liars and lost messages, in virtual time",
		Long: `Run the protocol against liars and lost messages, in virtual time.

One run is drawn step by step; many are summed up. The same flags always give
the same run. Settings past n > 3t + 2d are accepted, to show what fails there.
The exit status is 1 if a promise was broken.`,
		Example: `  mbrb sim -n 8 -t 1 -d 2 --adversary greedy --byzantine equivocate
  mbrb sim -n 7 -t 1 -d 2      # past the bound: it stalls
  mbrb sim --mix --runs 1000   # every kind of fault, drawn from the seeds`,
		Args: cobra.NoArgs,
	}
	scenario := scenarioFlags(cmd)
	var ofScenario []string
	cmd.Flags().VisitAll(func(flag *pflag.Flag) { ofScenario = append(ofScenario, flag.Name) })
	mix := cmd.Flags().Bool("mix", false, "draw all of the settings from each seed")
	seed := cmd.Flags().Uint64("seed", 1, "the first run's seed, `S`")
	runs := cmd.Flags().Int("runs", 1, "make `R` runs, with one seed after another")
	asJSON := jsonFlag(cmd)

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		for _, name := range ofScenario {
			if *mix && name != "changes" && cmd.Flags().Changed(name) {
				return badInputf("--mix chooses --%s itself; leave one of them out", name)
			}
		}
		switch {
		case *runs < 1:
			return badInputf("--runs is %d; ask for at least 1", *runs)
		case *mix:
			changes := scenario(*seed).Changes
			if changes < 0 || changes > sim.MaxChanges {
				return badInputf("--changes is %d; a run has 0 to %d", changes, sim.MaxChanges)
			}
			return simulate(cmd, func(seed uint64) sim.Scenario { return sim.MixChanges(seed, changes) }, *seed, *runs, *asJSON)
		case !cmd.Flags().Changed("n"):
			return badInputf("the swarm has no size; give -n, or --mix")
		}
		if err := scenario(*seed).Validate(); err != nil {
			return badInput(err)
		}
		return simulate(cmd, scenario, *seed, *runs, *asJSON)
	}
	return cmd
}

func scenarioFlags(cmd *cobra.Command) func(seed uint64) sim.Scenario {
	var s sim.Scenario
	params, flags := paramsFlags(cmd), cmd.Flags()
	flags.StringVar((*string)(&s.Adversary), "adversary", string(adversary.Isolate), fmt.Sprintf("who loses d copies of each broadcast: `A` is none or one of %v", adversary.Names()))
	strategies := flags.StringSlice("byzantine", []string{string(byzantine.Silent)}, fmt.Sprintf("what the liars do: `B` is none, or a list from %v", slices.Concat(byzantine.Names(), byzantine.ChangeNames())))
	flags.IntVar(&s.Liars, "liars", 0, "`K` members lie (default t)")
	flags.StringVar((*string)(&s.Mode), "mode", string(modes.Paper), "`M` is paper, full, or mixed for members of both")
	flags.IntVar(&s.Senders, "senders", 1, "`K` members take turns to broadcast")
	flags.IntVar(&s.Messages, "messages", 1, "broadcast `K` messages in all")
	flags.IntVar(&s.Size, "size", sim.DefaultSize, "a message has this many `BYTES`")
	flags.BoolVar(&s.Async, "async", false, "delay, reorder and repeat frames, instead of lock-step rounds")
	flags.IntVar(&s.Crashes, "crashes", 0, "cut a correct member's power `K` times")
	flags.BoolVar(&s.DropFast, "drop-fast", false, "lose every frame but the paper's BUNDLEs")
	flags.Uint64Var(&s.Retain, "retain", 0, "keep only this many `BYTES` of each sender")
	flags.BoolVar(&s.Heal, "heal", false, "stop the losses after the load; full mode then owes everything")
	flags.IntVar(&s.Later, "later", 0, "each sender broadcasts `K` more messages after the healing")
	flags.IntVar(&s.MaxSize, "max-size", 0, "give some messages other sizes, up to this many `BYTES`")
	durationFlag(flags, &s.Pace, "pace", 0, "leave this `TIME` between messages (default 100ms)")
	flags.IntVar(&s.Full, "full", 0, "in mixed mode, the first `K` members use full mode (default every second one)")
	flags.IntVar(&s.Observers, "observers", 0, "add `K` observers")
	flags.IntVar(&s.Bandwidth, "bandwidth", 0, "a link carries this many `BYTES` a second each way")
	flags.IntVar(&s.Queue, "queue", 0, "a link with a bandwidth drops frames while this many `BYTES` wait (default 16 MiB)")
	flags.IntVar(&s.Pauses, "pauses", 0, "freeze a correct node `K` times")
	flags.IntVar(&s.Cuts, "cuts", 0, "cut the network in two `K` times")
	flags.IntVar(&s.Restores, "restores", 0, "member 0 loses its store, or goes back to a backup, `K` times")
	durationFlag(flags, &s.RetainAge, "retain-age", 0, "keep messages only for this `TIME`")
	flags.BoolVar(&s.Uneven, "uneven", false, "give each node its own retention, from half of the one given to all")
	flags.StringVar((*string)(&s.Order), "order", "", "`O` is sender or arrival (default sender in full mode with --heal)")
	flags.BoolVar(&s.Fickle, "fickle", false, "every second node changes its order at each restart")
	flags.IntVar(&s.Pieces, "pieces", 0, "cut values into pieces and shards of this many `BYTES` (default 16 KiB, and only with --bandwidth)")
	flags.BoolVar(&s.DropShards, "drop-shards", false, "lose every shard")
	flags.BoolVar(&s.Tight, "tight", false, "lower the bounds on memory and work to about a message each")
	flags.IntVar(&s.Changes, "changes", 0, "change the members `K` times; with --mix, 1 to K times in every run")
	flags.IntVar(&s.Spares, "spares", 0, "add `K` observers that a change may make members")
	flags.BoolVar(&s.Validator, "validator", false, "correct members run a validator, which half of the liars' messages fail")
	flags.BoolVar(&s.Keys, "keys", false, "users give each message a key, and retry them all after a crash")
	flags.IntVar(&s.Interventions, "interventions", 0, "member 0's user drops or sends what is in its outbox `K` times")

	return func(seed uint64) sim.Scenario {
		s := s
		s.Params, s.Seed = *params, seed
		if len(*strategies) == 1 && (*strategies)[0] == "none" {
			return s
		}
		if !flags.Changed("liars") {
			s.Liars = params.T
		}
		for _, name := range *strategies {
			s.Strategies = append(s.Strategies, byzantine.Strategy(name))
		}
		return s
	}
}

func simulate(cmd *cobra.Command, scenario func(uint64) sim.Scenario, seed uint64, runs int, asJSON bool) error {
	var summary sim.Summary
	out := cmd.OutOrStdout()
	if runs == 1 && !asJSON {
		result, err := scenario(seed).Run(cmd.Context(), out)
		if err != nil {
			return err
		}
		summary.Add(scenario(seed), result)
		fmt.Fprintln(out)
	} else if err := sweep(cmd, scenario, seed, runs, &summary); err != nil {
		return err
	}

	err := printTable(cmd, asJSON, summary, func(table io.Writer) { printSimSummary(table, summary) })
	if summary.Verdict == checker.Violated {
		return errors.Join(err, fmt.Errorf("%s; replay it with `%s`", summary.Reason, summary.Replay))
	}
	return err
}

func sweep(cmd *cobra.Command, scenario func(uint64) sim.Scenario, seed uint64, runs int, summary *sim.Summary) error {
	// Runs make much garbage and keep little, so the default pace of collection
	// would take a third of the time.
	defer debug.SetGCPercent(debug.SetGCPercent(400))
	progress := io.Discard
	if terminal.CanRedraw(cmd.ErrOrStderr()) {
		progress = cmd.ErrOrStderr()
	}
	defer fmt.Fprint(progress, "\r\x1b[K")
	return sim.Sweep(cmd.Context(), seed, runs, scenario, func(s sim.Scenario, result sim.Result) {
		if summary.Add(s, result); summary.Runs%100 == 0 {
			fmt.Fprintf(progress, "\r%d of %d runs, %d violated", summary.Runs, runs, summary.Violated)
		}
	})
}

func printSimSummary(table io.Writer, s sim.Summary) {
	if s.Runs > 1 {
		fmt.Fprintf(table, "runs\t%d: %d held, %d outside the model, %d violated\n", s.Runs, s.Held, s.OutsideModel, s.Violated)
		for _, cause := range slices.Sorted(maps.Keys(s.OutsideBy)) {
			fmt.Fprintf(table, "outside\t%d: %s\n", s.OutsideBy[cause], cause)
		}
	}
	fmt.Fprintf(table, "verdict\t%s: %s\n", s.Verdict, s.Reason)
	for _, finding := range s.Findings {
		fmt.Fprintf(table, "fails\t%s\n", finding)
	}
	fmt.Fprintf(table, "deliverers\tat least %d, of c=%d\n", s.MinDeliverers, s.C)
	if s.MaxSteps > 0 {
		fmt.Fprintf(table, "steps\tat most %d, until c − d had delivered\n", s.MaxSteps)
	}
	fmt.Fprintf(table, "messages\tat most %d for a broadcast\n", s.MaxMessages)
	if s.Verdict != checker.Held {
		fmt.Fprintf(table, "replay\t%s\n", s.Replay)
	}
}
