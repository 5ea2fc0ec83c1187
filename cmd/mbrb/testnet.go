package main

import (
	"errors"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/testnet"
)

const defaultTestnetDir = ".mbrb-testnet"

func newTestnetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "testnet",
		Short: "Run a swarm of real nodes on this machine, and disturb it by hand",
		Example: `  mbrb testnet up -n 4
  mbrb testnet pause 4
  mbrb testnet exec 1 -- broadcast hello
  mbrb testnet resume 4
  mbrb testnet exec 4 -- listen --from 1 --count 1
  mbrb testnet down`,
	}
	cmd.PersistentFlags().String("dir", defaultTestnetDir, "the `DIR` of the testnet's homes and swarm file")
	cmd.AddCommand(newTestnetUpCommand(), newTestnetStatusCommand(), newTestnetLogsCommand(), newTestnetExecCommand())
	cmd.AddCommand(newTestnetFaultCommands()...)
	cmd.AddCommand(newTestnetChangeCommand(), newTestnetDownCommand(), newTestnetExportCommand(), newTestnetNodeCommand())
	return cmd
}

func newTestnetDownCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "down",
		Short:   "End the nodes, and delete the files that the testnet made",
		Example: "  mbrb testnet down --dir /tmp/net",
		Args:    cobra.NoArgs,
		RunE: onTestnet(func(cmd *cobra.Command, net *testnet.Net, _ []string) error {
			if err := net.Down(); err != nil {
				return err
			}
			notef(cmd, "The testnet is down.")
			return nil
		}),
	}
}

// newTestnetNodeCommand is what a testnet runs in each of its processes.
func newTestnetNodeCommand() *cobra.Command {
	return &cobra.Command{
		Use:         "node K",
		Hidden:      true,
		Args:        cobra.ExactArgs(1),
		Annotations: nodeLogs,
		RunE: func(cmd *cobra.Command, args []string) error {
			members, err := parseNodes(args, mbrb.MaxMembers)
			if err != nil {
				return err
			}
			return testnet.Serve(cmd.Context(), testnetDir(cmd), members[0])
		},
	}
}

func testnetDir(cmd *cobra.Command) string { return cmd.Flag("dir").Value.String() }

// onTestnet runs a command on the testnet that --dir names.
func onTestnet(run func(*cobra.Command, *testnet.Net, []string) error) runFunc {
	return func(cmd *cobra.Command, args []string) error {
		net, err := testnet.Open(testnetDir(cmd))
		if err == nil {
			err = run(cmd, net, args)
		}
		return markTestnetInput(err)
	}
}

func markTestnetInput(err error) error {
	if errors.Is(err, testnet.ErrInput) {
		return badInput(err)
	}
	return err
}

// parseNodes reads nodes of a testnet of n as "3", "node3" or "1,3".
func parseNodes(args []string, n int) ([]mbrb.Member, error) {
	var members []mbrb.Member
	for _, arg := range args {
		for word := range strings.SplitSeq(arg, ",") {
			number, err := strconv.Atoi(strings.TrimPrefix(strings.TrimSpace(word), "node"))
			if err != nil || number < 1 || number > n {
				return nil, badInputf("there is no node %q; give a number from 1 to %d", word, n)
			}
			members = append(members, mbrb.Member(number-1))
		}
	}
	return members, nil
}

// oneNode returns the node that arg names.
func oneNode(net *testnet.Net, arg string) (testnet.Node, error) {
	nodes := net.Nodes()
	members, err := parseNodes([]string{arg}, len(nodes))
	if err != nil {
		return testnet.Node{}, err
	}
	if len(members) > 1 {
		return testnet.Node{}, badInputf("%q names several nodes; give one", arg)
	}
	return nodes[members[0]], nil
}

// testnetInvocation is how a hint begins a command on the same testnet.
func testnetInvocation(cmd *cobra.Command) string {
	if dir := testnetDir(cmd); dir != defaultTestnetDir {
		return "mbrb testnet --dir " + strconv.Quote(dir)
	}
	return "mbrb testnet"
}
