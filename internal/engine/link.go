package engine

import (
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Handle names the peer at the other end of one link. The driver assigns the
// handles. A handle is not a place in the member list: an observer has peers that
// are no members, and only a [Directory] says which is which.
type Handle int

// Directory gives, for each handle, that peer's place in the member list, or
// mbrb.Observer if it has none. It lists every member once, and only an
// observer's lists anyone else. A member's handle for itself is never used.
type Directory []mbrb.Member

// NewDirectory has handles for n members, and then for so many other peers.
func NewDirectory(n, others int) Directory {
	d := slices.Repeat(Directory{mbrb.Observer}, n+others)
	for m := range n {
		d[m] = mbrb.Member(m)
	}
	return d
}

// Handle returns a member's handle.
func (d Directory) Handle(m mbrb.Member) Handle { return Handle(slices.Index(d, m)) }

// Links tells how the driver's links are doing. That paces what a replica
// sends, and never changes what it signs or delivers.
type Links interface {
	State(Handle) LinkState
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
