// Package standing says what each peer is to a node now. That changes with the roster and with its
// proposals, while the host and its connections stay.
package standing

import (
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/identity"
)

// Standing is a peer's. A higher one is allowed more.
type Standing int

// The standings.
const (
	Stranger Standing = iota
	Former            // it may serve what it delivered as a member, and learn that it was removed
	Proposed          // it may read a members-only swarm
	Member
)

// Table never changes once it is shared.
type Table struct {
	Swarm     *identity.Swarm
	Seats     []peer.ID
	Standings map[peer.ID]Standing
	// Mesh has the peers that all keep connected to each other: the members, and those who will
	// be needed the moment that a change is decided. It may have this node.
	Mesh map[peer.ID]bool
}

// New returns the table of a swarm in which nothing is proposed. seats has the keys of all its rosters.
func New(swarm *identity.Swarm, seats []peer.ID) *Table {
	t := &Table{swarm, seats, map[peer.ID]Standing{}, map[peer.ID]bool{}}
	for _, id := range seats {
		t.Standings[id] = Former
	}
	for _, member := range swarm.Members() {
		t.Standings[member.ID], t.Mesh[member.ID] = Member, true
	}
	return t
}

// Current holds a node's newest table.
type Current struct{ atomic.Pointer[Table] }

// Of returns a peer's standing. To a nil Current, everyone is a stranger.
func (c *Current) Of(id peer.ID) Standing {
	if c == nil {
		return Stranger
	}
	return c.Load().Standings[id]
}

// InMesh reports whether a peer is in the mesh.
func (c *Current) InMesh(id peer.ID) bool { return c != nil && c.Load().Mesh[id] }
