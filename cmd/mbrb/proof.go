package main

import (
	"context"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
)

func newProofCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "proof ID",
		Short: "Print a delivered message's certificate",
		Long: `Print a delivered message's certificate, which anyone who has the swarm file
can check with "mbrb verify". Name the message by its ID, or by the position
that "mbrb listen" shows.

A quorum signs a whole batch, so the proof also holds the messages that the
sender sent along with this one.`,
		Example: `  mbrb proof "$(mbrb broadcast hello)" > proof.json
  mbrb proof 42`,
		Args: needArgs(1, 1, "the message's ID"),
	}
	oneLine := cmd.Flags().Bool("json", false, "print the JSON on one line")
	return askNode(cmd, func(ctx context.Context, client *control.Client, args []string) error {
		id, err := findMessage(ctx, client, args[0])
		if err != nil {
			return err
		}
		proof, err := client.Proof(ctx, id)
		if err != nil {
			return err
		}
		if *oneLine {
			return printJSON(cmd, proof)
		}
		return printIndentedJSON(cmd, proof, "  ")
	})
}

// findMessage reads an ID, or asks the node for the one at a position.
func findMessage(ctx context.Context, client *control.Client, text string) (identity.MessageID, error) {
	pos, err := strconv.ParseUint(text, 10, 63)
	if err != nil || pos == 0 {
		id, err := identity.ParseMessageID(text)
		return id, badInput(err)
	}
	for d, err := range client.Deliveries(ctx, control.Query{From: pos, Count: 1, NoFollow: true}) {
		if d.Gap != nil {
			break
		}
		return d.ID, err
	}
	return identity.MessageID{}, fmt.Errorf("the log has no message at position %d; `mbrb listen --from 1 --no-follow` shows what it keeps", pos)
}
