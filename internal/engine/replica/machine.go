package replica

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/assembly"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/orderedlog"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/outbox"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/screen"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/verifyqueue"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/voting"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Machine is what a driver sees of a replica. Byzantine members and recorders
// wrap one.
type Machine interface {
	Tick(now time.Time)
	Connected(peer engine.Handle)
	Accepts() bool
	Submit(messages [][]byte) engine.MessageNumber
	Outbox() *outbox.Outbox
	Room(peer engine.Handle) bool
	Receive(from engine.Handle, f wire.Frame)
	Plan() *verifyqueue.Job
	Apply(*verifyqueue.Job)
	Flush() (engine.Output, error)
	Status() Status
}

// Config describes a replica.
type Config struct {
	Roster    *roster.Roster
	Self      mbrb.Member     // its seat, in this roster or an earlier one, or mbrb.Observer
	Signer    mbrb.Signer     // from Roster.Signer
	Mandate   *voting.Mandate // may be nil in a swarm that never changes
	Counters  engine.Counters // to go on from
	Store     *store.Store
	Peers     engine.Directory
	Links     engine.Links
	Mode      modes.Mode  // full by default; an observer has no mode
	Order     modes.Order // by sender by default; always by arrival in paper mode
	Validates bool        // the driver runs each of the output's Checks
	AtOnce    bool        // in paper mode, a message waits neither for a quorum nor for earlier ones
	Retention orderedlog.Retention
	Limits    engine.Limits // the defaults if it is zero
	Now       time.Time
}

// Status is a snapshot for people and metrics.
type Status struct {
	engine.Counters
	outbox.Status
	Pending []PendingSlot
	// Transfers are this member's own large values, and then those that are coming in.
	Transfers []assembly.Transfer
	Members   []MemberStatus // by seat
}

// PendingSlot is an undelivered slot. Since is zero unless it is Signed.
type PendingSlot struct {
	mbrb.Pending
	Since    time.Time
	HasValue bool
}

// MemberStatus describes a member as a sender and as a peer.
type MemberStatus struct {
	orderedlog.Progress
	PendingBytes uint64         // of the values kept for its undelivered slots
	Accused      bool           // it signed two values for a slot
	Forger       bool           // it sent a bad signature or value
	Refusal      screen.Refusal // its last
	Lag          uint64         // slots settled here that it has not acknowledged
}
