package control

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// Code is the kind of an [Error], for programs.
type Code string

// The codes.
const (
	BadInput    Code = "bad_input"
	KeyConflict Code = "key_conflict"
	Held        Code = "held"
	TooLarge    Code = "too_large"
	NotFound    Code = "not_found"
	Observer    Code = "observer"
	Stale       Code = "stale"
	NotReady    Code = "not_ready"
	Stopped     Code = "stopped"
	Busy        Code = "busy"
	TimedOut    Code = "timed_out"
	Failed      Code = "failed"
)

var httpStatus = map[Code]int{
	BadInput:    http.StatusBadRequest,
	KeyConflict: http.StatusUnprocessableEntity,
	Held:        http.StatusConflict,
	TooLarge:    http.StatusRequestEntityTooLarge,
	NotFound:    http.StatusNotFound,
	Observer:    http.StatusForbidden,
	Stale:       http.StatusConflict,
	NotReady:    http.StatusConflict,
	Stopped:     http.StatusServiceUnavailable,
	Busy:        http.StatusServiceUnavailable,
	TimedOut:    http.StatusGatewayTimeout,
	Failed:      http.StatusInternalServerError,
}

// Error is the node's answer when a request fails.
type Error struct {
	Message string `json:"error"`
	Code    Code   `json:"code"`
	// Kept is the message of a broadcast that failed, if it is safe on disk.
	Kept *Ack `json:"kept,omitempty"`

	unanswered bool // the client made this error, because no answer came
}

func (e *Error) Error() string { return e.Message }

// Is makes a timeout in the node the same as one in the client.
func (e *Error) Is(target error) bool {
	return e.Code == TimedOut && target == context.DeadlineExceeded
}

func errorf(code Code, format string, args ...any) *Error {
	return &Error{Message: fmt.Sprintf(format, args...), Code: code}
}

// classify gives any error its code.
func classify(err error) *Error {
	code, kept := Failed, (*Ack)(nil)
	if known, ok := errors.AsType[*Error](err); ok {
		code, kept = known.Code, known.Kept
	}
	switch {
	case errors.Is(err, p2p.ErrBadKey), errors.Is(err, p2p.ErrBadCursor), errors.Is(err, p2p.ErrBadChange):
		code = BadInput
	case errors.Is(err, p2p.ErrLost):
		code = Held
	case errors.Is(err, p2p.ErrNotFound):
		code = NotFound
	case errors.Is(err, p2p.ErrObserver):
		return errorf(Observer, "%v; a member can give it a vote with `mbrb members add` and what `mbrb id` prints here", err)
	case errors.Is(err, p2p.ErrNotMember):
		code = Observer
	case errors.Is(err, p2p.ErrStale):
		code = Stale
	case errors.Is(err, p2p.ErrNotReady):
		code = NotReady
	case errors.Is(err, p2p.ErrClosed):
		code = Stopped
	case errors.Is(err, context.DeadlineExceeded):
		code = TimedOut
	}
	return &Error{Message: err.Error(), Code: code, Kept: kept}
}

func writeError(w http.ResponseWriter, err error) {
	failure := classify(err)
	writeJSON(w, httpStatus[failure.Code], failure)
}
