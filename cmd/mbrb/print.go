package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/internal/base/terminal"
)

// jsonFlag adds --json to a command.
func jsonFlag(cmd *cobra.Command) *bool {
	return cmd.Flags().Bool("json", false, "print JSON, for scripts")
}

// printJSON writes value to standard output as one line.
func printJSON[T any](cmd *cobra.Command, value T) error { return printIndentedJSON(cmd, value, "") }

func printIndentedJSON[T any](cmd *cobra.Command, value T, indent string) error {
	var document bytes.Buffer
	encoder := json.NewEncoder(&document)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", indent)
	if err := encoder.Encode(value); err != nil {
		return err
	}
	_ = cmd.Flags().SetAnnotation("json", reportPrinted, nil) // some commands print only JSON, and have no such flag
	_, err := cmd.OutOrStdout().Write(terminal.EscapeJSON(document.Bytes()))
	return err
}

// notef writes a line to standard error, so that it stays out of the data.
func notef(cmd *cobra.Command, format string, args ...any) {
	fmt.Fprintf(cmd.ErrOrStderr(), format+"\n", args...)
}

// newTable lines up tab-separated cells once it is flushed.
func newTable(w io.Writer) *tabwriter.Writer { return tabwriter.NewWriter(w, 0, 0, 2, ' ', 0) }

// plural returns "1 member" or "2 members".
func plural[N int | uint64](count N, noun string) string {
	if count == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", count, noun)
}

// label returns a member's name, safe to print, or its peer ID if it has none.
func label(name string, id peer.ID) string {
	if name == "" {
		return id.String()
	}
	return terminal.Escape(name)
}

// nameOrEnd returns a member's name as it is, or the end of its peer ID if it has none.
func nameOrEnd(name string, id peer.ID) string {
	const shown = 8
	text := id.String()
	return cmp.Or(name, "…"+text[max(len(text)-shown, 0):])
}

// printLine prints one line, or else the whole report as JSON.
func printLine[T any](cmd *cobra.Command, asJSON bool, report T, line string) error {
	if asJSON {
		return printJSON(cmd, report)
	}
	_, err := fmt.Fprintln(cmd.OutOrStdout(), line)
	return err
}

// printTable prints what fill writes with its tab-separated cells lined up, or
// else the whole report as JSON.
func printTable[T any](cmd *cobra.Command, asJSON bool, report T, fill func(table io.Writer)) error {
	if asJSON {
		return printJSON(cmd, report)
	}
	table := newTable(cmd.OutOrStdout())
	fill(table)
	return table.Flush()
}

// cell makes a user's text fit for a table.
func cell(text string) string {
	if text == "" {
		return "-"
	}
	return terminal.Escape(text)
}
