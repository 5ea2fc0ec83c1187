// Package peers keeps what a node has heard from each peer: whether it is
// present, when it last made progress, and what it claims to have delivered.
//
// Invariant: a peer's entry changes only through its own frames and its own link,
// so no peer can speak for another. Any one claim may still be a lie, so a part
// that acts for others on claims must allow for t false ones.
package peers

import (
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const (
	// AbsentAfter is how long a peer may say nothing and still be asked for slots.
	// It stretches with timing.Slowed.
	AbsentAfter = 5 * time.Second

	// Frames can overtake each other, so a claim that is smaller than the last
	// one is ignored for reorderTime. After that it is believed, since the peer
	// may have lost its store.
	reorderTime = 5 * time.Second
)

// Table has an entry for each handle.
type Table struct {
	engine.Links
	round   *engine.Round
	places  engine.Directory
	handles []engine.Handle // by place
	others  []engine.Handle
	peers   []peer    // by handle
	claims  [][]claim // by sender, then by handle; made on first use
}

type peer struct {
	heardAt time.Time // its last frame
	// progressAt is its last vote or acknowledgement that was not seen before.
	progressAt time.Time
}

type claim struct {
	wire.Have
	at time.Time
}

// New returns a table in which nobody has been heard.
func New(round *engine.Round, directory engine.Directory, links engine.Links) *Table {
	t := &Table{
		Links: links, round: round, places: directory,
		peers:  slices.Repeat([]peer{{progressAt: round.Now}}, len(directory)),
		claims: make([][]claim, round.Params.N),
	}
	for m := range mbrb.Member(round.Params.N) {
		if t.handles = append(t.handles, directory.Handle(m)); m != round.Self {
			t.others = append(t.others, t.handles[m])
		}
	}
	return t
}

// Count returns the number of handles, which run from 0.
func (t *Table) Count() engine.Handle { return engine.Handle(len(t.peers)) }

// IsPeer is false for this node's own handle, and for one that does not exist.
func (t *Table) IsPeer(h engine.Handle) bool {
	return h >= 0 && h < t.Count() && (t.places[h] == mbrb.Observer || t.places[h] != t.round.Self)
}

// Place returns a peer's place in the member list, or mbrb.Observer.
func (t *Table) Place(h engine.Handle) mbrb.Member { return t.places[h] }

// Handle returns a member's handle.
func (t *Table) Handle(m mbrb.Member) engine.Handle { return t.handles[m] }

// Others returns the other members, in the order of their places.
func (t *Table) Others() []engine.Handle { return t.others }

// Heard notes a frame, and reports whether it ends an absence.
func (t *Table) Heard(h engine.Handle) (returned bool) {
	returned = !t.peers[h].heardAt.IsZero() && !t.Present(h)
	t.peers[h].heardAt = t.round.Now
	return returned
}

// Present reports whether the peer was heard lately.
func (t *Table) Present(h engine.Handle) bool {
	return t.round.Since(t.peers[h].heardAt) < timing.Slowed(AbsentAfter, t.round.Params.N)
}

// NoteProgress records that the peer has sent something new.
func (t *Table) NoteProgress(h engine.Handle) { t.peers[h].progressAt = t.round.Now }

// ProgressAt returns when it last did.
func (t *Table) ProgressAt(h engine.Handle) time.Time { return t.peers[h].progressAt }

// Connected accepts the peer's next claims even if they are smaller, since it
// may have lost its store. A non-member's claims are dropped at once, since its
// handle may have passed to another peer.
func (t *Table) Connected(h engine.Handle) {
	t.NoteProgress(h)
	for _, claims := range t.claims {
		if claims != nil && t.places[h] == mbrb.Observer {
			claims[h] = claim{}
		} else if claims != nil {
			claims[h].at = time.Time{}
		}
	}
}

// NoteClaim takes a peer's summary of one sender, and reports whether it counts.
func (t *Table) NoteClaim(h engine.Handle, have wire.Have) bool {
	if !t.round.IsMember(have.Sender) {
		return false
	}
	if t.claims[have.Sender] == nil {
		t.claims[have.Sender] = make([]claim, len(t.peers))
	}
	c := &t.claims[have.Sender][h]
	before, after := c.Count(), have.Count()
	if after < before && t.round.Since(c.at) < reorderTime {
		return false
	}
	if after > before {
		t.NoteProgress(h)
	}
	*c = claim{have, t.round.Now}
	return true
}

// Claim returns what a peer says that it has of a sender.
func (t *Table) Claim(h engine.Handle, sender mbrb.Member) wire.Have {
	if t.claims[sender] == nil {
		return wire.Have{}
	}
	return t.claims[sender][h].Have
}

// Acknowledged reports whether the peer says that it has no more use for a slot.
func (t *Table) Acknowledged(h engine.Handle, at mbrb.Slot) bool {
	return t.claims[at.Sender] != nil && t.claims[at.Sender][h].Covers(at.Seq)
}
