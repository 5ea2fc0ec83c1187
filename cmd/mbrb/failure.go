package main

import (
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
)

// reportPrinted annotates --json once the command has printed its report.
const reportPrinted = "printed"

// failure is what --json prints when a command fails.
type failure struct {
	Error      string       `json:"error"`
	Code       control.Code `json:"code"`
	ExitStatus int          `json:"exit_status"`
	// These are of a broadcast's message, if it is kept.
	ID    identity.MessageID `json:"id,omitzero"`
	State control.State      `json:"state,omitempty"`
}

// owesJSON is false after a report, which has the verdict and must stay the only document.
// A wrong command line may have ended the parsing before --json.
func owesJSON(cmd *cobra.Command, args []string) bool {
	flag := cmd.Flags().Lookup("json")
	if flag == nil {
		return false
	}
	if end := slices.Index(args, "--"); end >= 0 {
		args = args[:end]
	}
	_, printed := flag.Annotations[reportPrinted]
	return !printed && (flag.Value.String() == "true" || !flag.Changed && (slices.Contains(args, "--json") || slices.Contains(args, "--json=true")))
}

// printsEachMessage reports whether scripts take each line of a command's output for a message.
// One more line there would count as a delivery or an acknowledgement.
func printsEachMessage(cmd *cobra.Command) bool {
	lines, _ := cmd.Flags().GetBool("lines")
	return lines || cmd.Name() == "listen"
}

// saidError is a failure that has had its one line on standard error.
type saidError struct{ error }

func (e saidError) Unwrap() error { return e.error }

func describeFailure(err error) failure {
	f := failure{Error: oneLine(err), Code: control.Failed, ExitStatus: exitStatus(err)}
	switch answer, fromNode := errors.AsType[*control.Error](err); {
	case fromNode && answer.Kept != nil:
		f.Code, f.ID, f.State = answer.Code, answer.Kept.ID, answer.Kept.State
	case fromNode:
		f.Code = answer.Code
	case errors.Is(err, control.ErrNoNode):
		f.Code = "no_node"
	case f.ExitStatus == exitBadInput:
		f.Code = control.BadInput
	case f.ExitStatus == exitTimedOut:
		f.Code = control.TimedOut
	case errors.Is(err, control.ErrInterrupted):
		f.Code = "interrupted"
	}
	return f
}
