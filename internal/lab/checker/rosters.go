package checker

import (
	"fmt"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Roster is one list of members in a run where they change.
type Roster struct {
	Epoch   uint64        `json:"epoch"`
	ID      Digest        `json:"id"`
	Members []mbrb.Member `json:"members"`
	T       int           `json:"t"`
	D       int           `json:"d"`
}

// knownRoster is the first that any correct node entered for its epoch.
type knownRoster struct {
	Roster
	by mbrb.Member
	at time.Duration
}

func firstRoster(run Run) knownRoster {
	first := Roster{T: run.T, D: run.D}
	for m := range mbrb.Member(run.N - run.Spares) {
		first.Members = append(first.Members, m)
	}
	return knownRoster{Roster: first}
}

func (c *Checker) validateRoster(r *Roster) error {
	if r == nil || r.Epoch == 0 || r.Epoch > uint64(len(c.rosters)) || slices.ContainsFunc(r.Members, func(m mbrb.Member) bool { return !c.isMember(m) }) {
		return fmt.Errorf("an %s event needs a roster of the run's members that follows a known one", Enter)
	}
	return nil
}

func (c *Checker) enter(e Event) {
	r := e.Roster
	if c.members[e.Member].epoch = r.Epoch; r.Epoch == uint64(len(c.rosters)) {
		c.rosters = append(c.rosters, knownRoster{*r, e.Member, e.Time})
	}
	known := &c.rosters[r.Epoch]
	if known.at = min(known.at, e.Time); known.ID != r.ID {
		c.safety.add(OneSuccessor, c.withinT(), fmt.Sprintf("%s entered %s and %s entered %s as roster %d",
			c.name(known.by), known.ID, c.name(e.Member), r.ID, r.Epoch))
	}
}

// judgeRosters wants every correct node in the newest roster's epoch, once the faults have stopped.
func (c *Checker) judgeRosters(found *findings) {
	for id := range mbrb.Member(len(c.members)) {
		if m := &c.members[id]; c.ended && c.healed && !m.byzantine && !m.down && m.epoch+1 < uint64(len(c.rosters)) {
			found.add(NewestRoster, c.withinT(), fmt.Sprintf("%s is still in roster %d of %d", c.name(id), m.epoch, len(c.rosters)-1))
		}
	}
}

// removed reports whether a member had lost its vote by some time, if only for a while. A removal
// that was undone by the given epoch does not count.
func (c *Checker) removed(m mbrb.Member, since uint64, when time.Duration) bool {
	listed := false
	for epoch, r := range c.rosters {
		has := slices.Contains(r.Members, m)
		if listed = listed || has; listed && !has && uint64(epoch) >= since && r.at <= when {
			return true
		}
	}
	return false
}

// anyRoster reports whether more than t members of some roster are Byzantine or are as asked.
func (c *Checker) anyRoster(is func(mbrb.Member) bool) bool {
	return slices.ContainsFunc(c.rosters, func(r knownRoster) bool {
		count := 0
		for _, m := range r.Members {
			if c.members[m].byzantine || is(m) {
				count++
			}
		}
		return count > r.T
	})
}

// deliveredByVoter leaves out a spare that no roster has listed, which is an observer like any other.
func (c *Checker) deliveredByVoter(m *message) bool {
	return m.Deliverers > 0 && slices.ContainsFunc(c.rosters, func(r knownRoster) bool {
		return slices.ContainsFunc(r.Members, func(id mbrb.Member) bool { return m.deliverers.has(int(id)) })
	})
}
