// Package faults has the rules for what a set of faults does to each link. The
// testnet and the churn experiments, real or simulated, all go by them. Every
// node holds the same set, so both ends of a link agree without communicating.
package faults

import (
	"fmt"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults/adversary"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Set is the faults that hold at one time. testnet.Faults converts to it, so
// the two must keep the same fields, which are documented there.
type Set struct {
	Disconnected []mbrb.Member   `json:"disconnected,omitempty"`
	Blackholed   []mbrb.Member   `json:"blackholed,omitempty"`
	Deaf         []mbrb.Member   `json:"deaf,omitempty"`
	Partition    [][]mbrb.Member `json:"partition,omitempty"`
	Adversary    string          `json:"adversary,omitempty"`
	Budget       int             `json:"budget,omitempty"`
	DropFastPath bool            `json:"drop_fast_path,omitempty"`
}

// Name is a member's name in a testnet, which counts from 1.
func Name(m mbrb.Member) string { return fmt.Sprintf("node%d", m+1) }

// CheckMembers refuses a member that a swarm of n does not have.
func CheckMembers(n int, members ...mbrb.Member) error {
	for _, m := range members {
		if m < 0 || int(m) >= n {
			return fmt.Errorf("there is no node %d: this testnet has nodes 1 to %d", m+1, n)
		}
	}
	return nil
}

// Validate refuses faults that a swarm of n cannot have.
func (s Set) Validate(n int) error {
	grouped := slices.Concat(s.Partition...)
	if err := CheckMembers(n, slices.Concat(s.Disconnected, s.Blackholed, s.Deaf, grouped)...); err != nil {
		return err
	}
	for i, m := range grouped {
		if slices.Contains(grouped[:i], m) {
			return fmt.Errorf("node %d is in the partition twice", m+1)
		}
	}
	return s.validateAdversary(n)
}

func (s Set) validateAdversary(n int) error {
	name := adversary.Name(s.Adversary)
	switch {
	case name == adversary.Greedy:
		return fmt.Errorf("the %s adversary sees every member's state, so only the simulator has it", name)
	case s.Budget < 0 || s.Budget >= n:
		return fmt.Errorf("the adversary's budget is %d, but a broadcast has %d copies", s.Budget, n-1)
	}
	return name.Validate()
}

// Closed reports whether connections between a and b are to be closed.
func (s Set) Closed(a, b mbrb.Member) bool {
	return slices.Contains(s.Disconnected, a) || slices.Contains(s.Disconnected, b)
}

// Cut reports whether nothing passes between a and b in either direction.
// An observer is on the side of the members that a partition does not list.
func (s Set) Cut(a, b mbrb.Member) bool {
	return s.Closed(a, b) || slices.Contains(s.Blackholed, a) || slices.Contains(s.Blackholed, b) || s.side(a) != s.side(b)
}

// Blocked reports whether no message passes from one member to another.
func (s Set) Blocked(from, to mbrb.Member) bool {
	return s.Cut(from, to) || slices.Contains(s.Deaf, to)
}

// BlockedEitherWay reports whether messages fail to pass between two members in some direction.
func (s Set) BlockedEitherWay(a, b mbrb.Member) bool { return s.Blocked(a, b) || s.Blocked(b, a) }

// Passes reports whether the link from one member to another carries a frame.
// The adversary may still take one that passes.
func (s Set) Passes(from, to mbrb.Member, f wire.Frame) bool {
	if isPing(f) {
		return !s.Cut(from, to) // a fault that only loses messages leaves the link up
	}
	return !s.Blocked(from, to) && (IsBundle(f) || !s.DropFastPath)
}

func isPing(f wire.Frame) bool { return f.Ping != 0 || f.Pong != 0 }

// BroadcastOf returns the broadcast that a correct member's frame is a copy of, unless it is a
// ping, which the adversary spares. Each of the paper's BUNDLEs is one broadcast. So is all else
// that a member sends about one slot, and all that it sends about none.
func BroadcastOf(from mbrb.Member, f wire.Frame) (adversary.Broadcast, bool) {
	b := adversary.Broadcast{From: from, Line: f.Line}
	if f.Bundle != nil {
		b.Slot = f.Bundle.Slot
	}
	return b, !isPing(f)
}

// IsBundle reports whether a frame is a copy of one of the paper's BUNDLEs.
func IsBundle(f wire.Frame) bool { return f.Line != 0 && f.Bundle != nil }

// DropsPackets reports whether a router drops the packets from one member to
// another. A disconnection drops none, so that the peers see the sockets close.
func (s Set) DropsPackets(from, to mbrb.Member) bool {
	s.Disconnected = nil
	return s.Blocked(from, to)
}

// WithoutPackets leaves out the faults that a router applies by dropping
// packets. A disconnection stays, since only a node can close its sockets.
func (s Set) WithoutPackets() Set {
	s.Blackholed, s.Deaf, s.Partition = nil, nil, nil
	return s
}

func (s Set) side(m mbrb.Member) int {
	return slices.IndexFunc(s.Partition, func(group []mbrb.Member) bool { return slices.Contains(group, m) })
}
