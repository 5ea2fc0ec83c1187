package p2p

import (
	"cmp"
	"context"
	"iter"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/outbox"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Unsent is one of this node's own messages that is stored and not in its log.
type Unsent struct {
	// Batch numbers the messages that were stored together, and share their fate.
	Batch  uint64
	State  UnsentState
	Reason HoldReason         // if it is held
	ID     identity.MessageID // zero if it has no slot

	// Data is shared with the node: do not modify it.
	Data []byte
}

// UnsentState says what a message waits for, or how it left the outbox.
type UnsentState string

const (
	// StateQueued waits for a slot, which takes a connected quorum.
	StateQueued UnsentState = "queued"
	// StatePending has a slot, and waits for its signatures or for an earlier slot.
	StatePending UnsentState = "pending"
	// StateHeld waits for its user. The node cannot tell whether it reaches the swarm,
	// so sending it again could deliver it twice.
	StateHeld UnsentState = "held"

	// StateDelivered is in this node's log. Only [Receipt.State] gives it and the states below.
	StateDelivered UnsentState = "delivered"
	// StateWithdrawn was taken out of the outbox while the receipt waited for it.
	StateWithdrawn UnsentState = "withdrawn"
	// StateDropped was withdrawn while it was held, before this retry under its key. It
	// may have been delivered, so the retry did not send it.
	StateDropped UnsentState = "dropped"
)

// HoldReason says why a message is held. One that has an ID leaves the outbox by
// itself if its certificate turns up, or is queued again if another value's does.
type HoldReason string

const (
	// HoldSplit means that this key signed two values for the message's slot.
	HoldSplit HoldReason = "split"
	// HoldUnconfirmed means that its slot was given up before the node learnt the outcome.
	HoldUnconfirmed HoldReason = "unconfirmed"
	// HoldRestored means that it was queued in a store that proved to be old, and the
	// node could not check whether it has gone out since.
	HoldRestored HoldReason = "restored"
	// HoldRemoved means that it had no slot yet when this key was removed from the members. It was
	// not delivered, and can be released if the key is added again.
	HoldRemoved HoldReason = "removed"
	// HoldInvalid means that it was queued in an earlier run, and that a message of its batch fails
	// this run's validator. It was not sent.
	HoldInvalid HoldReason = "invalid"
)

var holdReasons = map[store.BatchState]HoldReason{
	store.HeldSplit: HoldSplit, store.HeldUnconfirmed: HoldUnconfirmed, store.HeldRestored: HoldRestored,
	store.HeldRemoved: HoldRemoved, store.HeldInvalid: HoldInvalid,
}

func stateOf(batch store.BatchState) UnsentState {
	switch batch {
	case store.Queued:
		return StateQueued
	case store.Pending:
		return StatePending
	case store.Delivered:
		return StateDelivered
	case store.Withdrawn:
		return StateWithdrawn
	default:
		return StateHeld
	}
}

// Outbox yields the node's own messages that are stored and not delivered, oldest
// first. If reading fails, the last pair has the error. An observer has none.
func (n *Node) Outbox() iter.Seq2[Unsent, error] {
	return func(yield func(Unsent, error) bool) {
		view := n.store.View()
		for b, value := range outbox.List(view, n.stint().seat) {
			u := Unsent{Batch: b.Number, State: stateOf(b.State), Reason: holdReasons[b.State]}
			messages, _ := wire.Messages(value) // none after a failed read, which is reported below
			for index, message := range messages {
				if u.Data = message; b.Seq != 0 {
					u.ID = identity.MessageID{Sender: n.id, Seq: b.Seq, Index: index}
				}
				if !yield(u, nil) {
					return
				}
			}
		}
		if err := n.viewErr(view); err != nil {
			yield(Unsent{}, err)
		}
	}
}

// Withdraw takes the queued and held messages of the given batches out of the
// outbox, or of all batches if none is given, and returns their number. A queued
// message's key is free again. A held one may have been delivered, so its key stays
// used, and a retry fails with [ErrWithdrawn]. A pending message cannot be withdrawn,
// since members have it.
func (n *Node) Withdraw(ctx context.Context, batches ...uint64) (messages uint64, err error) {
	return n.changeOutbox(ctx, (*outbox.Outbox).Withdraw, batches)
}

// Release queues the held messages of the given batches, or of all batches if none
// is given, and returns their number. Each gets a new ID, and may so be delivered twice.
// If one fails the validator, none is queued.
func (n *Node) Release(ctx context.Context, batches ...uint64) (messages uint64, err error) {
	if !n.stint().isMember() {
		return 0, ErrObserver
	}
	_, fault, err := n.invalidBatches(ctx, func(u Unsent) bool {
		return u.State == StateHeld && (len(batches) == 0 || slices.Contains(batches, u.Batch))
	})
	if err = cmp.Or(err, fault); err != nil {
		return 0, err
	}
	return n.changeOutbox(ctx, (*outbox.Outbox).Release, batches)
}

func (n *Node) changeOutbox(ctx context.Context, change func(*outbox.Outbox, []uint64) uint64, batches []uint64) (uint64, error) {
	if n.stint().seat == mbrb.Observer {
		return 0, ErrObserver
	}
	if err := ctx.Err(); err != nil {
		return 0, err
	}
	var messages uint64
	done := n.call(func() {
		if box := n.machine.Outbox(); box != nil {
			messages = change(box, batches)
		}
	})
	if !done {
		return 0, n.stopped()
	}
	return messages, nil
}
