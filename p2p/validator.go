package p2p

import (
	"context"
	"fmt"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
)

// Validator says what is wrong with a message, or nil. A member signs no batch that has a message
// with a fault, so if all correct members have one validator, no correct node delivers such a message.
//
// It must give the same answer on every member and at every time, and so depend on the sender and
// the bytes alone. A message that fewer than a quorum pass is never delivered, and its sender's later
// ones wait behind it, until enough members are restarted with a validator that passes it. A message
// that a quorum has signed is delivered everywhere, whatever this node's validator says.
//
// It is called from many goroutines, one at a time for another sender's messages, and never holds up
// the node or other senders. It must not modify the message, and must return once ctx ends.
type Validator func(ctx context.Context, sender peer.ID, message []byte) error

// InvalidError is an [ErrInvalid] at the message of some Index in a call, from 0.
type InvalidError struct {
	Index int
	Cause error // the validator's
}

func (e *InvalidError) Error() string { return fmt.Sprintf("%v: %v", ErrInvalid, e.Cause) }

// Unwrap returns ErrInvalid and the cause.
func (e *InvalidError) Unwrap() []error { return []error{ErrInvalid, e.Cause} }

func (n *Node) validateOwn(ctx context.Context, messages ...[]byte) error {
	for i := 0; i < len(messages) && n.config.Validator != nil; i++ {
		if err := n.config.Validator(ctx, n.id, messages[i]); err != nil && ctx.Err() != nil {
			return ctx.Err()
		} else if err != nil {
			return &InvalidError{i, err}
		}
	}
	return nil
}

// invalidBatches returns the chosen batches of the outbox that fail the validator, and the first
// fault. They may have been stored under another validator.
func (n *Node) invalidBatches(ctx context.Context, chosen func(Unsent) bool) (batches []uint64, fault, _ error) {
	if n.config.Validator == nil {
		return nil, nil, nil
	}
	for u, err := range n.Outbox() {
		if err != nil {
			return nil, nil, err
		}
		if !chosen(u) || slices.Contains(batches[max(len(batches)-1, 0):], u.Batch) {
			continue
		}
		if err := n.config.Validator(ctx, n.id, u.Data); err != nil {
			if batches = append(batches, u.Batch); fault == nil {
				fault = fmt.Errorf("batch %d: %w: %w", u.Batch, ErrInvalid, err)
			}
		}
	}
	return batches, fault, ctx.Err()
}

// holdInvalid is for each new machine, since the store does not say what fails this run's validator.
func (n *Node) holdInvalid() {
	if box := n.machine.Outbox(); box != nil {
		box.HoldInvalid(n.invalid)
	}
}

// startCheck waits for the sender's last check, which an earlier roster's machine may have left running.
func (n *Node) startCheck(s *stint, check *engine.Check) {
	sender, last, ended := s.holder(check.Sender).ID, n.lastChecks[check.Sender], make(chan struct{})
	n.lastChecks[check.Sender] = ended
	n.background.Go(func() {
		defer close(ended)
		if last != nil {
			<-last
		}
		check.Run(func(message []byte) error {
			if err := n.running.Err(); err != nil {
				return err
			}
			return n.config.Validator(n.running, sender, message)
		})
		n.wake.Raise()
	})
}
