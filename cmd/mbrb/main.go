// Command mbrb is a libp2p node for Byzantine reliable broadcast over a network
// that loses messages, with the means to test it. Each command has a file, which
// holds its flags and its printing.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/bench"
)

var interrupts = []os.Signal{os.Interrupt, syscall.SIGTERM}

func main() {
	bench.ServeIfChild()
	// The first interrupt ends a command's context so that it can clean up. The
	// second ends the process.
	ctx, stop := signal.NotifyContext(context.Background(), interrupts...)
	context.AfterFunc(ctx, stop)
	os.Exit(execute(ctx, newRoot(), os.Args[1:]))
}

// dieOnInterrupt is for a command that has nothing to clean up, and that may be
// waiting for input where no context can reach it.
func dieOnInterrupt() { signal.Reset(interrupts...) }
