package main

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
)

// largeBroadcast waits for a message's delivery while it watches the transfer.
type largeBroadcast struct {
	client *control.Client
	bar    *progressBar // nil without a terminal
	// stallTimeout, unless it is 0, ends the wait that long after the last advance.
	stallTimeout time.Duration
}

// send has erased the bar by the time it returns.
func (l largeBroadcast) send(ctx context.Context, message []byte, options control.WaitOptions) (control.Ack, error) {
	if l.bar == nil && l.stallTimeout == 0 {
		return l.client.Broadcast(ctx, message, options)
	}
	ctx, stop := context.WithCancelCause(ctx)
	var watching sync.WaitGroup
	defer watching.Wait()
	defer stop(nil)
	watching.Go(func() { stop(l.watch(ctx, len(message))) })
	return l.client.Broadcast(ctx, message, options)
}

// watch returns once the context ends, or the transfer has stalled.
func (l largeBroadcast) watch(ctx context.Context, size int) error {
	if l.bar != nil {
		defer l.bar.erase()
	}
	transfer, advancedAt := ownTransfer{size: size}, time.Now()
	for pause := progressDelay; wait.Sleep(ctx, pause); pause = progressInterval {
		asking, cancel := context.WithTimeout(ctx, answerTimeout)
		status, err := l.client.Status(asking)
		cancel()
		// The broadcast itself reports a node that has gone away.
		if err != nil {
			transfer.waitsFor = "the node to answer"
		} else if transfer.update(status) {
			advancedAt = time.Now()
		}
		if l.stallTimeout > 0 && time.Since(advancedAt) >= l.stallTimeout {
			return exitError{exitTimedOut, stalledError{l.stallTimeout, transfer}}
		}
		if l.bar != nil && ctx.Err() == nil {
			l.bar.draw(&transfer, time.Now())
		}
	}
	return nil
}

type stalledError struct {
	after    time.Duration
	transfer ownTransfer
}

func (e stalledError) Error() string {
	text := fmt.Sprintf("timed out after %s without progress", e.after)
	if t := e.transfer; t.seq != 0 {
		text += fmt.Sprintf(", at %d%% of %s", percent(t.bytes, t.size), formatSize(uint64(t.size)))
	}
	if e.transfer.waitsFor != "" {
		text += ", waiting for " + e.transfer.waitsFor
	}
	return text
}

// Unwrap makes the client add what became of the message, as it does for an interrupt.
func (stalledError) Unwrap() error { return control.ErrInterrupted }
