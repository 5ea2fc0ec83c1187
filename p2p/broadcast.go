package p2p

import (
	"context"
	"fmt"
	"sort"
	"sync"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// MaxMessage is the size of the largest message: 16 MiB.
const MaxMessage = wire.MaxMessage

// Broadcast sends a message and waits until this node has delivered it. If ctx
// ends first, the message may still be delivered; [Node.Submit] can tell.
func (n *Node) Broadcast(ctx context.Context, message []byte) (identity.MessageID, error) {
	r, err := n.Submit(ctx, message)
	if err == nil {
		err = r.Delivered(ctx)
	}
	if err != nil {
		return identity.MessageID{}, err
	}
	id, _ := r.ID(0)
	return id, nil
}

// Submit copies messages into the node's queue, in order, and returns without
// waiting for the swarm. It blocks while the queue is full. After an error none
// of them was taken.
func (n *Node) Submit(ctx context.Context, messages ...[]byte) (*Receipt, error) {
	if n.self == mbrb.Observer {
		return nil, ErrObserver
	}
	size := 0
	for _, message := range messages {
		if len(message) > MaxMessage {
			return nil, fmt.Errorf("%w: %d bytes, and the limit is 16 MiB", ErrTooLarge, len(message))
		}
		size += len(message)
	}
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-n.done:
		return nil, n.stopped()
	default:
	}
	r := &Receipt{
		node: n, messages: make([][]byte, len(messages)), count: len(messages), undelivered: len(messages),
		stored: make(chan struct{}), delivered: make(chan struct{}),
	}
	if len(messages) == 0 {
		close(r.stored)
		close(r.delivered)
		return r, nil
	}
	copies := make([]byte, 0, size)
	for i, message := range messages {
		copies = append(copies, message...)
		r.messages[i] = copies[len(copies)-len(message):]
	}
	select {
	case n.submissions <- r:
		n.wake.Raise()
		return r, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-n.done:
		return nil, n.stopped()
	}
}

// Receipt follows the messages of one Submit.
type Receipt struct {
	node              *Node
	count             int
	stored, delivered chan struct{}
	err               error // set before delivered closes

	// Only the event loop uses these.
	messages    [][]byte
	first       engine.MessageNumber
	undelivered int

	mu     sync.Mutex
	places []place
}

// place says that the messages from offset up to end are in a slot, from index.
type place struct {
	offset, end, index int
	seq                uint64
}

// Stored waits until the messages are safe on disk. They then go out even if
// the node is killed and restarted.
func (r *Receipt) Stored(ctx context.Context) error { return r.wait(ctx, r.stored) }

// Delivered waits until the messages are in this node's log.
func (r *Receipt) Delivered(ctx context.Context) error {
	if err := r.wait(ctx, r.delivered); err != nil {
		return err
	}
	return r.err
}

func (r *Receipt) wait(ctx context.Context, event <-chan struct{}) error {
	var err error
	select {
	case <-event:
	case <-ctx.Done():
		err = ctx.Err()
	case <-r.node.done:
		err = r.node.stopped()
	}
	select {
	case <-event:
		return nil
	default:
		return err
	}
}

// ID returns the ID of the i-th message, once it has been given a slot.
func (r *Receipt) ID(i int) (identity.MessageID, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	at := sort.Search(len(r.places), func(j int) bool { return r.places[j].end > i })
	if i < 0 || at == len(r.places) {
		return identity.MessageID{}, false
	}
	p := r.places[at]
	return identity.MessageID{Sender: r.node.id, Seq: p.seq, Index: p.index + i - p.offset}, true
}
