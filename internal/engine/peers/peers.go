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
	seats   engine.Directory
	handles []engine.Handle // by seat
	others  []engine.Handle
	seated  []engine.Handle // others, and then the former members
	peers   []peer          // by handle
	claims  [][]claim       // by sender, then by handle; made on first use
	noClaim wire.Have
}

type peer struct {
	heardAt time.Time // its last frame
	// announcedAt is its last summary that came unasked, as only full mode sends
	// them, and answeredAt the last end of an answer, which has one too.
	announcedAt, answeredAt time.Time
	// progressAt is its last vote or acknowledgement that was not seen before.
	progressAt time.Time
	// transfers is its last list of the values that are coming in there.
	transfers   []wire.Progress
	transfersAt time.Time
}

type claim struct {
	wire.Have
	at time.Time
}

// New returns a table in which nobody has been heard.
func New(round *engine.Round, directory engine.Directory, links engine.Links) *Table {
	t := &Table{
		Links: links, round: round, seats: directory,
		peers:  slices.Repeat([]peer{{progressAt: round.Now}}, len(directory)),
		claims: make([][]claim, round.Senders()),
	}
	for m := range round.Senders() {
		if t.handles = append(t.handles, directory.Handle(m)); m != round.Self && round.Roster.Has(m) {
			t.others = append(t.others, t.handles[m])
		}
	}
	t.seated = slices.Clone(t.others)
	for m := range round.Senders() {
		if m != round.Seat && !round.Roster.Has(m) {
			t.seated = append(t.seated, t.handles[m])
		}
	}
	return t
}

// Count returns the number of handles, which run from 0.
func (t *Table) Count() engine.Handle { return engine.Handle(len(t.peers)) }

// IsPeer is false for this node's own handle, and for one that does not exist.
func (t *Table) IsPeer(h engine.Handle) bool {
	return h >= 0 && h < t.Count() && (t.seats[h] == mbrb.Observer || t.seats[h] != t.round.Self)
}

// Seat returns a peer's seat, or mbrb.Observer.
func (t *Table) Seat(h engine.Handle) mbrb.Member { return t.seats[h] }

// IsMember reports whether a peer is in the roster.
func (t *Table) IsMember(h engine.Handle) bool { return t.round.Roster.Has(t.seats[h]) }

// Handle returns a member's handle.
func (t *Table) Handle(m mbrb.Member) engine.Handle { return t.handles[m] }

// Others returns the other members, in the order of their seats.
func (t *Table) Others() []engine.Handle { return t.others }

// Former returns the other former members.
func (t *Table) Former() []engine.Handle { return t.seated[len(t.others):] }

// Seated returns Others and Former.
func (t *Table) Seated() []engine.Handle { return t.seated }

// Heard notes a frame, and reports whether it ends an absence.
func (t *Table) Heard(h engine.Handle, f wire.Frame) (returned bool) {
	p := &t.peers[h]
	if f.Progress != nil {
		p.transfers, p.transfersAt = f.Progress, t.round.Now
	}
	returned = !p.heardAt.IsZero() && !t.Present(h)
	switch p.heardAt = t.round.Now; {
	case f.Fetched != nil:
		p.answeredAt = t.round.Now
	case f.Bundle == nil && f.Fetch == nil && !f.Recalled:
		p.announcedAt = t.round.Now
	}
	return returned
}

// Present reports whether the peer was heard lately.
func (t *Table) Present(h engine.Handle) bool { return t.lately(t.peers[h].heardAt) }

// Announces reports whether the peer has lately said, unasked, what it has.
func (t *Table) Announces(h engine.Handle) bool { return t.lately(t.peers[h].announcedAt) }

// Summarised reports whether the peer has lately said so at all. What its claims
// leave out, it then lacks.
func (t *Table) Summarised(h engine.Handle) bool {
	return t.Announces(h) || t.lately(t.peers[h].answeredAt)
}

func (t *Table) lately(at time.Time) bool {
	return t.round.Since(at) < timing.Slowed(AbsentAfter, t.round.Params.N)
}

// QuorumConnected reports whether this member and those that it has links to make
// a quorum.
func (t *Table) QuorumConnected() bool {
	return 1+t.CountOthers(func(h engine.Handle) bool { return t.State(h).Up }) >= t.round.Params.Quorum()
}

// QuorumLacks reports whether too few members have logged a slot that this one has to make
// a quorum. One that announces nothing is taken to have it, unless the slot is this
// member's own, which nobody else will see to.
func (t *Table) QuorumLacks(at mbrb.Slot) bool {
	return 1+t.CountOthers(func(h engine.Handle) bool {
		claim := t.Claim(h, at.Sender)
		return claim.Prefix >= at.Seq && claim.Covers(at.Seq) || at.Sender != t.round.Self && !t.Announces(h)
	}) < t.round.Params.Quorum()
}

// QuorumUnserved is QuorumLacks for a former member, which takes nobody to have a slot.
func (t *Table) QuorumUnserved(at mbrb.Slot) bool {
	return t.CountOthers(func(h engine.Handle) bool { return t.Acknowledged(h, at) }) < t.round.Params.Quorum()
}

// CountOthers counts the other members of which something is true.
func (t *Table) CountOthers(is func(engine.Handle) bool) (count int) {
	for _, h := range t.others {
		if is(h) {
			count++
		}
	}
	return count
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
		if claims != nil && t.seats[h] == mbrb.Observer {
			claims[h] = claim{}
		} else if claims != nil {
			claims[h].at = time.Time{}
		}
	}
}

// NoteClaim takes a peer's summary of one sender, and reports whether it counts.
func (t *Table) NoteClaim(h engine.Handle, have wire.Have) bool {
	if !t.round.IsSender(have.Sender) {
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

// Claim returns what a peer says that it has of a sender. It must not be modified.
func (t *Table) Claim(h engine.Handle, sender mbrb.Member) *wire.Have {
	if t.claims[sender] == nil {
		return &t.noClaim
	}
	return &t.claims[sender][h].Have
}

// Acknowledged reports whether the peer says that it has no more use for a slot.
func (t *Table) Acknowledged(h engine.Handle, at mbrb.Slot) bool {
	return t.Claim(h, at.Sender).Covers(at.Seq)
}
