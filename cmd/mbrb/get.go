package main

import (
	"bytes"
	"context"

	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/internal/base/terminal"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
)

func newGetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "get ID",
		Short: "Write one delivered message's bytes",
		Long: `Write one delivered message's bytes. Name the message by its ID, or by the
position that "mbrb listen" shows. On a terminal, control characters are escaped.`,
		Example: `  mbrb get "$(mbrb broadcast hello)"
  mbrb get 42 > contract.pdf`,
		Args: needArgs(1, 1, "the message's ID"),
	}
	asJSON := jsonFlag(cmd)
	return askNode(cmd, func(ctx context.Context, client *control.Client, args []string) error {
		id, err := findMessage(ctx, client, args[0])
		if err != nil {
			return err
		}
		message, err := client.Message(ctx, id, *asJSON)
		if err != nil {
			return err
		}
		if !*asJSON && terminal.IsTerminal(cmd.OutOrStdout()) {
			message = escapeLines(message)
		}
		_, err = cmd.OutOrStdout().Write(message)
		return err
	})
}

func escapeLines(text []byte) (escaped []byte) {
	for line := range bytes.Lines(text) {
		escaped = append(terminal.AppendEscaped(escaped, bytes.TrimSuffix(line, []byte("\n"))), '\n')
	}
	return escaped
}
