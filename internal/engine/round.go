package engine

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const (
	// TickInterval is the finest timer. An idle driver may tick far slower.
	TickInterval = 10 * time.Millisecond

	// BatchBytes is the size at which a value is full.
	BatchBytes = 1 << 20

	// SmallValue is the size up to which a value costs about as much to handle as
	// its signatures do. Only larger ones are spread over several rounds.
	SmallValue = 4 << 10
)

// Round is what every part may use: settings that never change, the time, and
// results that parts only add to. Nothing in Output or Outgoing reaches the
// driver before Store has synced the round's writes.
type Round struct {
	Roster *roster.Roster
	Params mbrb.Params // the roster's
	// Seat is this node's, or mbrb.Observer if it has never been a member. Self is the same,
	// but is mbrb.Observer for a former member too.
	Self, Seat mbrb.Member
	Store      *store.Store
	Limits     Limits
	Now        time.Time

	Outgoing
	Output   Output
	Counters Counters
}

// Since is time.Since on the round's clock.
func (r *Round) Since(t time.Time) time.Duration { return r.Now.Sub(t) }

// Senders counts the members and former members, whose seats run from 0.
func (r *Round) Senders() mbrb.Member { return r.Roster.Seats() }

// IsSender is false for a seat that a peer made up.
func (r *Round) IsSender(m mbrb.Member) bool { return m >= 0 && m < r.Senders() }

// Frame returns one for a bundle that was signed in the round's roster.
func (r *Round) Frame(b *mbrb.Bundle) wire.Frame { return wire.Frame{Bundle: b, Epoch: r.Roster.Epoch} }

// Step is one call of Algorithm 1, as the parts hear of it.
type Step struct {
	mbrb.Slot
	mbrb.Effects

	// Frame brought the bundle from the peer From. It is empty for this member's
	// own broadcast.
	From  Handle
	Frame wire.Frame

	// ValueStored means that the store already has the value of the Vote.
	ValueStored bool

	// Certificate is the Delivery, if there is one, as the log has stored it.
	Certificate store.Certificate
}

// Proposed reports whether the step is this member's own broadcast.
func (s *Step) Proposed() bool { return s.Frame.Bundle == nil }

// Counters count from the node's start, since each replica goes on from those of the last.
type Counters struct {
	Slots      uint64 // delivered
	Repaired   uint64 // of those, by catch-up or the backstop
	Gaps       uint64
	Verified   uint64 // signatures checked
	Forged     uint64 // bundles with a bad signature or value
	Refused    uint64 // slots that failed the validator
	Overflowed uint64 // frames dropped at a full queue
	Backstop   uint64 // whole BUNDLEs that the backstop sent
	Fetches    uint64
	Coded      uint64 // bytes of own values that left as shards
	BadShards  uint64 // shards that did not match the sender's hash
}
