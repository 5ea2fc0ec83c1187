package main

import (
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/internal/base/terminal"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/bench"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
)

// benchReport is what bench prints.
type benchReport struct {
	N       int            `json:"n"`
	T       int            `json:"t"`
	Size    int            `json:"size"`
	Senders string         `json:"senders"`
	Runs    int            `json:"runs"`
	Results []bench.Result `json:"results"`
}

func newBenchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bench [-n N] [--size S]",
		Short: "Measure throughput and latency beside gossipsub",
		Long: `Measure mbrb in both modes beside signed gossipsub, gossipsub given mbrb's
batches, and bare streams. All nodes run in this process, over loopback TCP, with
their stores in the temporary folder. A message counts once every correct node
has delivered it with the right content.`,
		Example: "  mbrb bench\n  mbrb bench -n 16 --senders all --system mbrb,gossipsub --runs 5 --json",
		Args:    cobra.NoArgs,
	}
	var c bench.Config
	flags := cmd.Flags()
	flags.IntVarP(&c.Params.N, "members", "n", 4, "run `N` nodes")
	flags.IntVarP(&c.Params.T, "byzantine-limit", "t", 0, "up to `T` members may lie (default the most that n allows)")
	size := flags.String("size", "256", "each message has this `SIZE`, such as 256 or 1MiB")
	senders := flags.String("senders", "one", "`WHO` broadcasts: one or all")
	systems := flags.StringSlice("system", nil, fmt.Sprintf("measure only these `SYSTEMS` of %v", bench.Systems()))
	faulty := flags.String("faulty", "", "t members of mbrb follow this `STRATEGY`: silent or forge")
	flags.DurationVar(&c.Duration, "duration", 3*time.Second, "load each system for this long")
	flags.DurationVar(&c.LinkDelay, "link-delay", 0, "delay every link by this much, each way")
	flags.IntVar(&c.Runs, "runs", 1, "report the median of `R` runs")
	asJSON := jsonFlag(cmd)

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		bytes, err := parseSize(*size)
		if err != nil {
			return badInputf("--size: %w", err)
		}
		if *senders != "one" && *senders != "all" {
			return badInputf("--senders is one or all, not %q", *senders)
		}
		if !flags.Changed("byzantine-limit") {
			c.Params.T = (c.Params.N - 1) / 3
		}
		c.Size, c.AllSenders, c.Faulty = int(min(bytes, 1<<30)), *senders == "all", byzantine.Strategy(*faulty)
		for _, name := range *systems {
			c.Systems = append(c.Systems, bench.System(name))
		}
		if c.Systems == nil {
			c.Systems = bench.Systems()
		}
		if err := c.Validate(); err != nil {
			return badInput(err)
		}
		results, err := runBench(cmd, c)
		if err != nil {
			return err
		}
		report := benchReport{c.Params.N, c.Params.T, c.Size, *senders, c.Runs, results}
		return printTable(cmd, *asJSON, report, report.print)
	}
	return cmd
}

func runBench(cmd *cobra.Command, c bench.Config) ([]bench.Result, error) {
	stderr := cmd.ErrOrStderr()
	live := terminal.IsTerminal(stderr)
	if live {
		defer fmt.Fprint(stderr, "\r\x1b[K")
	}
	c.Progress = func(run int, system bench.System, phase bench.Phase) {
		if live {
			fmt.Fprintf(stderr, "\r\x1b[Krun %d of %d, %s: %s", run, c.Runs, system, phase)
		} else if phase == bench.Starting {
			notef(cmd, "run %d of %d: measuring %s", run, c.Runs, system)
		}
	}
	return bench.Run(cmd.Context(), c)
}

func (report benchReport) print(table io.Writer) {
	fmt.Fprintf(table, "n=%d, t=%d, messages of %s, senders: %s, median of %s\n\n",
		report.N, report.T, formatSize(uint64(report.Size)), report.Senders, plural(report.Runs, "run"))
	fmt.Fprintln(table, "system\tmessages/s\tidle p50/p99 ms\tloaded p50/p99 ms\tbytes/msg\tCPU µs/msg\tMB/node")
	for _, r := range report.Results {
		fmt.Fprintf(table, "%s\t%.0f\t%.2f / %.2f\t%.0f / %.0f\t%.0f\t%.1f\t%.0f\n", r.System, r.MessagesPerSecond,
			r.P50, r.P99, r.LoadedP50, r.LoadedP99, r.BytesPerMessage, r.CPUPerMessage, r.MemoryPerNode)
	}
	fmt.Fprintln(table, "\nBytes and CPU are of all nodes together.")
	for _, r := range report.Results {
		if r.Backstop+r.Repaired > 0 {
			fmt.Fprintf(table, "%s left its fast path: %.0f BUNDLEs from the backstop, %.0f slots repaired.\n", r.System, r.Backstop, r.Repaired)
		}
	}
}
