package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/internal/base/terminal"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
)

func newListenCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "listen",
		Short: "Print the last ten deliveries and follow, as tail -f does",
		Long: `Print the last ten deliveries and follow, as tail -f does.

To have each message once, use --cursor. It prints what its file does not cover yet,
and keeps the file current. The file works on any node of the swarm, and after a
restore. If listen is killed, it may print its last messages again, and misses none.
A position, as --from takes it, belongs to one store, and a restore renumbers them.

The plain form is the position, the time, the sender and the message, with
control characters escaped. Messages that are missing show as a gap, which goes
to standard error under --raw.`,
		Example: `  mbrb listen
  mbrb listen --cursor read.cursor --lines >> messages.txt
  mbrb listen --since 2h --no-follow
  mbrb listen --from 1 --no-follow --json | jq -r .text
  mbrb listen --from now --sender alice --count 1 --raw > contract.pdf`,
		Args: cobra.NoArgs,
	}
	var query control.Query
	from := cmd.Flags().String("from", "", "start at position `POS`, from 1, or at now")
	since := cmd.Flags().String("since", "", "start at what this node logged from a `TIME` on: 2h for two hours ago, 09:30, or 2026-03-01 09:30")
	cursorPath := cmd.Flags().String("cursor", "", "print what this `FILE` does not cover, and keep it current")
	cmd.Flags().Uint64Var(&query.Count, "count", 0, "stop after `N` messages")
	cmd.Flags().BoolVar(&query.NoFollow, "no-follow", false, "stop at the end of the log")
	cmd.Flags().StringVar(&query.Sender, "sender", "", "only messages from this `MEMBER`, by name or peer ID")
	timeout := timeoutFlag(cmd, 0, "stop with exit status 3 after this `TIME`")
	raw := cmd.Flags().Bool("raw", false, "print the messages' bytes alone")
	lines := cmd.Flags().Bool("lines", false, "as --raw, with a newline after each message")
	asJSON := jsonFlag(cmd)
	completeFlag(cmd, "from", "1", "now")

	cmd.RunE = onNode(func(cmd *cobra.Command, client *control.Client, _ []string) (err error) {
		if query.From, err = control.ParseFrom(*from); err != nil {
			return err
		}
		if cmd.Flags().Changed("count") && query.Count == 0 {
			return badInputf("--count 0 would print nothing; leave it out for no limit")
		}
		form, err := chooseForm(cmd, *asJSON, *raw, *lines)
		if err != nil {
			return err
		}
		query.Opened = func(end uint64) {
			if query.From > end+1 && query.From != control.Now {
				notef(cmd, "mbrb: position %d is past the end of the log, which is at %d; if the node was restored, its positions have changed, and --cursor would survive that", query.From, end)
			}
		}
		starts := slices.DeleteFunc([]string{"cursor", "from", "since"}, func(flag string) bool { return !cmd.Flags().Changed(flag) })
		if len(starts) > 1 {
			return badInputf("both --%s and --%s say where to start; choose one", starts[0], starts[1])
		}
		if cmd.Flags().Changed("since") {
			if query.Since, err = control.ParseSince(*since, time.Now()); err != nil {
				return err
			}
		}
		if err := follow(cmd, client, query, *timeout, form, *cursorPath); !terminal.IsClosedPipe(err) {
			return err
		}
		return nil
	})
	return cmd
}

// follow prints deliveries, and flushes whenever no more have arrived.
func follow(cmd *cobra.Command, client *control.Client, query control.Query, timeout time.Duration, form deliveryForm, cursorPath string) (err error) {
	// A reader that exits early, such as head, must not make this command fail.
	signal.Ignore(syscall.SIGPIPE)
	ctx, stop := context.WithCancelCause(cmd.Context())
	defer stop(nil)
	terminal.OnClosedPipe(cmd.OutOrStdout(), stop)
	timedOut := exitError{exitTimedOut, fmt.Errorf("timed out after %s", timeout)}
	if timeout > 0 {
		defer time.AfterFunc(timeout, func() { stop(timedOut) }).Stop()
	}

	var file *cursorFile
	if cmd.Flags().Changed("cursor") {
		if file, err = openCursor(ctx, client, cursorPath); err != nil {
			return err
		}
		query.Cursor = file.cursor
	}
	out := &printer{out: cmd.OutOrStdout(), form: form, cursor: file}
	query.Idle = out.flush
	var printed, last uint64
	for d, err := range client.Deliveries(ctx, query) {
		if errors.Is(err, timedOut) && query.Count > 0 {
			err = fmt.Errorf("%w with %d of %s", err, printed, plural(query.Count, "message"))
		}
		if err != nil && last > 0 && file == nil {
			err = fmt.Errorf("%w; --from %d resumes, unless the node is restored", err, last+1)
		}
		if err != nil {
			return cmp.Or(out.flush(), err)
		}
		if err := out.print(d); err != nil {
			return err
		}
		if last = d.Pos; d.Gap == nil {
			printed++
		}
	}
	return out.flush()
}
