package terminal

import (
	"errors"
	"io"

	"golang.org/x/sys/windows"
)

// IsClosedPipe reports whether err says that a pipe's reader has left.
func IsClosedPipe(err error) bool {
	return errors.Is(err, windows.ERROR_BROKEN_PIPE) || errors.Is(err, windows.ERROR_NO_DATA)
}

// OnClosedPipe does nothing: on Windows only a write can tell.
func OnClosedPipe(io.Writer, func(error)) {}
