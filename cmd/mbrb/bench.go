package main

import (
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/internal/base/bitrate"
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
	Uplink  bitrate.Rate   `json:"uplink_bits_per_s,omitzero"`
	Runs    int            `json:"runs"`
	Results []bench.Result `json:"results"`
}

func newBenchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bench [-n N] [--size S]",
		Short: "Measure throughput and latency beside gossipsub",
		Long: `Measure mbrb in both modes beside signed gossipsub, gossipsub given mbrb's
batches, and bare streams. Nodes talk over loopback TCP, with their stores in the
temporary folder. For throughput they all run in this process, and for idle
latency each runs in its own. A message counts once every correct node has
delivered it with the right content.

Bandwidth on loopback is free. --uplink caps each node's upload, as on a real
network.`,
		Example: "  mbrb bench\n  mbrb bench -n 16 --senders all --system mbrb,gossipsub --runs 5 --json\n  mbrb bench -n 16 --uplink 50mbit --system mbrb,gossipsub-batched",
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
	durationFlag(flags, &c.Duration, "duration", 3*time.Second, "load each system for this long")
	durationFlag(flags, &c.LinkDelay, "link-delay", 0, "delay every link by this much, each way")
	uplink := flags.String("uplink", "", "cap each node's upload at this `RATE`, such as 50mbit")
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
		if flags.Changed("uplink") {
			if c.Uplink, err = bitrate.Parse(*uplink); err != nil {
				return badInputf("--uplink: %w", err)
			}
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
		report := benchReport{c.Params.N, c.Params.T, c.Size, *senders, c.Uplink, c.Runs, results}
		return printTable(cmd, *asJSON, report, report.print)
	}
	return cmd
}

func runBench(cmd *cobra.Command, c bench.Config) ([]bench.Result, error) {
	stderr := cmd.ErrOrStderr()
	live := terminal.CanRedraw(stderr)
	if live {
		defer fmt.Fprint(stderr, "\r\x1b[K")
	}
	c.Progress = func(run int, system string, phase bench.Phase) {
		if live {
			fmt.Fprintf(stderr, "\r\x1b[Krun %d of %d, %s: %s", run, c.Runs, system, phase)
		} else if phase == bench.Idle {
			notef(cmd, "run %d of %d: measuring %s", run, c.Runs, system)
		}
	}
	return bench.Run(cmd.Context(), c)
}

func (report benchReport) print(table io.Writer) {
	var uplink, uplinkColumns string
	if report.Uplink > 0 {
		uplink, uplinkColumns = fmt.Sprintf(", uplinks of %v", report.Uplink), "\t× floor\tcopies"
	}
	fmt.Fprintf(table, "n=%d, t=%d, messages of %s, senders: %s%s, median of %s\n\n",
		report.N, report.T, formatSize(uint64(report.Size)), report.Senders, uplink, plural(report.Runs, "run"))
	fmt.Fprintf(table, "system\tmessages/s%s\tidle p50/p99 ms\tloaded p50/p99 ms\tbytes/msg\tCPU µs/msg\tMB/node\n", uplinkColumns)
	for _, r := range report.Results {
		fmt.Fprintf(table, "%s\t%s", r.System, formatPace(r.MessagesPerSecond))
		if report.Uplink > 0 {
			fmt.Fprintf(table, "\t%.2f\t%.2f", r.FloorMultiple, r.MostUploaded)
		}
		fmt.Fprintf(table, "\t%.2f / %.2f\t%.0f / %.0f\t%.0f\t%.1f\t%.0f\n",
			r.P50, r.P99, r.LoadedP50, r.LoadedP99, r.BytesPerMessage, r.CPUPerMessage, r.MemoryPerNode)
	}
	fmt.Fprintln(table, "\nBytes and CPU are of all nodes together.")
	if report.Uplink > 0 {
		report.explainUplink(table)
	}
	for _, r := range report.Results {
		if r.Backstop+r.Repaired > 0 {
			fmt.Fprintf(table, "%s left its fast path: %.0f BUNDLEs from the backstop, %.0f slots repaired.\n", r.System, r.Backstop, r.Repaired)
		}
	}
}

func (report benchReport) explainUplink(table io.Writer) {
	if report.Senders == "all" {
		fmt.Fprintln(table, "The floor is the time for each sender to upload a copy of its payload for each of the others.")
	} else {
		fmt.Fprintln(table, "The floor is the time for one copy of the payload to leave the sender.")
	}
	fmt.Fprintln(table, "Copies are the most that any node uploaded, with headers, over one sender's payload.")
	for _, r := range report.Results {
		if r.FloodPublish == nil {
			continue
		}
		setting := "without"
		if *r.FloodPublish {
			setting = "with"
		}
		fmt.Fprintf(table, "%s is shown %s flood publishing, the faster of its two settings.\n", r.System, setting)
	}
}

// formatPace keeps the fraction of a few large messages a second.
func formatPace(perSecond float64) string {
	if perSecond < 10 {
		return fmt.Sprintf("%.2f", perSecond)
	}
	return fmt.Sprintf("%.0f", perSecond)
}
