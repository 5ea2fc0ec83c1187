package p2p

import (
	"context"
	"fmt"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/outbox"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// MaxMessage is the size of the largest message: 16 MiB.
const MaxMessage = wire.MaxMessage

// MaxKey is the length of the longest key, in bytes.
const MaxKey = 1024

// Broadcast sends a message and waits until this node has delivered it. If ctx
// ends first, the message may still be delivered: [Node.Outbox] shows it, and
// [Node.BroadcastOnce] is safe to retry.
func (n *Node) Broadcast(ctx context.Context, message []byte) (identity.MessageID, error) {
	r, err := n.Submit(ctx, message)
	if err != nil {
		return identity.MessageID{}, err
	}
	return r.deliveredID(ctx)
}

// BroadcastOnce is Broadcast under a key that the caller chooses. If the key has
// been used for the same bytes, even before a crash, it sends nothing and waits for
// that message. For other bytes it fails with [ErrKeyConflict]. If the message was
// withdrawn while it was held, it sends nothing and fails with [ErrWithdrawn]: the
// message may have been delivered, and it takes a new key to send it again.
//
// A key is stored with its message, in this node's store alone. The newest million
// or so are kept. A restore loses those that are newer than the backup.
func (n *Node) BroadcastOnce(ctx context.Context, key string, message []byte) (identity.MessageID, error) {
	r, err := n.SubmitOnce(ctx, key, 0, message)
	if err != nil {
		return identity.MessageID{}, err
	}
	return r.deliveredID(ctx)
}

// Submit copies messages into the node's queue, in order, and returns without
// waiting for the swarm. It blocks while the queue is full. After an error none
// of them was taken.
func (n *Node) Submit(ctx context.Context, messages ...[]byte) (*Receipt, error) {
	s, err := n.newSubmission(ctx, messages)
	if err == nil {
		err = n.hand(ctx, s)
	}
	if err != nil {
		return nil, err
	}
	return s.receipt, nil
}

// SubmitOnce is Submit under a key, as in [Node.BroadcastOnce]. One key can cover a
// long series: it numbers its messages from 0, and these begin at first. Those whose
// numbers the key has been used for are not sent again, and the receipt follows the
// originals. After ctx's error they may have been taken, and the call is safe to retry.
func (n *Node) SubmitOnce(ctx context.Context, key string, first uint64, messages ...[]byte) (*Receipt, error) {
	if key == "" || len(key) > MaxKey || first > mbrb.MaxSeq {
		return nil, fmt.Errorf("%w: a key has 1 to %d bytes, and numbers its messages below 2⁵³", ErrBadKey, MaxKey)
	}
	s, err := n.newSubmission(ctx, messages)
	if err != nil {
		return nil, err
	}
	s.keyed, s.answer = new(outbox.NewKeyed(key, first, s.messages)), make(chan *outbox.Refusal, 1)
	if err := n.hand(ctx, s); err != nil {
		return nil, err
	} else if len(messages) == 0 {
		return s.receipt, nil
	}
	select {
	case refusal := <-s.answer:
		if refusal != nil {
			return nil, &KeyError{refusal.Number, refusal.Forgotten}
		}
		return s.receipt, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-n.done:
		return nil, n.stopped()
	}
}

// submission is on its way to the event loop.
type submission struct {
	receipt  *Receipt
	messages [][]byte
	keyed    *outbox.Keyed // nil without a key
	answer   chan *outbox.Refusal
}

func (n *Node) newSubmission(ctx context.Context, messages [][]byte) (submission, error) {
	if !n.stint().isMember() {
		return submission{}, ErrObserver
	}
	size := 0
	for _, message := range messages {
		if len(message) > MaxMessage {
			return submission{}, fmt.Errorf("%w: %d bytes, and the limit is 16 MiB", ErrTooLarge, len(message))
		}
		size += len(message)
	}
	select {
	case <-ctx.Done():
		return submission{}, ctx.Err()
	case <-n.done:
		return submission{}, n.stopped()
	default:
	}
	s, copies := submission{receipt: newReceipt(n, len(messages)), messages: make([][]byte, len(messages))}, make([]byte, 0, size)
	for i, message := range messages {
		copies = append(copies, message...)
		s.messages[i] = copies[len(copies)-len(message):]
	}
	return s, n.validateOwn(ctx, s.messages...)
}

func (n *Node) hand(ctx context.Context, s submission) error {
	if len(s.messages) == 0 {
		return nil
	}
	select {
	case n.submissions <- s:
		n.wake.Raise()
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-n.done:
		return n.stopped()
	}
}

// submit hands the machine whatever waits, so that it can share a batch.
func (n *Node) submit() (submitted bool) {
	for ; len(n.submissions) > 0 && n.machine.Accepts(); submitted = true {
		s := <-n.submissions
		var known []outbox.Part
		var first engine.MessageNumber
		var refusal *outbox.Refusal
		if box := n.machine.Outbox(); s.keyed != nil && box != nil {
			known, first, refusal = box.SubmitOnce(*s.keyed)
		} else {
			first = n.machine.Submit(s.messages)
		}
		if refusal == nil {
			n.receipts.add(s.receipt, known, first)
		}
		if s.keyed != nil {
			s.answer <- refusal
		}
	}
	return submitted
}
