package scenario

import (
	"fmt"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// maxRosterChanges keeps the largest swarm's chain within roster.MaxPlaces.
const maxRosterChanges = 60

// A RosterChange has the members propose another roster. T and D stay as they are unless given.
type RosterChange struct {
	At     Duration `toml:"at"`
	Add    []int    `toml:"add,omitempty"`
	Remove []int    `toml:"remove,omitempty"`
	T      *int     `toml:"t,omitempty"`
	D      *int     `toml:"d,omitempty"`
}

// A Roster is what a scenario's changes lead to, from the time when it is proposed.
type Roster struct {
	At             time.Duration
	Params         mbrb.Params
	Members        []mbrb.Member // ascending
	Added, Removed []mbrb.Member
}

// Has reports whether a node is a member.
func (r Roster) Has(m mbrb.Member) bool { return slices.Contains(r.Members, m) }

// Nodes counts the first roster's members and the spares, which are the others that a change adds.
func (s *Scenario) Nodes() int {
	nodes := s.N
	for _, c := range s.RosterChanges {
		for _, number := range c.Add {
			nodes = max(nodes, number)
		}
	}
	return nodes
}

// Rosters returns them by epoch, from the first.
func (s *Scenario) Rosters() []Roster {
	all := []Roster{{Params: s.Params(), Members: s.Everyone()[:s.N]}}
	for _, c := range s.RosterChanges {
		all = append(all, all[len(all)-1].after(c))
	}
	return all
}

func (r Roster) after(c RosterChange) Roster {
	next := Roster{At: c.At.Duration, Params: r.Params, Added: Members(c.Add), Removed: Members(c.Remove)}
	next.Members = slices.DeleteFunc(slices.Concat(r.Members, next.Added), func(m mbrb.Member) bool { return slices.Contains(next.Removed, m) })
	slices.Sort(next.Members)
	if next.Params.N = len(next.Members); c.T != nil {
		next.Params.T = *c.T
	}
	if c.D != nil {
		next.Params.D = *c.D
	}
	return next
}

// spares bounds Nodes, which every later stage relies on.
func (v *validator) spares() {
	v.require(len(v.RosterChanges) <= maxRosterChanges, fmt.Sprint("change.", maxRosterChanges), "a scenario can have at most %d changes of members", maxRosterChanges)
	added := map[int]bool{}
	for _, c := range v.RosterChanges {
		for _, number := range c.Add {
			added[number] = true
		}
	}
	next := v.N + 1
	for added[next] {
		next++
	}
	for i, c := range v.RosterChanges {
		for _, number := range c.Add {
			key := fmt.Sprintf("change.%d.add", i)
			v.require(number <= mbrb.MaxMembers, key, "a change adds node %d, and a scenario can have at most %d", number, mbrb.MaxMembers)
			v.require(number < next, key, "a change adds node %d, and none adds node %d; number the new nodes on from n + 1, which is %d", number, next, v.N+1)
		}
	}
}

func (v *validator) rosterChanges() {
	if len(v.RosterChanges) == 0 {
		return
	}
	for _, mode := range v.Modes {
		v.require(mode == modes.Full, "modes", "%s mode cannot change its members; run only full mode, or remove every [[change]]", mode)
	}
	v.require(!v.Adversary.DropFastPath, "adversary.drop_fast_path",
		"adversary.drop_fast_path leaves only the paper's BUNDLEs, and a change of members needs other messages; remove one or the other")
	rosters := v.Rosters()
	for i, c := range v.RosterChanges {
		v.rosterChange(fmt.Sprint("change.", i), c, rosters[i], rosters[i+1])
	}
}

func (v *validator) rosterChange(key string, c RosterChange, before, next Roster) {
	v.require(v.source.positions.Has(key+".at"), key, `a change needs a time, such as at = "5s"`)
	v.require(next.At < v.Duration.Duration, key+".at", "a change at %v is past the duration of %v", c.At, v.Duration)
	v.require(next.At >= before.At, key+".at", "a change at %v follows one at %v; list them in order of time", c.At, before.At)
	v.members(key+".add", c.Add)
	v.members(key+".remove", c.Remove)
	for _, m := range next.Added {
		v.require(!before.Has(m), key+".add", "the change at %v adds node %d, which is a member then; new nodes are numbered from n + 1, which is %d", c.At, m+1, v.N+1)
		v.require(v.Byzantine.Strategy != byzantine.Silent || !slices.Contains(v.Liars(), m), key+".add",
			"the change at %v adds node %d, a silent liar, which would never say that it is ready; choose another liar or strategy", c.At, m+1)
	}
	for _, m := range next.Removed {
		v.require(before.Has(m), key+".remove", "the change at %v removes node %d, which is not a member then", c.At, m+1)
	}
	v.require(len(c.Add)+len(c.Remove) > 0 || next.Params != before.Params, key, "the change at %v changes nothing; give it add, remove, or another t or d", c.At)
	v.require(len(next.Members) > 0, key+".remove", "the change at %v leaves no member", c.At)
	err := next.Params.Validate()
	v.require(err == nil, key, "the change at %v leads to %w; t and d stay as they were unless the change gives others", c.At, err)
}
