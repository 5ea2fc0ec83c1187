// Package wait has the two ways in which a goroutine waits: for a signal from
// another one, and for a time unless its context ends.
package wait

import (
	"context"
	"time"
)

// Signal wakes the one goroutine that receives from it. Signals that come while
// that goroutine is busy merge into one, so it must look at all its work after
// each.
type Signal chan struct{}

// NewSignal returns a signal that has not been raised.
func NewSignal() Signal { return make(Signal, 1) }

// Raise never blocks.
func (s Signal) Raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// Sleep waits for d, and reports whether ctx is still running afterwards.
func Sleep(ctx context.Context, d time.Duration) bool { return SleepUnless(ctx, d, nil) }

// SleepUnless is Sleep that also ends when s is raised.
func SleepUnless(ctx context.Context, d time.Duration, s Signal) bool {
	select {
	case <-time.After(d):
	case <-s:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
