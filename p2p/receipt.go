package p2p

import (
	"context"
	"sort"
	"sync"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
)

// Receipt follows the messages of one Submit.
type Receipt struct {
	node   *Node
	count  int
	stored chan struct{}

	// Only the event loop uses these. The messages from the offset fresh on have the
	// numbers from first on. Those before it were known by their key.
	fresh int
	first engine.MessageNumber

	mu    sync.Mutex
	parts []part // in order; complete once stored closes
}

// part says that a receipt's messages from offset up to end are in a batch, from index.
type part struct {
	outcome            *outcome
	offset, end, index int
	dropped            bool // the batch was withdrawn already when their key led to it
}

// outcome is how far a batch has come. All the batch's receipts share it, and it
// knows none of them, so a receipt that its caller has given up costs nothing.
type outcome struct {
	over chan struct{} // closes after the last change

	mu    sync.Mutex
	state store.BatchState
	seq   uint64 // of the batch's slot, or 0
}

func (o *outcome) load() (state store.BatchState, seq uint64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.state, o.seq
}

func newReceipt(n *Node, count int) *Receipt {
	r := &Receipt{node: n, count: count, stored: make(chan struct{})}
	if count == 0 {
		close(r.stored)
	}
	return r
}

// Stored waits until the messages are safe on disk. They then go out even if
// the node is killed and restarted.
func (r *Receipt) Stored(ctx context.Context) error { return r.wait(ctx, r.stored) }

// Delivered waits until the messages are in this node's log. It fails with [ErrLost]
// if some are held in the outbox instead, and with [ErrWithdrawn] if some were
// taken out of it, before or during the wait.
func (r *Receipt) Delivered(ctx context.Context) error {
	if err := r.Stored(ctx); err != nil {
		return err
	}
	var failure error
	for _, p := range r.parts {
		if err := r.wait(ctx, p.outcome.over); err != nil {
			return err
		}
		if state, _ := p.outcome.load(); state.Held() {
			failure = ErrLost
		} else if state == store.Withdrawn {
			failure = ErrWithdrawn
		}
	}
	return failure
}

func (r *Receipt) deliveredID(ctx context.Context) (identity.MessageID, error) {
	if err := r.Delivered(ctx); err != nil {
		return identity.MessageID{}, err
	}
	id, _ := r.ID(0)
	return id, nil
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

// ID returns the ID of the i-th message, once it has been given a slot. Until the
// message is delivered that can change, but only on a node that was restored and
// used a seq twice.
func (r *Receipt) ID(i int) (identity.MessageID, bool) {
	p, found := r.partOf(i)
	if !found {
		return identity.MessageID{}, false
	}
	_, seq := p.outcome.load()
	if seq == 0 {
		return identity.MessageID{}, false
	}
	return identity.MessageID{Sender: r.node.id, Seq: seq, Index: p.index + i - p.offset}, true
}

// State returns how far the i-th message has come, without waiting. One that is not
// stored yet counts as queued. The receipt does not follow a message once it is held.
func (r *Receipt) State(i int) UnsentState {
	p, found := r.partOf(i)
	if !found {
		return StateQueued
	}
	state, _ := p.outcome.load()
	if state == store.Withdrawn && p.dropped {
		return StateDropped
	}
	return stateOf(state)
}

func (r *Receipt) partOf(i int) (part, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	at := sort.Search(len(r.parts), func(j int) bool { return r.parts[j].end > i })
	if i < 0 || at == len(r.parts) {
		return part{}, false
	}
	return r.parts[at], true
}
