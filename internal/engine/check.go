package engine

import (
	"sync/atomic"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Check is some values of one sender, for the application's validator. The driver runs it on any
// goroutine, and then begins a round.
type Check struct {
	Sender mbrb.Member
	Values [][]byte

	passed int
	fault  error
	done   atomic.Bool // set after the two above
}

// Run judges the values in order, up to the first that has a message with a fault.
func (c *Check) Run(validate func(message []byte) error) {
	defer c.done.Store(true)
	for _, value := range c.Values {
		var messages [][]byte
		messages, c.fault = wire.Messages(value)
		for i := 0; i < len(messages) && c.fault == nil; i++ {
			c.fault = validate(messages[i])
		}
		if c.fault != nil {
			return
		}
		c.passed++
	}
}

// Done reports whether the check has run.
func (c *Check) Done() bool { return c.done.Load() }

// Verdict returns how many values of a check that is Done have passed, and the fault of the next.
func (c *Check) Verdict() (passed int, fault error) { return c.passed, c.fault }
