package checker

import (
	"fmt"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

var lines = []mbrb.Line{mbrb.LineBroadcast, mbrb.LineVote, mbrb.LineQuorum}

// copyAt numbers the copies of a slot's BUNDLEs.
func (c *Checker) copyAt(line mbrb.Line, from, to mbrb.Member) int {
	return (slices.Index(lines, line)*c.run.N+int(from))*c.run.N + int(to)
}

// isBundle reports whether an event is about a BUNDLE. A Byzantine peer can
// name any line and sender, so both are checked.
func (c *Checker) isBundle(e Event) bool {
	return slices.Contains(lines, e.Line) && c.isMember(e.Sender)
}

func (c *Checker) send(e Event) {
	c.copies += len(e.Peers)
	c.bytes += e.Bytes
	if e.Seq == 0 || !c.isMember(e.Sender) {
		return
	}
	s := c.slot(e.Sender, e.Seq)
	s.copies += len(e.Peers)
	s.bytes += e.Bytes
	if !c.isBundle(e) {
		return
	}
	if s.sent == nil || e.Time < s.firstSentAt {
		s.firstSentAt = e.Time
	}
	for _, to := range e.Peers {
		s.sent.add(c.copyAt(e.Line, e.Member, to))
	}
}

func (c *Checker) receive(e Event) {
	for _, from := range e.Peers {
		if !c.isBundle(e) || c.members[from].byzantine {
			continue
		}
		s := c.slot(e.Sender, e.Seq)
		s.arrived.add(c.copyAt(e.Line, from, e.Member))
		s.lastArrival = max(s.lastArrival, e.Time)
		if !s.deliverers.has(int(e.Member)) {
			put(&c.members[e.Member].undelivered, s, struct{}{})
		}
	}
}

// loseCopies counts as lost the copies that a member held only in memory when
// it was killed. The paper's processes never lose state, so in its model those
// copies did not arrive.
func (c *Checker) loseCopies(m mbrb.Member) {
	for s := range c.members[m].undelivered {
		for _, line := range lines {
			for from := range mbrb.Member(c.run.N) {
				s.arrived.remove(c.copyAt(line, from, m))
			}
		}
	}
	clear(c.members[m].undelivered)
}

// losses are a slot's copies that did not reach correct members.
type losses struct {
	// The most that any one BUNDLE broadcast lost: to faults, and in all.
	observedD, worst int
	unexplained      int // in all its broadcasts
}

// countLosses makes a finding of a copy that was owed and never attempted, unless its
// member is still down.
func (c *Checker) countLosses(s *slot, found *findings) (all losses) {
	for from := range mbrb.Member(c.run.N) {
		for _, line := range lines {
			owed := c.owes(s, from, line)
			lost, unexplained, unsent := 0, 0, 0
			for to := range mbrb.Member(c.run.N) {
				at := c.copyAt(line, from, to)
				// The paper's footnote lets line 10 stand in for an earlier BUNDLE.
				replaced := s.sent.has(c.copyAt(mbrb.LineQuorum, from, to))
				switch {
				case to == from || c.members[to].byzantine || s.arrived.has(at):
				case s.sent.has(at) && !c.explained(s, at, from, to):
					unexplained++
				case s.sent.has(at) || owed && !replaced && c.members[from].down:
					lost++
				case owed && !replaced:
					unsent++
				}
			}
			all = losses{max(all.observedD, lost), max(all.worst, lost+unexplained), all.unexplained + unexplained}
			if unsent > 0 && c.ended {
				found.add(OwedCopies, true, fmt.Sprintf("%s never attempted %d copies of line %d for %s",
					c.name(from), unsent, line, c.describe(s.Slot, 0)))
			}
		}
	}
	return all
}

// owes reports whether a member had to send a line's BUNDLE for the slot. It is
// false outside paper mode, where a peer that acknowledges needs no copy, and
// for a vote that the window may have evicted before it could be sent.
func (c *Checker) owes(s *slot, m mbrb.Member, line mbrb.Line) bool {
	switch {
	case c.run.Mode != modes.Paper:
		return false
	case line == mbrb.LineQuorum:
		return s.deliverers.has(int(m))
	case line == mbrb.LineBroadcast:
		return m == s.Sender && s.messages[0] != nil && s.messages[0].Broadcast && !c.overtaken(s)
	}
	return m != s.Sender && s.signers.has(int(m)) && !c.members[s.Sender].byzantine && !c.overtaken(s)
}

// overtaken reports whether the sender moved a whole window ahead while copies
// for the slot were still arriving.
func (c *Checker) overtaken(s *slot) bool {
	later := c.slots[mbrb.Slot{Sender: s.Sender, Seq: s.Seq + mbrb.Window}]
	if later == nil || later.messages[0] == nil || !later.messages[0].Broadcast {
		return false
	}
	at := later.messages[0].At
	return at <= s.lastArrival || s.messages[0] != nil && at <= s.messages[0].At
}
