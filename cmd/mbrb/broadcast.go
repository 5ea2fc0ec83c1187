package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/internal/base/terminal"
	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

func newBroadcastCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "broadcast [TEXT]",
		Short: "Send a message to the swarm, and print its ID",
		Long: `Send TEXT, a file or all of standard input as one message of up to 16 MiB, byte
for byte. Wait until this node has delivered it, and print its ID.

For one message of more than 16 KiB, a terminal shows a progress bar on standard
error, and the default timeout starts again whenever the transfer advances. A
--timeout that you give limits the whole wait.

After a timeout the message is still pending: the node keeps it, even through a
restart, and it is delivered once a quorum is in reach. "mbrb outbox" shows it.

--key makes a retry safe. The same key with the same bytes sends nothing and prints
the first attempt's ID, even after a crash; with other bytes it exits with 2. With
--lines the key covers each line by its number, so a rerun sends only the rest.
A message that was dropped while it was held is not sent again under its key: that
exits with 2, and --lines prints "dropped" for the line and goes on.

With --no-wait, a message that has no ID yet is printed as "queued".`,
		Example: `  mbrb broadcast 'hello, swarm'
  mbrb broadcast --file contract.pdf
  mbrb broadcast --key invoice-17 'pay 10'
  tail -f app.log | mbrb broadcast --lines`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 1 {
				return fmt.Errorf("a message is one argument, not %d, so put it in quotes", len(args))
			}
			return nil
		},
	}
	file := cmd.Flags().String("file", textfile.Stdin, "read from `FILE`")
	lines := cmd.Flags().Bool("lines", false, "send each line as a message, without its LF or CRLF, as lines come")
	noWait := cmd.Flags().Bool("no-wait", false, "return once the message is safe on disk")
	key := cmd.Flags().String("key", "", "send this only once, however often it is retried with the same `KEY`")
	timeout := timeoutFlag(cmd, control.DefaultTimeout, "stop waiting for a message after this `TIME`; 0 waits for ever")
	asJSON := jsonFlag(cmd)

	cmd.RunE = onNode(func(cmd *cobra.Command, client *control.Client, args []string) error {
		if cmd.Flags().Changed("key") && (*key == "" || len(*key) > p2p.MaxKey) {
			return badInputf("--key has %d bytes; a key has 1 to %d", len(*key), p2p.MaxKey)
		}
		input, err := openInput(cmd, client, args, *file)
		if err != nil {
			return err
		}
		defer input.Close()
		options := control.WaitOptions{StoredOnly: *noWait, Timeout: *timeout, Key: *key}
		var skipped uint64
		acknowledge := func(ack control.Ack) error {
			if ack.State == control.Dropped {
				skipped += uint64(ack.Count)
			}
			_, err := cmd.OutOrStdout().Write(formatAck(ack, *asJSON))
			return err
		}
		if *lines {
			err := untilInterrupted(cmd, func(ctx context.Context) error { return client.BroadcastLines(ctx, input, options, acknowledge) })
			if skipped > 0 {
				notef(cmd, "mbrb: skipped %s that had been dropped while held, and may have been delivered; sending such a line again takes a new key", plural(skipped, "line"))
			}
			return err
		}
		message, err := io.ReadAll(io.LimitReader(input, p2p.MaxMessage+1))
		if err != nil {
			return err
		}
		send := client.Broadcast
		// A larger message moves in pieces, so the node reports its progress.
		if len(message) > engine.DefaultLimits().PieceBytes && !*noWait {
			large := largeBroadcast{client: client}
			if terminal.CanRedraw(cmd.ErrOrStderr()) {
				large.bar = &progressBar{out: cmd.ErrOrStderr()}
			}
			// The node's timeout cannot be extended, so the default one is kept here.
			if !cmd.Flags().Changed("timeout") {
				large.stallTimeout, options.Timeout = options.Timeout, 0
			}
			send = large.send
		}
		return untilInterrupted(cmd, func(ctx context.Context) error {
			ack, err := send(ctx, message, options)
			if err != nil {
				return err
			}
			return acknowledge(ack)
		})
	})
	return cmd
}

func openInput(cmd *cobra.Command, client *control.Client, args []string, file string) (io.ReadCloser, error) {
	switch {
	case len(args) > 0 && cmd.Flags().Changed("file"):
		return nil, badInputf("both TEXT and --file are given; choose one")
	case len(args) > 0:
		if info, err := os.Stdin.Stat(); args[0] == textfile.Stdin && err == nil && info.Mode()&os.ModeCharDevice == 0 {
			notef(cmd, "mbrb: the message is a dash, and standard input is not read; leave the dash out to send that")
		}
		return io.NopCloser(strings.NewReader(args[0])), nil
	case file == textfile.Stdin && terminal.IsTerminal(os.Stdin):
		// Fail now if no node runs, before the user types a message.
		if _, err := client.Status(cmd.Context()); err != nil {
			return nil, err
		}
		notef(cmd, "Reading from the terminal; Ctrl-D ends the input.")
	}
	return textfile.Open(file)
}

// formatAck returns a line for each message.
func formatAck(ack control.Ack, asJSON bool) (lines []byte) {
	before, after := fmt.Sprintf("%s/%d/", ack.ID.Sender, ack.ID.Seq), "\n"
	switch {
	case ack.ID.Seq == 0 && asJSON:
		return bytes.Repeat(fmt.Appendf(nil, `{"state":%q}`+"\n", ack.State), ack.Count)
	case ack.ID.Seq == 0:
		return bytes.Repeat([]byte(ack.State+"\n"), ack.Count)
	case asJSON:
		before, after = `{"id":"`+before, fmt.Sprintf(`","state":%q}`+"\n", ack.State)
	}
	for i := range ack.Count {
		lines = append(strconv.AppendInt(append(lines, before...), int64(ack.ID.Index+i), 10), after...)
	}
	return lines
}
