package process

import (
	"fmt"
	"io"
	"os"
	"os/exec"
)

// Child is a started process. Its standard input is a pipe from its parent, by
// which [Orphaned] tells it whether the parent ended without releasing it.
type Child struct {
	Handle
	stdin io.WriteCloser
}

// Start runs argv with its output appended to the file log, out of reach of
// the terminal's Ctrl-C. Only a releasable child can outlive this process.
func Start(argv []string, log string, releasable bool) (*Child, error) {
	output, err := os.OpenFile(log, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	defer output.Close()
	command := exec.Command(argv[0], argv[1:]...)
	command.Stdout, command.Stderr = output, output
	command.SysProcAttr = attributes(releasable)
	stdin, err := command.StdinPipe()
	if err != nil {
		return nil, err
	}
	if err := command.Start(); err != nil {
		return nil, err
	}
	// The id cannot be reused before Wait, so this start time is the child's.
	info, err := inspect(command.Process.Pid)
	if err != nil {
		_ = command.Process.Kill()
		_ = command.Wait()
		return nil, fmt.Errorf("%s ended at once: %w", argv[0], err)
	}
	// How it ended is in its log.
	go func() { _ = command.Wait() }()
	return &Child{Handle{command.Process.Pid, info.startTime}, stdin}, nil
}

// Release lets the child outlive this process.
func (c *Child) Release() error {
	_, err := c.stdin.Write([]byte{'\n'})
	return err
}

// Orphaned waits for the parent at the other end of stdin to call
// [Child.Release] or to end, and reports whether it ended without the call.
func Orphaned(stdin io.Reader) bool {
	_, err := io.ReadFull(stdin, make([]byte, 1))
	return err != nil
}

// IgnoreInterrupts keeps the terminal's Ctrl-C from a short command that must
// finish.
func IgnoreInterrupts(command *exec.Cmd) { command.SysProcAttr = attributes(true) }
