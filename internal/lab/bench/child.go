package bench

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

// childArgument makes a program one node of a benchmark. The node reads requests
// from its standard input, and replies on its standard output. A send has no
// reply, which would wake the parent while the message is being timed.
const childArgument = "__bench-node"

type step string

// A child takes the first three steps once, in this order.
const (
	listenStep  step = "listen"
	connectStep step = "connect"
	startStep   step = "start"
	sendStep    step = "send"
	reportStep  step = "report"
)

type request struct {
	Step  step
	Trial trial           `json:",omitzero"` // to listen
	Dir   string          `json:",omitzero"` // to start
	Peers []peer.AddrInfo `json:",omitzero"` // to connect, in the order of their IDs
}

type reply struct {
	Address *peer.AddrInfo `json:",omitzero"` // to listen
	// Sent and Delivered are of the latest message, to report. They are read from
	// the wall clock, the only one that Go shares between processes.
	Sent, Delivered time.Time `json:",omitzero"`
}

var errInputClosed = errors.New("the benchmark has ended")

func isChild() bool { return len(os.Args) == 2 && os.Args[1] == childArgument }

// ServeIfChild runs one node and exits, if [Run] started this process for that.
// A program that calls Run must call this first, in main or TestMain.
func ServeIfChild() {
	if !isChild() {
		return
	}
	// A terminal signals the parent too, and a dead parent breaks the pipe. The
	// input closes in both cases, and the node still has its store to remove.
	signal.Ignore(os.Interrupt, syscall.SIGHUP, syscall.SIGPIPE)
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	err := serve(ctx, os.Stdin, os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}

// childNode is the one node of a child process.
type childNode struct {
	trial     trial
	network   *network
	load      *load
	system    system
	sent      time.Time
	delivered chan time.Time
}

func serve(ctx context.Context, input io.Reader, output io.Writer) (err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	requests := make(chan request, 1)
	go func() {
		defer cancel(errInputClosed)
		for decoder := json.NewDecoder(input); ; {
			var r request
			if decoder.Decode(&r) != nil {
				return
			}
			requests <- r
		}
	}()
	node := &childNode{delivered: make(chan time.Time, 1)}
	for encoder := json.NewEncoder(output); ctx.Err() == nil; {
		select {
		case r := <-requests:
			answer, err := node.answer(ctx, r, cancel)
			if err == nil && r.Step != sendStep {
				err = encoder.Encode(answer)
			}
			if err != nil {
				cancel(err)
			}
		case <-ctx.Done():
		}
	}
	if cause := context.Cause(ctx); !errors.Is(cause, errInputClosed) {
		err = cause
	}
	return errors.Join(err, node.close())
}

func (c *childNode) answer(ctx context.Context, r request, fail context.CancelCauseFunc) (answer reply, err error) {
	switch r.Step {
	case listenStep:
		c.trial = r.Trial
		if c.network, err = listen(c.trial.Config, 1); err == nil {
			answer.Address = new(c.network.local[0].address())
		}
	case connectStep:
		err = c.network.connect(ctx, r.Peers)
	case startStep:
		c.load = newLoad(c.trial.Config, c.trial.correct(), fail)
		c.load.onDelivery = func() {
			select {
			case c.delivered <- time.Now():
			default:
				fail(errors.New("two messages were delivered where one was sent"))
			}
		}
		c.system, err = start(ctx, c.trial, r.Dir, c.network, c.load)
	case sendStep:
		var sent *chunk
		sent, err = c.load.send(ctx, c.system, c.network.local[0].index, 1)
		c.sent = sent.sentAt
	case reportStep:
		select {
		case answer.Delivered = <-c.delivered:
			answer.Sent = c.sent
		case <-ctx.Done():
			err = context.Cause(ctx)
		}
	}
	return answer, err
}

func (c *childNode) close() (err error) {
	if c.system != nil {
		err = c.system.close()
	}
	if c.network != nil {
		err = errors.Join(err, c.network.close())
	}
	return err
}
