package testnet

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/harness"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/state"
)

const (
	// pollInterval is the pause before a node is asked again.
	pollInterval = 10 * time.Millisecond
	// attemptTimeout is how long a node may take to answer before the testnet
	// checks whether it still runs. Each late answer adds as much again.
	attemptTimeout = 500 * time.Millisecond
	// answerTimeout bounds the wait for a node that runs and does not answer.
	answerTimeout = 5 * time.Minute
	// maxLogTail is how much of a crashed node's log is searched for its last line.
	maxLogTail = 1024
)

var (
	errAway    = errors.New("is paused or killed")
	errCrashed = errors.New("stopped by itself")
)

// Broadcast hands a message to a member, and returns once the member has stored
// it. A paused member holds the call up until it is resumed or ctx ends. A node that is
// not in the roster, as far as it knows, refuses with p2p.ErrObserver.
func (n *Net) Broadcast(ctx context.Context, member mbrb.Member, message []byte) error {
	if err := n.client(member).Broadcast(ctx, message); err != nil {
		return fmt.Errorf("broadcasting at %s: %w", faults.Name(member), err)
	}
	return nil
}

// WaitAnswering returns once every running node has answered a question.
func (n *Net) WaitAnswering(ctx context.Context) error {
	s, err := n.load()
	if err != nil {
		return err
	}
	return n.waitAnswering(ctx, s.Members(anyNode))
}

func (n *Net) waitAnswering(ctx context.Context, members []mbrb.Member) error {
	return each(members, func(m mbrb.Member) error {
		return ignoreAway(n.ask(ctx, m, func(ctx context.Context, node harness.Client) error {
			_, err := node.Peers(ctx)
			return err
		}))
	})
}

// ask repeats a question until the node gives a good answer or stops running.
func (n *Net) ask(ctx context.Context, m mbrb.Member, question func(context.Context, harness.Client) error) error {
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	cause := errors.New("it has not answered")
	for limit := attemptTimeout; ; {
		if err := n.change(func(s *state.State) error { return n.running(s, m) }); err != nil {
			return err
		}
		once, cancel := context.WithTimeout(ctx, limit)
		err := question(once, n.client(m))
		late := once.Err() != nil
		cancel()
		switch {
		case err == nil:
			return nil
		case late:
			limit += attemptTimeout // the machine may be slower than the limit
		default:
			cause = err
		}
		if !wait.Sleep(ctx, pollInterval) {
			return fmt.Errorf("waiting for %s: %w: %w", faults.Name(m), cause, ctx.Err())
		}
	}
}

func (n *Net) running(s *state.State, m mbrb.Member) error {
	switch node := n.describe(s, m); node.State {
	case Running:
		return nil
	case Crashed:
		return fmt.Errorf("%s %w: %s", node.Name, errCrashed, lastLogLine(node.Log))
	default:
		return fmt.Errorf("%s %w", node.Name, errAway)
	}
}

func (n *Net) client(m mbrb.Member) harness.Client { return harness.NewClient(state.Home(n.dir, m)) }

func ignoreAway(err error) error {
	if errors.Is(err, errAway) {
		return nil
	}
	return err
}

// lastLogLine returns the last line of a log, where a node says why it stopped.
func lastLogLine(log string) string {
	var tail []byte
	if file, err := os.Open(log); err == nil {
		defer file.Close()
		_, _ = file.Seek(-maxLogTail, io.SeekEnd) // a shorter file is read from its start
		tail, _ = io.ReadAll(file)
	}
	if tail = bytes.TrimSpace(tail); len(tail) == 0 {
		return "its log is empty"
	}
	return string(bytes.TrimPrefix(tail[bytes.LastIndexByte(tail, '\n')+1:], []byte("mbrb: ")))
}
