package replica

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Machine is what a driver sees of a replica. Byzantine members and recorders
// wrap one.
type Machine interface {
	Tick(now time.Time)
	Connected(peer mbrb.Member)
	Accepts() bool
	Submit(messages [][]byte) Ticket
	Room(peer mbrb.Member) bool
	Receive(from mbrb.Member, f wire.Frame)
	Plan() *Job
	Apply(*Job)
	Flush() (Output, error)
	Status() Status
	Summary() []wire.Have
}

// Retention bounds what is kept of each sender. Zero is no bound.
type Retention struct {
	Bytes uint64
	Age   time.Duration
}

// Config describes a replica.
type Config struct {
	Params    mbrb.Params
	Self      mbrb.Member // or mbrb.Observer
	Signer    mbrb.Signer
	Verifier  mbrb.Verifier
	Store     *store.Store
	Links     Links
	Mode      modes.Mode
	Order     modes.Order
	Retention Retention
	Now       time.Time

	// Neighbours is how many peers an observer has besides the members. They
	// are numbered from Params.N.
	Neighbours int
}

// Links tells how the driver's links are doing. That paces what a replica
// sends, and never changes what it signs or delivers.
type Links interface {
	State(peer mbrb.Member) LinkState
}

// LinkState is one link at one moment.
type LinkState struct {
	Up        bool
	RoundTrip time.Duration
	// Backlog and BulkBacklog are the bytes of sends that were neither written
	// nor dropped yet.
	Backlog, BulkBacklog int
	// Receiving is true while frames from the peer are on their way in.
	Receiving bool
}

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
	Stored Ticket
	Placed []Placement
	Lost   []uint64

	// Evidence is new proofs, at most one against a sender ever.
	Evidence []mbrb.Equivocation

	// Adopted is set once: to the first own seq that was learnt from a peer.
	Adopted uint64
}

// Send is a frame for one peer. Bulk frames take the catch-up stream.
type Send struct {
	To    mbrb.Member
	Frame wire.Frame
	Bulk  bool
}

// Delivery is a certificate, bare or whole. The store has its value.
type Delivery struct {
	store.Certificate
	// Repaired is true if catch-up or the backstop had to bring it.
	Repaired bool
}

// Ticket numbers the messages submitted since the replica started, from 1.
type Ticket uint64

// Placement says that Count messages from First on are the value of a slot.
// First is 0 for messages submitted before a restart.
type Placement struct {
	mbrb.Statement
	First Ticket
	Count int
}
