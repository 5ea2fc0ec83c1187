package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/homedir"
)

// onNode runs a command with a client of the node in its home.
func onNode(run func(*cobra.Command, *control.Client, []string) error) runFunc {
	return inHome(func(cmd *cobra.Command, home homedir.Home, args []string) error {
		dieOnInterrupt()
		return run(cmd, control.NewClient(home), args)
	})
}

// untilInterrupted lets an interrupt end wait, so that the command can say what became
// of its work. The exit status is then that of a shell for the signal.
func untilInterrupted(cmd *cobra.Command, wait func(context.Context) error) error {
	ctx, stop := context.WithCancelCause(cmd.Context())
	defer stop(nil)
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, interrupts...)
	go func() {
		// A second interrupt ends the process.
		defer dieOnInterrupt()
		select {
		case received := <-signals:
			number, _ := received.(syscall.Signal)
			stop(exitError{exitSignalled + int(number), control.ErrInterrupted})
		case <-ctx.Done():
		}
	}()
	return wait(ctx)
}

// askNode makes cmd ask the node one question, and adds a --timeout in case the
// node is frozen.
func askNode(cmd *cobra.Command, ask func(ctx context.Context, client *control.Client, args []string) error) *cobra.Command {
	timeout := timeoutFlag(cmd, answerTimeout, "give up if the node does not answer in this `TIME`")
	cmd.RunE = onNode(func(cmd *cobra.Command, client *control.Client, args []string) error {
		ctx := cmd.Context()
		if *timeout > 0 {
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeout(ctx, *timeout)
			defer cancel()
		}
		return ask(ctx, client, args)
	})
	return cmd
}

// timeoutFlag adds --timeout, where 0 means none.
func timeoutFlag(cmd *cobra.Command, byDefault time.Duration, usage string) *time.Duration {
	timeout := durationFlag(cmd.Flags(), new(time.Duration), "timeout", byDefault, usage)
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if *timeout < 0 {
			return badInputf("--timeout %s is negative, and 0 means none", *timeout)
		}
		return nil
	}
	return timeout
}
