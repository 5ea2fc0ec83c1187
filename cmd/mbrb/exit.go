package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/internal/base/terminal"
	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/logging"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// The exit statuses.
const (
	exitDone      = 0
	exitFailed    = 1 // also a check that did not hold
	exitBadInput  = 2
	exitTimedOut  = 3
	exitSignalled = 128 // and the signal's number
)

// exitError gives an error its exit status. By convention an error's text is
// "cause; hint".
type exitError struct {
	status int
	error
}

func (e exitError) Unwrap() error { return e.error }

// badInput marks err as the user's mistake. It returns nil for nil.
func badInput(err error) error {
	if err == nil {
		return nil
	}
	return exitError{exitBadInput, err}
}

func badInputf(format string, args ...any) error { return badInput(fmt.Errorf(format, args...)) }

var usersFaults = []control.Code{control.BadInput, control.TooLarge, control.KeyConflict, control.Stale}

func exitStatus(err error) int {
	if marked, ok := errors.AsType[exitError](err); ok {
		return marked.status
	}
	_, inFile := errors.AsType[*textfile.Error](err)
	answer, fromNode := errors.AsType[*control.Error](err)
	switch {
	case inFile, errors.Is(err, mbrb.ErrParams), fromNode && slices.Contains(usersFaults, answer.Code):
		return exitBadInput
	case errors.Is(err, context.DeadlineExceeded):
		return exitTimedOut
	}
	return exitFailed
}

// execute runs a command line, prints any error as one line, and returns the
// exit status.
func execute(ctx context.Context, root *cobra.Command, args []string) int {
	err := runCommandLine(ctx, root, args)
	if err == nil {
		return exitDone
	}
	if _, said := errors.AsType[saidError](err); said {
		return exitStatus(err)
	}
	line := oneLine(err)
	// Logging is not set up yet if the command line was wrong.
	if root.Flag("log-format").Value.String() == "json" && logging.Setup(root.ErrOrStderr(), "error", "json") == nil {
		log.Error(line)
	} else {
		fmt.Fprintln(root.ErrOrStderr(), "mbrb:", terminal.Escape(line))
	}
	return exitStatus(err)
}

// runCommandLine runs a command line, marks an error of usage as such, and prints any
// failure that --json asks for.
func runCommandLine(ctx context.Context, root *cobra.Command, args []string) error {
	started := false
	watchCommands(root, &started)
	root.SetArgs(args)
	cmd, err := root.ExecuteContextC(ctx)
	err = nameVariables(cmd, err)
	switch {
	case err != nil && !started:
		err = badInputf("%w; see `%s --help`", err, cmd.CommandPath())
	case errors.Is(err, context.Canceled) && ctx.Err() != nil:
		err = control.ErrInterrupted
	}
	if err != nil && owesJSON(cmd, args) {
		failed := describeFailure(err)
		if printsEachMessage(cmd) {
			cmd.SetOut(cmd.ErrOrStderr())
			err = saidError{err}
		}
		_ = printJSON(cmd, failed)
	}
	return err
}

func oneLine(err error) string { return strings.ReplaceAll(err.Error(), "\n", "; ") }
