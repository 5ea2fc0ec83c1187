package engine

import (
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Output is what one round produced. All of it is on disk.
type Output struct {
	Sends []Send

	// Votes are the statements signed, own broadcasts included.
	Votes []mbrb.Statement

	// Deliveries are in order of arrival. Logged is what readers may now see.
	Deliveries []Delivery
	Logged     []store.Entry

	// Stored is the last submitted message that is safe on disk. Placed says
	// which slots submitted messages went into, and Lost which own slots
	// were evicted or delivered with another value.
	Stored MessageNumber
	Placed []Placement
	Lost   []uint64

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

// Placement says that Count messages from First on are the value of a slot.
// First is 0 for messages submitted before a restart.
type Placement struct {
	mbrb.Statement
	First MessageNumber
	Count int
}
