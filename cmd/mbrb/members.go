package main

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/internal/base/terminal"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
)

func newMembersCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "members",
		Short: "Show or change who has a vote",
		Long: `Show the roster, and each open proposal with who is awaited.

Any member proposes a change. It takes effect once a quorum of the members has
approved it and every key that it adds is running "mbrb join". Broadcasts go on
meanwhile, and the log, cursors and tickets carry on afterwards.`,
		Example: `  mbrb members
  mbrb members add bob=12D3KooW…
  mbrb members approve "$ID" --wait`,
		Args: refuseUnknownCommand,
	}
	cmd.AddCommand(newMembersChanges()...)
	cmd.AddCommand(newMembersLogCommand())
	asJSON := jsonFlag(cmd)
	return askNode(cmd, func(ctx context.Context, client *control.Client, _ []string) error {
		members, err := client.Members(ctx)
		if err != nil {
			return err
		}
		return printTable(cmd, *asJSON, members, func(table io.Writer) { printMembers(table, members, terminal.Width(cmd.OutOrStdout())) })
	})
}

func newMembersLogCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "log",
		Short:   "List every roster so far",
		Example: "  mbrb members log\n  mbrb members log --json | jq -r '.removed[].id'",
		Args:    cobra.NoArgs,
	}
	asJSON := jsonFlag(cmd)
	return askNode(cmd, func(ctx context.Context, client *control.Client, _ []string) error {
		rosters, err := client.Rosters(ctx)
		for i := 0; i < len(rosters) && err == nil; i++ {
			r := rosters[i]
			err = printTable(cmd, *asJSON, r, func(table io.Writer) {
				if fmt.Fprintf(table, "epoch %d, %s (%.12s)\n", r.Epoch, describeSize(r), r.ID); r.Epoch == 0 {
					r.Added = r.Members
				}
				printDifference(table, r)
			})
		}
		return err
	})
}
