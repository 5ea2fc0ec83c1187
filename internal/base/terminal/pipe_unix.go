//go:build unix

package terminal

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// IsClosedPipe reports whether err says that a pipe's reader has left.
func IsClosedPipe(err error) bool { return errors.Is(err, syscall.EPIPE) }

// OnClosedPipe calls closed if w is a pipe and its reader leaves. A writer would
// otherwise learn it only from its next write, which may never come.
func OnClosedPipe(w io.Writer, closed func(error)) {
	file, ok := w.(*os.File)
	if !ok {
		return
	}
	if info, err := file.Stat(); err != nil || info.Mode()&fs.ModeNamedPipe == 0 {
		return
	}
	watched := []unix.PollFd{{Fd: int32(file.Fd())}}
	go func() {
		for {
			if _, err := unix.Poll(watched, -1); !errors.Is(err, unix.EINTR) {
				break
			}
		}
		if watched[0].Revents&(unix.POLLERR|unix.POLLHUP) != 0 {
			closed(syscall.EPIPE)
		}
	}()
}
