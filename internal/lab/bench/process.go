package bench

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"
)

// process is the parent's end of a child, which ends with its context.
type process struct {
	command *exec.Cmd
	input   io.WriteCloser
	replies chan reply
	address peer.AddrInfo
	dir     string

	ended chan struct{}
	err   error // valid once ended is closed
}

// startProcess calls fail when the child ends, for whatever reason.
func startProcess(ctx context.Context, fail context.CancelCauseFunc) (*process, error) {
	if isChild() {
		// Otherwise each child would start children of its own.
		return nil, errors.New("this program must call bench.ServeIfChild first")
	}
	executable, err := os.Executable()
	if err != nil {
		return nil, err
	}
	command := exec.CommandContext(ctx, executable, childArgument)
	p := &process{command: command, replies: make(chan reply, 1), dir: temporaryName(), ended: make(chan struct{})}
	if p.input, err = command.StdinPipe(); err != nil {
		return nil, err
	}
	output, err := command.StdoutPipe()
	if err != nil {
		return nil, err
	}
	var stderr bytes.Buffer
	command.Stderr, command.WaitDelay = &stderr, exitLimit
	command.Cancel = func() error {
		_ = p.input.Close()
		return os.ErrProcessDone // so that a clean exit is no error
	}
	if err := command.Start(); err != nil {
		return nil, fmt.Errorf("starting a node's process: %w", err)
	}
	go func() {
		defer close(p.ended)
		for decoder := json.NewDecoder(output); ; {
			var r reply
			if decoder.Decode(&r) != nil {
				break
			}
			p.replies <- r
		}
		_ = p.input.Close()
		if err := command.Wait(); err != nil {
			p.err = fmt.Errorf("a node's process failed: %s", cmp.Or(strings.TrimSpace(stderr.String()), err.Error()))
		}
		fail(cmp.Or(p.err, errors.New("a node's process ended early")))
		// A child that was killed has left its store behind.
		p.err = errors.Join(p.err, os.RemoveAll(p.dir))
	}()
	return p, nil
}

// tell fails only if the child has ended, and the context then says why.
func (p *process) tell(r request) { _ = json.NewEncoder(p.input).Encode(r) }

func (p *process) ask(ctx context.Context, r request) (reply, error) {
	p.tell(r)
	select {
	case answer := <-p.replies:
		return answer, nil
	case <-ctx.Done():
		return reply{}, context.Cause(ctx)
	}
}

func (p *process) wait() error {
	<-p.ended
	return p.err
}
