// Package roster is a swarm's chain of member lists. Each is decided by a quorum of the one before.
//
// Algorithm 1 and signed statements name a member by its place in one roster, and places shift.
// The rest of the engine, the wire and the store name it by its seat: keys are numbered as they
// first appear in the chain, and keep their number for good. In the first roster the two are equal.
package roster

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/decision"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const (
	// MaxSeats bounds the keys that a swarm has ever had, since each is a sender in every summary and seal.
	MaxSeats = 1024
	// MaxPlaces bounds the members of all rosters together, and so the size of the chain.
	MaxPlaces = 1 << 14

	firstTag = "mbrb-swarm-v1:"
	laterTag = "mbrb-roster-v1:"
)

// ID is the hash of a roster's content and of the ID before it. The first roster's is the swarm's.
type ID [sha256.Size]byte

func (id ID) String() string { return hex.EncodeToString(id[:]) }

// Member is one key. The engine compares IDs, and leaves the rest to a [Scheme].
type Member struct {
	ID, Name string
	Key      []byte // empty where the ID embeds it
}

// Content is what an operator proposes. Its members ascend by ID.
type Content struct {
	T, D    int
	Members []Member
}

// Params returns n, t and d.
func (c Content) Params() mbrb.Params { return mbrb.Params{N: len(c.Members), T: c.T, D: c.D} }

// FirstID returns the ID of a swarm that has this name and begins with this content.
func (c Content) FirstID(name string) ID { return c.hash(appendField([]byte(firstTag), name)) }

// IDAfter returns the ID of the roster that has this content and follows another.
func (c Content) IDAfter(previous ID) ID { return c.hash(append([]byte(laterTag), previous[:]...)) }

func (c Content) hash(data []byte) ID {
	for _, number := range []int{c.T, c.D, len(c.Members)} {
		data = binary.BigEndian.AppendUint16(data, uint16(number))
	}
	for _, m := range c.Members {
		data = appendField(appendField(data, m.ID), m.Name)
	}
	return sha256.Sum256(data)
}

func appendField(data []byte, text string) []byte {
	return append(binary.BigEndian.AppendUint16(data, uint16(len(text))), text...)
}

// Change is a link of the chain: a content, and the commits by which the roster before decided it.
type Change struct {
	Content Content
	Round   uint64
	Commits []mbrb.Signature // by places in the roster before
}

// Roster is a link of a chain, or a proposal for the next one, which has no commits. It never
// changes, and is safe for concurrent use.
type Roster struct {
	Change
	ID       ID
	Epoch    uint64 // 0 for the first
	Params   mbrb.Params
	Previous *Roster

	keys      Keys
	scheme    Scheme
	seats     []mbrb.Member // by place
	places    []mbrb.Member // by seat; mbrb.Observer for a former member
	holders   []*Member     // by seat, as each was last listed
	allPlaces int           // of the chain so far
}

// First returns the start of a chain.
func First(id ID, c Content, scheme Scheme) (*Roster, error) {
	return (&Roster{Change: Change{Content: c}, ID: id, scheme: scheme}).open(&Roster{})
}

// Propose returns a successor that is not decided.
func (r *Roster) Propose(c Content) (*Roster, error) {
	return (&Roster{Change: Change{Content: c}, ID: c.IDAfter(r.ID), Epoch: r.Epoch + 1, Previous: r, scheme: r.scheme}).open(r)
}

func (r *Roster) open(before *Roster) (_ *Roster, err error) {
	r.Params, r.holders = r.Content.Params(), slices.Clone(before.holders)
	if err := r.Params.Validate(); err != nil {
		return nil, err
	}
	for place := range r.Content.Members {
		m := &r.Content.Members[place]
		if place > 0 && r.Content.Members[place-1].ID >= m.ID {
			return nil, errors.New("the members do not ascend by ID")
		}
		seat, known := before.Seat(m.ID)
		if !known {
			seat, r.holders = mbrb.Member(len(r.holders)), append(r.holders, nil)
		}
		r.seats, r.holders[seat] = append(r.seats, seat), m
	}
	if r.allPlaces = before.allPlaces + r.Params.N; len(r.holders) > MaxSeats || r.allPlaces > MaxPlaces {
		return nil, fmt.Errorf("the swarm would have had %d keys, and %d members in all its rosters together; past %d or %d it takes a new swarm",
			len(r.holders), r.allPlaces, MaxSeats, MaxPlaces)
	}
	r.places = slices.Repeat([]mbrb.Member{mbrb.Observer}, len(r.holders))
	for place, seat := range r.seats {
		r.places[seat] = mbrb.Member(place)
	}
	if r.keys, err = r.scheme.Keys(r.ID, r.Content); err != nil {
		return nil, err
	}
	return r, nil
}

// Next returns the successor that a change names, if a quorum of this roster committed to it.
func (r *Roster) Next(change Change) (*Roster, error) {
	statement := decision.Statement{Kind: decision.Commit, Ballot: decision.Ballot{Round: change.Round, Proposal: decision.Proposal(change.Content.IDAfter(r.ID))}}
	if quorum := r.Params.Quorum(); len(change.Commits) < quorum {
		return nil, fmt.Errorf("roster %d has %d of the %d commits that decide it", r.Epoch+1, len(change.Commits), quorum)
	}
	if !r.AllSigned(r.BallotMessage(statement), change.Commits) {
		return nil, fmt.Errorf("the commits of roster %d are not those of the members before it; it is forged or was edited", r.Epoch+1)
	}
	next, err := r.Propose(change.Content)
	if err != nil {
		return nil, fmt.Errorf("roster %d: %w", r.Epoch+1, err)
	}
	next.Round, next.Commits = change.Round, change.Commits[:r.Params.Quorum()]
	return next, nil
}

// At returns this roster or an earlier one, or nil for an epoch that is still to come.
func (r *Roster) At(epoch uint64) *Roster {
	if epoch > r.Epoch {
		return nil
	}
	for r.Epoch > epoch {
		r = r.Previous
	}
	return r
}

// Chain returns the rosters from the first to this one.
func (r *Roster) Chain() []*Roster {
	chain := make([]*Roster, r.Epoch+1)
	for ; r != nil; r = r.Previous {
		chain[r.Epoch] = r
	}
	return chain
}
