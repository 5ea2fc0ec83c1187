package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
	"github.com/mbrb-p2p/go-mbrb/testnet"
)

func newTestnetExecCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "exec K -- ARGS",
		Short: "Run an mbrb command in a node's home",
		Example: `  mbrb testnet exec 1 -- broadcast hello
  mbrb testnet exec 2 -- listen --from 1 --json`,
		Args: needArgs(2, -1, "a node's number, or the command after --,"),
		RunE: onTestnet(func(cmd *cobra.Command, net *testnet.Net, args []string) error {
			node, err := oneNode(net, args[0])
			if err != nil {
				return err
			}
			if node.State == testnet.Paused {
				notef(cmd, "%s is paused, and answers once `%s resume %d` is run.", node.Name, testnetInvocation(cmd), node.Member+1)
			}
			// In this process, so that pipes, signals and the exit status are the command's own.
			err = runCommandLine(cmd.Context(), newRoot(), slices.Concat([]string{"--home", node.Home}, args[1:]))
			if errors.Is(err, control.ErrNoNode) {
				return fmt.Errorf("%s is not running; `%s start %d` brings it back", node.Name, testnetInvocation(cmd), node.Member+1)
			}
			return err
		}),
	}
	cmd.SetFlagErrorFunc(func(_ *cobra.Command, err error) error {
		return fmt.Errorf("%w; put -- before the node's command", err)
	})
	return cmd
}

func newTestnetLogsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "logs K",
		Short:   "Print a node's log, of all its runs",
		Example: "  mbrb testnet logs 3 --follow",
		Args:    needArgs(1, 1, "a node's number"),
	}
	follow := cmd.Flags().BoolP("follow", "f", false, "go on printing as the log grows")
	cmd.RunE = onTestnet(func(cmd *cobra.Command, net *testnet.Net, args []string) error {
		node, err := oneNode(net, args[0])
		if err != nil {
			return err
		}
		log, err := os.Open(node.Log)
		if err != nil {
			return err
		}
		defer log.Close()
		for {
			// A node escapes what it logs, so this is safe for a terminal.
			if _, err := io.Copy(cmd.OutOrStdout(), log); err != nil || !*follow {
				return err
			}
			if !wait.Sleep(cmd.Context(), logPollInterval) {
				return nil
			}
		}
	})
	return cmd
}
