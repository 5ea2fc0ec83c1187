package checker

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Report judges the events so far. More may be added afterwards.
func (c *Checker) Report() Report {
	r := Report{Run: c.run, C: c.correct, Deliveries: c.deliveries, Copies: c.copies, Bytes: c.bytes}
	found := findings{slices.Clone(c.safety.examples), maps.Clone(c.safety.counts)}
	last, holes := make([]uint64, c.run.N), make([]int, c.run.N) // by sender, among the slots delivered somewhere
	var delivered []*message
	for _, s := range slices.SortedFunc(maps.Values(c.slots), func(a, b *slot) int {
		return cmp.Or(cmp.Compare(a.Sender, b.Sender), cmp.Compare(a.Seq, b.Seq))
	}) {
		if len(s.messages) == 0 {
			continue
		}
		if s.deliverers != nil {
			if s.Seq != last[s.Sender]+1 {
				holes[s.Sender]++
			}
			last[s.Sender] = s.Seq
		}
		lost := c.countLosses(s, &found)
		r.ObservedD, r.Unexplained = max(r.ObservedD, lost.observedD), r.Unexplained+lost.unexplained
		for _, index := range slices.Sorted(maps.Keys(s.messages)) {
			m := s.messages[index]
			c.judgeValidity(m, &found)
			if m.everDelivered {
				delivered = append(delivered, m)
			}
			// What a restored sender broadcast may have gone with its store, or into
			// another slot, and a removed sender's last slots have no agreed end. In a Detailed run its ledger tells.
			if !c.deliveredByVoter(m) && (c.members[s.Sender].restored() || c.removed(s.Sender, s.epoch, forever) || c.restored && m.everDelivered) {
				continue
			}
			m.ObservedD, m.Copies, m.Bytes = lost.observedD, s.copies, s.bytes
			excuse := c.excuse(s, m, lost)
			m.Inside, r.Cause = excuse == "", cmp.Or(r.Cause, excuse)
			if c.ended && !c.heldUp(s.Sender, holes[s.Sender]) {
				r.Skipped += c.judgeDelivery(s, m, &found)
			} else if c.ended && m.Deliverers < c.correct {
				r.heldUp += m.Count
			}
			r.add(m.Message)
		}
	}
	c.judgeGaps(&found)
	c.judgeRosters(&found)
	c.judgeLedgers(delivered, &r, &found)
	r.Findings = found.examples
	for kind, count := range found.counts {
		put(&r.Breaches, kind.Property, r.Breaches[kind.Property]+count)
	}
	r.Verdict, r.Cause, r.Reason = c.verdict(r)
	return r
}

// heldUp reports whether a liar has itself kept a slot from some members, by leaving
// so many runs of earlier seqs unfinished. In sender order one is enough. In arrival
// order, repair finds a slot only while the summaries have room to list it.
func (c *Checker) heldUp(sender mbrb.Member, holes int) bool {
	ordered := c.run.SenderOrder || len(c.run.Unordered) > 0
	return c.members[sender].byzantine && (ordered && holes > 0 || c.run.Mode == modes.Full && c.healed && holes > wire.MaxRanges/2)
}

func (r *Report) add(m Message) {
	if len(r.Messages) == 0 || m.Deliverers < r.MinDeliverers {
		r.MinDeliverers = m.Deliverers
	}
	if m.Broadcast {
		r.Broadcasts += m.Count
	}
	if !m.Inside {
		r.Outside += m.Count
	}
	r.Messages = append(r.Messages, m)
}

// fullDeliveryPromised reports whether every correct member should have
// everything.
func (c *Checker) fullDeliveryPromised() bool {
	return c.run.Mode == Gossipsub || c.run.Mode == Bracha || c.run.Mode == modes.Full && c.healed
}

// excuse says why the message's delivery was not promised, or nothing if it was.
func (c *Checker) excuse(s *slot, m *message, lost losses) Cause {
	short := c.reached(s, m) < c.correct-c.run.D
	switch {
	case c.run.Mode == Gossipsub && m.Deliverers < c.correct:
		return NoPromises
	case c.run.Mode == Gossipsub:
		return ""
	case !c.withinBound():
		return PastTheBound
	case c.run.Mode == Bracha && m.Deliverers < c.correct && lost.observedD > 0:
		return NeedsEveryCopy
	case c.run.Mode == Bracha && m.Deliverers < c.correct && lost.worst > 0:
		return Overloaded
	case c.fullDeliveryPromised():
		return ""
	case m.ObservedD > c.run.D:
		return LostCopies
	case short && lost.worst > c.run.D:
		return Overloaded
	case m.Deliverers == 0 && c.run.Mode != modes.Full && c.overtaken(s):
		return Overtaken
	case short && c.restored:
		return LostStore
	case short && c.run.Pruning && (s.holders != nil || c.prunedAnywhere(s.Slot)):
		return Retention
	case short && c.run.SenderOrder && !c.run.Detailed:
		return Order // without Hold events, a member that holds it back looks like one that lacks it
	}
	return ""
}

// reached counts the members that delivered a message. Until every loss is
// repaired, so do those that hold it back behind a slot which they lack.
func (c *Checker) reached(s *slot, m *message) int {
	if s.holders == nil || c.fullDeliveryPromised() {
		return m.Deliverers
	}
	return c.countMembers(func(id mbrb.Member) bool {
		return m.deliverers.has(int(id)) || s.holders.has(int(id)) && c.members[id].next[s.Sender].seq+1 < s.Seq
	})
}

// judgeDelivery returns the message's count if a gap stands in for it anywhere.
func (c *Checker) judgeDelivery(s *slot, m *message, found *findings) (skipped int) {
	reached, owed := c.reached(s, m), c.correct-c.run.D
	lacking := mbrb.Member(-1)
	for id := range mbrb.Member(len(c.members)) {
		switch {
		case !c.fullDeliveryPromised() || c.members[id].byzantine || m.deliverers.has(int(id)):
		case !c.excusedByGap(id, m):
			lacking = id
		case c.isMember(id):
			owed, skipped = owed-1, m.Count
		}
	}
	switch {
	case reached == 0:
		found.add(LocalDelivery, m.Inside, fmt.Sprintf("no correct member delivered %s", c.describe(m.Slot, m.Index)))
	case reached < owed:
		found.add(GlobalDelivery, m.Inside, fmt.Sprintf("%d of the %d correct members delivered %s, and c − d is %d",
			reached, c.correct, c.describe(m.Slot, m.Index), c.correct-c.run.D))
	case lacking >= 0:
		found.add(FullDelivery, m.Inside, fmt.Sprintf("%d of the %d correct members delivered %s, and %s did not",
			reached, c.correct, c.describe(m.Slot, m.Index), c.name(lacking)))
	}
	return skipped
}
