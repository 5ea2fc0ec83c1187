package main

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/internal/base/terminal"
	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

func newBroadcastCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "broadcast [TEXT]",
		Short: "Send a message to the swarm, and print its ID",
		Long: `Send TEXT, a file or all of standard input as one message of up to 16 MiB, byte
for byte. Wait until this node has delivered it, and print its ID.

After a timeout the message is still pending: the node keeps it, even through a
restart, and it is delivered once a quorum is in reach.

With --no-wait, a message that has no ID yet is printed as "queued".`,
		Example: `  mbrb broadcast 'hello, swarm'
  mbrb broadcast --file contract.pdf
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
	timeout := timeoutFlag(cmd, control.DefaultTimeout, "stop waiting for a message after this `TIME`; 0 waits for ever")
	asJSON := jsonFlag(cmd)

	cmd.RunE = onNode(func(cmd *cobra.Command, client *control.Client, args []string) error {
		input, err := openInput(cmd, client, args, *file)
		if err != nil {
			return err
		}
		defer input.Close()
		options := control.WaitOptions{StoredOnly: *noWait, Timeout: *timeout}
		acknowledge := func(ack control.Ack) error {
			_, err := cmd.OutOrStdout().Write(formatAck(ack, *asJSON))
			return err
		}
		if *lines {
			return client.BroadcastLines(cmd.Context(), input, options, acknowledge)
		}
		message, err := io.ReadAll(io.LimitReader(input, p2p.MaxMessage+1))
		if err != nil {
			return err
		}
		id, err := client.Broadcast(cmd.Context(), message, options)
		if err != nil {
			return err
		}
		return acknowledge(options.Ack(id))
	})
	return cmd
}

func openInput(cmd *cobra.Command, client *control.Client, args []string, file string) (io.ReadCloser, error) {
	switch {
	case len(args) > 0 && cmd.Flags().Changed("file"):
		return nil, badInputf("both TEXT and --file are given; choose one")
	case len(args) > 0:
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
	case ack.State == control.Queued && asJSON:
		return bytes.Repeat([]byte(`{"state":"queued"}`+"\n"), ack.Count)
	case ack.State == control.Queued:
		return bytes.Repeat([]byte("queued\n"), ack.Count)
	case asJSON:
		before, after = `{"id":"`+before, fmt.Sprintf(`","state":%q}`+"\n", ack.State)
	}
	for i := range ack.Count {
		lines = append(strconv.AppendInt(append(lines, before...), int64(ack.ID.Index+i), 10), after...)
	}
	return lines
}
