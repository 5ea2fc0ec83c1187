package main

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/internal/base/terminal"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

var holdExplanations = map[p2p.HoldReason]string{
	p2p.HoldSplit:       "this key signed two values for its seq, and either may yet be delivered",
	p2p.HoldUnconfirmed: "its seq was given up before this node learnt whether it was delivered",
	p2p.HoldRestored:    "it was queued in an old store, and may have been delivered since",
	p2p.HoldInvalid:     "a message of its batch fails the validator of the program that ran this node, so it was not sent",
	p2p.HoldRemoved:     "it had not gone out when this key was removed from the members, and can be sent if the key is added again",
}

func newOutboxCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "outbox",
		Short: "List this node's own messages that are not delivered",
		Long: `List this node's own messages that are stored and not delivered, oldest first:
each one's batch, its state, its ID if it has one, and the message.

A queued message waits for a slot, and a pending one for signatures. Both go out by
themselves. A held one may have been delivered elsewhere, so it waits for you to
send it again or drop it.`,
		Example: `  mbrb outbox
  mbrb outbox --json | jq -r 'select(.state == "held") | .text'`,
		Args: refuseUnknownCommand,
	}
	cmd.AddCommand(
		newOutboxChange("drop", "Withdraw messages that are queued or held", "dropped", "queued or held", (*control.Client).Drop,
			`Withdraw the queued and held messages of the given batches, or of all. A pending
message cannot be withdrawn, since other members have it. A held one that has an ID
may still be delivered. A queued message's key is free again, and a held one's stays
used.`),
		newOutboxChange("send", "Send held messages again", "released", "held", (*control.Client).Send,
			`Queue the held messages of the given batches again, or of all. Each gets a new ID,
so one that was delivered after all is delivered twice.`))
	asJSON := jsonFlag(cmd)
	return askNode(cmd, func(ctx context.Context, client *control.Client, _ []string) error {
		return listOutbox(ctx, cmd, client, *asJSON)
	})
}

func listOutbox(ctx context.Context, cmd *cobra.Command, client *control.Client, asJSON bool) error {
	out, cut := bufio.NewWriter(cmd.OutOrStdout()), terminal.IsTerminal(cmd.OutOrStdout())
	var line []byte
	var reasons []p2p.HoldReason
	for u, err := range client.Outbox(ctx) {
		if err != nil {
			return cmp.Or(out.Flush(), err)
		}
		if asJSON {
			line = control.AppendUnsent(line[:0], u)
		} else {
			line = appendUnsent(line[:0], u, cut)
		}
		if _, err := out.Write(line); err != nil {
			return err
		}
		if u.Reason != "" && !slices.Contains(reasons, u.Reason) {
			reasons = append(reasons, u.Reason)
		}
	}
	if err := out.Flush(); err != nil || asJSON {
		return err
	}
	if line == nil {
		notef(cmd, "The outbox is empty.")
	}
	for _, reason := range reasons {
		notef(cmd, "held (%s): %s.", reason, holdExplanations[reason])
	}
	if reasons != nil {
		notef(cmd, "`mbrb outbox send [BATCH…]` sends held messages again, and `mbrb outbox drop [BATCH…]` withdraws them.")
	}
	return nil
}

func appendUnsent(dst []byte, u p2p.Unsent, cut bool) []byte {
	state, id := string(u.State), "-"
	if u.Reason != "" {
		state += fmt.Sprintf(" (%s)", u.Reason)
	}
	if u.ID.Seq != 0 {
		id = u.ID.String()
	}
	dst = fmt.Appendf(dst, "%d  %-7s  %s  ", u.Batch, state, id)
	if cut && len(u.Data) > maxShownBytes {
		return fmt.Appendf(terminal.AppendEscaped(dst, u.Data[:previewBytes]), "… (%s; --json prints it)\n", formatSize(uint64(len(u.Data))))
	}
	return append(terminal.AppendEscaped(dst, u.Data), '\n')
}

type outboxChange func(*control.Client, context.Context, ...uint64) (control.Changed, error)

func newOutboxChange(verb, short, done, states string, change outboxChange, long string) *cobra.Command {
	cmd := &cobra.Command{Use: verb + " [BATCH…]", Short: short, Long: long, Example: fmt.Sprintf("  mbrb outbox %[1]s\n  mbrb outbox %[1]s 12 13", verb)}
	asJSON := jsonFlag(cmd)
	return askNode(cmd, func(ctx context.Context, client *control.Client, args []string) error {
		batches, err := control.ParseBatches(args)
		if err != nil {
			return err
		}
		changed, err := change(client, ctx, batches...)
		if err != nil {
			return err
		}
		if changed.Messages == 0 && len(batches) > 0 {
			return fmt.Errorf("no message of those batches is %s; `mbrb outbox` lists them", states)
		} else if changed.Messages == 0 && !*asJSON {
			notef(cmd, "No message is %s. Any that is pending goes out by itself.", states)
		}
		return printLine(cmd, *asJSON, changed, done+" "+plural(changed.Messages, "message"))
	})
}
