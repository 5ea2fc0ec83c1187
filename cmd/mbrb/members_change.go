package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/base/terminal"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

const proposingHelp = `

It proposes the roster, approves it, and prints the proposal's ID for the other
members' "mbrb members approve". Left out, t and d follow the rule of "mbrb swarm
new", except that a lower t needs -t.`

func newMembersChanges() []*cobra.Command {
	return []*cobra.Command{
		proposing(&cobra.Command{
			Use: "add MEMBER...", Short: "Propose that keys get a vote", Args: needArgs(1, -1, "the MEMBER"),
			Long: `Propose that keys get a vote. A member is an optional name=, then what "mbrb id"
prints on its node, which must be running "mbrb join" before the change can take effect.`,
			Example: "  mbrb members add bob=$BOB carol=$CAROL dave=$DAVE",
		}, func(args []string) control.Change { return control.Change{Add: args} }),
		proposing(&cobra.Command{
			Use: "remove WHO...", Short: "Propose that members lose their vote", Args: needArgs(1, -1, "WHO to remove"),
			Long:    "Propose that members, given by name or peer ID, lose their vote.",
			Example: "  mbrb members remove dave -t 0",
		}, func(args []string) control.Change { return control.Change{Remove: args} }),
		proposing(&cobra.Command{
			Use: "replace WHO MEMBER", Short: "Propose another key in a member's place", Args: needArgs(2, 2, "WHO to replace, or the new MEMBER,"),
			Long: `Propose another key in a member's place, as when its key was lost or stolen. The
new key takes over the name unless it is given one, and is a new sender.`,
			Example: "  mbrb members replace dave $NEW",
		}, func(args []string) control.Change {
			return control.Change{Replace: []control.Replacement{{Who: args[0], With: args[1]}}}
		}),
		proposing(&cobra.Command{
			Use: "set", Short: "Propose another t or d", Args: cobra.NoArgs,
			Long: "Propose another t or d for the same members.", Example: "  mbrb members set -t 2 -d 0",
		}, func([]string) control.Change { return control.Change{} }),
		approving(&cobra.Command{
			Use: "approve ID", Short: "Add this member's approval to a proposal",
			Long:    `Add this member's approval to a proposal that "mbrb members" shows.`,
			Example: `  mbrb members approve "$ID" --wait`,
		}, (*control.Client).Approve),
		approving(&cobra.Command{
			Use: "retry ID", Short: "Start a new round for a proposal, after approvals have split",
			Long: `Start a new round for a proposal. A member approves one proposal in a round, so
rivals can split the approvals. Those who approved a rival then approve this one,
before or after any one member retries it.`,
			Example: `  mbrb members retry "$ID"`,
		}, (*control.Client).Retry),
	}
}

func proposing(cmd *cobra.Command, change func(args []string) control.Change) *cobra.Command {
	cmd.Long += proposingHelp
	limits := addFaultLimitFlags(cmd)
	return givingWord(cmd, func(ctx context.Context, client *control.Client, args []string) (p2p.Proposal, error) {
		c := change(args)
		c.T, c.D = limits()
		return client.Propose(ctx, c)
	})
}

func approving(cmd *cobra.Command, word func(*control.Client, context.Context, identity.RosterID) (p2p.Proposal, error)) *cobra.Command {
	cmd.Args = needArgs(1, 1, "the proposal's ID")
	return givingWord(cmd, func(ctx context.Context, client *control.Client, args []string) (p2p.Proposal, error) {
		var id identity.RosterID
		if err := id.UnmarshalText([]byte(strings.TrimSpace(args[0]))); err != nil {
			return p2p.Proposal{}, badInputf("%w; `mbrb members` lists them", err)
		}
		return word(client, ctx, id)
	})
}

// givingWord makes cmd give the operator's word for a proposal, and say where that stands.
func givingWord(cmd *cobra.Command, word func(context.Context, *control.Client, []string) (p2p.Proposal, error)) *cobra.Command {
	asJSON := jsonFlag(cmd)
	wait := cmd.Flags().Bool("wait", false, "stay until the roster is in force, or until a --timeout that is given")
	return askNode(cmd, func(ctx context.Context, client *control.Client, args []string) error {
		proposal, err := word(ctx, client, args)
		if errors.Is(err, context.DeadlineExceeded) {
			return exitError{exitTimedOut, errors.New("timed out: the approval may be stored, and `mbrb members` shows whether it is; " +
				"a node gives its peers a few seconds before it answers")}
		} else if err != nil {
			return err
		}
		if !*asJSON {
			table := newTable(cmd.ErrOrStderr())
			printProposal(table, proposal, terminal.Width(cmd.ErrOrStderr()))
			_ = table.Flush()
			if _, err := fmt.Fprintln(cmd.OutOrStdout(), proposal.ID); err != nil {
				return err
			}
		}
		if *wait && !proposal.InForce {
			if !cmd.Flags().Changed("timeout") {
				ctx = cmd.Context()
			}
			if proposal, err = awaitRoster(ctx, client, proposal.ID); err != nil {
				return err
			} else if !*asJSON {
				notef(cmd, "It is in force.")
			}
		}
		if *asJSON {
			return printJSON(cmd, proposal)
		}
		return nil
	})
}

func awaitRoster(ctx context.Context, client *control.Client, id identity.RosterID) (p2p.Proposal, error) {
	proposal, err := client.AwaitRoster(ctx, id)
	if errors.Is(err, context.DeadlineExceeded) {
		err = exitError{exitTimedOut, fmt.Errorf("timed out: proposal %s is not in force yet; the approval stands, and `mbrb members` shows who is awaited", id)}
	}
	return proposal, err
}
