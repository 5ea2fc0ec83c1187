package engine

import (
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Handle names the peer at the other end of one link. The driver assigns the
// handles. A handle is not a seat: an observer has peers that
// have none, and only a [Directory] says which is which.
type Handle int

// Directory gives, for each handle, that peer's seat, or mbrb.Observer if it has
// none. It lists every seat once. A node's handle for itself is never used.
type Directory []mbrb.Member

// NewDirectory has handles for n seats, and then for so many other peers.
func NewDirectory(n, others int) Directory {
	d := slices.Repeat(Directory{mbrb.Observer}, n+others)
	for m := range n {
		d[m] = mbrb.Member(m)
	}
	return d
}

// Handle returns a seat's handle.
func (d Directory) Handle(m mbrb.Member) Handle { return Handle(slices.Index(d, m)) }

// Links tells how the driver's links are doing. That paces what a replica
// sends, and never changes what it signs or delivers.
type Links interface {
	State(Handle) LinkState
}

// LinkState is one link at one moment.
type LinkState struct {
	Up bool
	// RoundTrip is recent, and includes queues. LeastRoundTrip is the path's own.
	RoundTrip, LeastRoundTrip time.Duration
	// Backlog and BulkBacklog are the bytes of sends that were neither written
	// nor dropped yet. Relayed shards count in RelayBacklog alone, since their senders
	// decide how many there are.
	Backlog, BulkBacklog, RelayBacklog int
	// Receiving is true while frames from the peer are on their way in.
	Receiving bool
	// Pieces is true if the link is up and both ends push pieces. Room is then how many
	// bytes of this member's own pushes the link wants next. It is negative by as much as
	// waits beyond that.
	Pieces bool
	Room   int
	// Local means that the peer is on this machine. Uplink is the most bytes a second that
	// all links together have carried lately, or 0 if that is not known.
	Local  bool
	Uplink int
}
