package checker

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// gap is a run of one sender's slots that a member told its readers it skips.
type gap struct {
	by, sender  mbrb.Member
	first, last uint64
	cause       GapCause
	at          time.Duration
	laterHoles  int // for Missed: the most that its member can have had then
}

// open reports whether the gap's slots may still be delivered, late.
func (g *gap) open() bool { return g.cause == Split || g.cause == Skipped }

func (g *gap) covers(seq uint64) bool { return g.first <= seq && seq <= g.last }

// prune says that a member kept nothing of a sender up to a seq, from some time on.
type prune struct {
	through uint64
	at      time.Duration
}

func (c *Checker) gap(e Event) {
	m, g := &c.members[e.Member], &gap{e.Member, e.Sender, e.Seq, e.Through, cmp.Or(e.Cause, Pruned), e.Time, 0}
	if g.cause == Missed {
		g.laterHoles = c.countHolesAfter(g)
	}
	m.noteLogged(e, logEntry{})
	put(&m.gaps, e.Sender, append(m.gaps[e.Sender], g))
	c.gaps = append(c.gaps, g)
	c.advance(e, place{e.Through, -1})
}

func (c *Checker) prune(e Event) {
	m := &c.members[e.Member]
	put(&m.prunes, e.Sender, append(m.prunes[e.Sender], prune{e.Seq, e.Time}))
}

// gapAt returns the gap in a member's log that covers a slot, or nil.
func (c *Checker) gapAt(m mbrb.Member, at mbrb.Slot) *gap {
	gaps := c.members[m].gaps[at.Sender]
	if i := slices.IndexFunc(gaps, func(g *gap) bool { return g.covers(at.Seq) }); i >= 0 {
		return gaps[i]
	}
	return nil
}

// prunedBy reports whether a member had pruned a slot by a time.
func (c *Checker) prunedBy(m mbrb.Member, at mbrb.Slot, when time.Duration) bool {
	return slices.ContainsFunc(c.members[m].prunes[at.Sender], func(p prune) bool { return p.through >= at.Seq && p.at <= when })
}

// countMembers counts the correct members of which something is true.
func (c *Checker) countMembers(is func(mbrb.Member) bool) (count int) {
	for m := range mbrb.Member(c.run.N) {
		if !c.members[m].byzantine && is(m) {
			count++
		}
	}
	return count
}

// judgeGaps wants a justification for each gap in a correct sender's slots. A
// liar can bring about any of the causes by itself.
func (c *Checker) judgeGaps(found *findings) {
	for _, g := range c.gaps {
		if c.members[g.sender].byzantine {
			continue
		}
		if objection := c.objectTo(g); objection != "" {
			found.add(JustifiedGaps, c.withinT(), fmt.Sprintf("%s logged seqs %d to %d of %s as %s, but %s",
				c.name(g.by), g.first, g.last, c.name(g.sender), g.cause, objection))
		}
	}
}

// objectTo says what speaks against a gap, if anything does.
func (c *Checker) objectTo(g *gap) string {
	switch g.cause {
	case Pruned:
		return c.objectToPruned(g)
	case Missed:
		return c.objectToMissed(g)
	}
	for seq := g.first; seq <= g.last; seq++ {
		// In arrival order, the member's own retention may have gone on past the slot.
		s := c.slots[mbrb.Slot{Sender: g.sender, Seq: seq}]
		switch {
		case s == nil:
			return fmt.Sprintf("seq %d was never signed", seq)
		case g.cause == Split && !s.split:
			return fmt.Sprintf("only one value was signed as seq %d", seq)
		case g.cause != Split && !c.abandoned(s, g.at) && !c.prunedBy(g.by, s.Slot, g.at):
			return fmt.Sprintf("the sender had not abandoned seq %d", seq)
		}
	}
	return ""
}

// objectToPruned takes the liars to say that they have pruned everything. A member cannot serve
// the slot either if it has a gap there, or has given up a later one.
func (c *Checker) objectToPruned(g *gap) string {
	last := mbrb.Slot{Sender: g.sender, Seq: g.last}
	lacks := func(m mbrb.Member) bool {
		return c.prunedBy(m, last, g.at) || slices.ContainsFunc(c.gaps, func(other *gap) bool {
			return other.by == m && other.sender == g.sender && other.at < g.at && (other.covers(g.last) || other.last > g.last && c.givenUp(other))
		})
	}
	if c.anyRoster(lacks) {
		return ""
	}
	return fmt.Sprintf("only %d correct members had pruned them", c.countMembers(lacks))
}

// objectToMissed wants a member that logs in arrival order, with as many later
// holes as a summary can list.
func (c *Checker) objectToMissed(g *gap) string {
	if c.members[g.by].ordered || g.laterHoles < wire.MaxRanges {
		return "it had no need to give them up"
	}
	return ""
}

// countHolesAfter counts the runs of later seqs that a gap's member has gone past and not delivered so
// far. Each of its later gaps may cut one run into three.
func (c *Checker) countHolesAfter(g *gap) (holes int) {
	delivered := func(seq uint64) bool {
		s := c.slots[mbrb.Slot{Sender: g.sender, Seq: seq}]
		return s != nil && s.deliverers.has(int(g.by))
	}
	for at := range c.slots {
		if at.Sender == g.sender && at.Seq > g.last+1 && delivered(at.Seq) && !delivered(at.Seq-1) {
			holes++
		}
	}
	for _, other := range c.members[g.by].gaps[g.sender] {
		if other.first > g.last {
			holes += 2
		}
	}
	return holes
}

// abandoned reports whether a slot's sender could no longer see to it by some time: it had
// lost its store or its vote, pruned the slot, or gone on by a whole window.
func (c *Checker) abandoned(s *slot, when time.Duration) bool {
	sender, ahead := &c.members[s.Sender], c.slots[mbrb.Slot{Sender: s.Sender, Seq: s.Seq + mbrb.Window}]
	return sender.restored() && sender.firstLossAt <= when || c.removed(s.Sender, s.epoch, when) || c.prunedBy(s.Sender, s.Slot, when) ||
		ahead != nil && ahead.broadcastBy(when)
}

// givenUp reports whether a gap is closed, or its member has since logged more gaps for that sender
// than it can keep open.
func (c *Checker) givenUp(g *gap) bool {
	gaps := c.members[g.by].gaps[g.sender]
	return !g.open() || len(gaps)-slices.Index(gaps, g) > wire.MaxRanges
}

// excusedByGap reports whether a member that lacks a message has done all that it
// could. An open gap is not enough while the deliverers all keep the slot.
func (c *Checker) excusedByGap(member mbrb.Member, m *message) bool {
	g := c.gapAt(member, m.Slot)
	return g != nil && (c.givenUp(g) || c.prunedAnywhere(m.Slot))
}

func (c *Checker) prunedAnywhere(at mbrb.Slot) bool {
	return c.countMembers(func(m mbrb.Member) bool { return c.prunedBy(m, at, forever) }) > 0
}

const forever = time.Duration(1<<63 - 1)
