package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
)

func newInviteCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "invite",
		Short: "Print a one-line ticket for join",
		Long: `Print a one-line ticket for "mbrb join". It pins the swarm's ID and roster, and
carries addresses, from which the joiner fetches the swarm file. It grants no vote:
a key that is not a member joins as an observer, until "mbrb members add".`,
		Example: `  mbrb invite
  mbrb --home guest join "$(mbrb invite)"`,
		Args: cobra.NoArgs,
	}
	asJSON := jsonFlag(cmd)
	return askNode(cmd, func(ctx context.Context, client *control.Client, _ []string) error {
		invitation, err := client.Invite(ctx)
		if err != nil {
			return err
		}
		if invitation.LocalOnly {
			notef(cmd, "The ticket has only loopback addresses, so it works on this machine alone; see join's --listen and --announce.")
		}
		if invitation.MembersOnly {
			notef(cmd, "This node admits members only, so it turns a key away until `mbrb members add` has proposed it.")
		}
		return printLine(cmd, *asJSON, invitation, invitation.Ticket)
	})
}
