package engine

import (
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Output is what one round produced. All of it is on disk.
type Output struct {
	Sends []Send
	// Cancels apply to the sends of earlier rounds.
	Cancels []Cancel

	// Checks are for the driver to run, if it has said that it validates.
	Checks []*Check

	// Votes are the statements signed, own broadcasts included.
	Votes []mbrb.Statement

	// Deliveries are in order of arrival. Logged is what readers may now see.
	Deliveries []Delivery
	Logged     []store.Entry

	// Pruned are the logged slots that retention dropped.
	Pruned []mbrb.Slot

	// Stored is the last submitted message that is safe on disk. Batches are the own
	// values that were stored or changed their state, and Proposed the slots that
	// this member broadcast.
	Stored   MessageNumber
	Batches  []Batch
	Proposed []mbrb.Slot

	// Evidence has new equivocations, at most one for a sender ever.
	Evidence []mbrb.Equivocation

	// Adopted is set once: to the first own seq that was learnt from a peer.
	Adopted uint64
}

// Delivery is a certificate, bare or whole. The store has its value.
type Delivery struct {
	store.Certificate
	// Repaired is true if catch-up or the backstop had to bring it.
	Repaired bool
}

// MessageNumber counts the messages submitted since the replica started, from 1.
type MessageNumber uint64

// Batch is an own value as a round leaves it. In the round that stores it, it has
// the messages from First on. In any other, First is 0.
type Batch struct {
	store.Batch
	First MessageNumber
}
