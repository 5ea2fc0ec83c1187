package main

import (
	"context"
	"slices"

	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/testnet"
)

// disturbance is what a command does to the nodes that it is given.
type disturbance func(context.Context, *testnet.Net, []mbrb.Member) error

func newTestnetFaultCommands() []*cobra.Command {
	return []*cobra.Command{
		newDisturbCommand("pause", "Freeze nodes; their connections stay open",
			func(_ context.Context, net *testnet.Net, nodes []mbrb.Member) error { return net.Pause(nodes...) }),
		newDisturbCommand("resume", "Let paused nodes go on",
			func(_ context.Context, net *testnet.Net, nodes []mbrb.Member) error { return net.Resume(nodes...) }),
		newDisturbCommand("kill", "End nodes as kill -9 does",
			func(_ context.Context, net *testnet.Net, nodes []mbrb.Member) error { return net.Kill(nodes...) }),
		newDisturbCommand("start", "Start killed nodes again, with their logs",
			func(ctx context.Context, net *testnet.Net, nodes []mbrb.Member) error {
				return net.Start(ctx, nodes...)
			}),
		newBlackholeCommand(),
		newDisturbCommand("disconnect", "Close nodes' connections and refuse new ones, until heal",
			addTo(func(f *testnet.Faults) *[]mbrb.Member { return &f.Disconnected })),
		newPartitionCommand(),
		newHealCommand(),
	}
}

func newDisturbCommand(name, short string, disturb disturbance) *cobra.Command {
	return &cobra.Command{
		Use:     name + " K...",
		Short:   short,
		Example: "  mbrb testnet " + name + " 2 3",
		Args:    needArgs(1, -1, "a node's number"),
		RunE: onTestnet(func(cmd *cobra.Command, net *testnet.Net, args []string) error {
			nodes, err := parseNodes(args, len(net.Nodes()))
			if err != nil {
				return err
			}
			if err := disturb(cmd.Context(), net, nodes); err != nil {
				return err
			}
			return noteDisturbed(cmd, net)
		}),
	}
}

// addTo adds the nodes to one of the lists of faults.
func addTo(list func(*testnet.Faults) *[]mbrb.Member) disturbance {
	return func(ctx context.Context, net *testnet.Net, nodes []mbrb.Member) error {
		return net.ChangeFaults(ctx, func(f *testnet.Faults) {
			*list(f) = slices.Compact(slices.Sorted(slices.Values(append(*list(f), nodes...))))
		})
	}
}

func newBlackholeCommand() *cobra.Command {
	var inputOnly bool
	cmd := newDisturbCommand("blackhole", "Make nodes' traffic vanish without closing anything, until heal",
		addTo(func(f *testnet.Faults) *[]mbrb.Member {
			if inputOnly {
				return &f.Deaf
			}
			return &f.Blackholed
		}))
	cmd.Flags().BoolVar(&inputOnly, "input", false, "lose only the messages sent to them")
	return cmd
}

func newPartitionCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "partition GROUP...",
		Short:   "Make traffic between groups of nodes vanish, until heal",
		Long:    "Make traffic between groups of nodes vanish, until heal.\nNodes that are left out form one more group. It replaces an earlier partition.",
		Example: "  mbrb testnet partition 1,2 3,4",
		Args:    needArgs(1, -1, "a group such as 1,2"),
		RunE: onTestnet(func(cmd *cobra.Command, net *testnet.Net, args []string) (err error) {
			groups := make([][]mbrb.Member, len(args))
			for i := range args {
				if groups[i], err = parseNodes(args[i:i+1], len(net.Nodes())); err != nil {
					return err
				}
			}
			if err := net.ChangeFaults(cmd.Context(), func(f *testnet.Faults) { f.Partition = groups }); err != nil {
				return err
			}
			return noteDisturbed(cmd, net)
		}),
	}
}

func newHealCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "heal",
		Short:   "Lift every blackhole, disconnection and partition",
		Long:    "Lift every blackhole, disconnection and partition.\nPaused and killed nodes stay so until resume or start.",
		Example: "  mbrb testnet heal",
		Args:    cobra.NoArgs,
		RunE: onTestnet(func(cmd *cobra.Command, net *testnet.Net, _ []string) error {
			if err := net.SetFaults(cmd.Context(), testnet.Faults{}); err != nil {
				return err
			}
			return noteDisturbed(cmd, net)
		}),
	}
}
