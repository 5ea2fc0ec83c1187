// Package process starts processes and finds them again later, from any other
// process. It never mistakes a later process with the same id for one of them.
package process

import (
	"errors"
	"fmt"
	"os"
	"time"
)

// A signal takes effect a moment after it is sent, or much later on a machine
// that is swapping.
const (
	signalPollInterval = time.Millisecond
	signalTimeout      = time.Minute
)

// errGone says that no live process has the id.
var errGone = errors.New("no such process")

// Handle names exactly one process: ids are reused, but never with the same
// start time. The zero Handle names none.
type Handle struct {
	PID       int    `json:"pid"`
	StartTime string `json:"birth"`
}

// Info describes a live process. What the platform cannot tell is zero.
type Info struct {
	startTime string
	Stopped   bool
	Memory    int64 // resident bytes
	CPU       time.Duration
}

// Inspect describes the process, and reports whether it is alive.
func (h Handle) Inspect() (Info, bool) {
	if h.PID <= 0 {
		return Info{}, false
	}
	info, err := inspect(h.PID)
	if err != nil || info.startTime != h.StartTime {
		return Info{}, false
	}
	return info, true
}

// Alive reports whether the process has not yet ended.
func (h Handle) Alive() bool {
	_, alive := h.Inspect()
	return alive
}

// Pause freezes the process, and returns once it has stopped.
func (h Handle) Pause() error {
	if err := h.act(pause); err != nil {
		return err
	}
	return h.await("stop", func(info Info, alive bool) bool { return !alive || info.Stopped })
}

// Resume lets a paused process go on.
func (h Handle) Resume() error { return h.act(resume) }

// Kill ends the process without warning, and returns once it has let go of its
// files and ports.
func (h Handle) Kill() error {
	if err := h.act((*os.Process).Kill); err != nil {
		return err
	}
	return h.await("end", func(_ Info, alive bool) bool { return !alive })
}

// act does nothing to a process that has ended.
func (h Handle) act(action func(*os.Process) error) error {
	if h.PID <= 0 {
		return nil
	}
	// On Linux and Windows this pins the process, so it cannot be replaced
	// between the check and the action.
	found, err := os.FindProcess(h.PID)
	if err == nil {
		defer func() { _ = found.Release() }()
		if h.Alive() {
			err = action(found)
		}
	}
	if err != nil && h.Alive() {
		return fmt.Errorf("process %d: %w", h.PID, err)
	}
	return nil
}

func (h Handle) await(verb string, done func(info Info, alive bool) bool) error {
	for deadline := time.Now().Add(signalTimeout); !done(h.Inspect()); time.Sleep(signalPollInterval) {
		if time.Now().After(deadline) {
			return fmt.Errorf("process %d did not %s within %v", h.PID, verb, signalTimeout)
		}
	}
	return nil
}
