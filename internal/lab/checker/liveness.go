package checker

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Report judges the events so far. More may be added afterwards.
func (c *Checker) Report() Report {
	r := Report{Run: c.run, C: c.correct, Deliveries: c.deliveries, Copies: c.copies, Bytes: c.bytes}
	found := findings{slices.Clone(c.safety.examples), maps.Clone(c.safety.counts)}
	contiguous := make([]uint64, c.run.N) // by sender: each seq up to here was delivered somewhere
	for _, s := range slices.SortedFunc(maps.Values(c.slots), func(a, b *slot) int {
		return cmp.Or(cmp.Compare(a.Sender, b.Sender), cmp.Compare(a.Seq, b.Seq))
	}) {
		if len(s.messages) == 0 {
			continue
		}
		if s.Seq == contiguous[s.Sender]+1 && s.deliverers != nil {
			contiguous[s.Sender] = s.Seq
		}
		// A liar that skips a seq holds up its later ones, except at a member
		// whose retention has run out.
		heldUp := c.run.SenderOrder && c.run.Pruning && c.members[s.Sender].byzantine && s.Seq > contiguous[s.Sender]
		observed := c.observedD(s, &found)
		r.ObservedD = max(r.ObservedD, observed)
		for _, index := range slices.Sorted(maps.Keys(s.messages)) {
			m := s.messages[index]
			m.ObservedD, m.Copies, m.Bytes = observed, s.copies, s.bytes
			m.Inside = c.inside(s, m)
			c.judgeValidity(m, &found)
			if c.ended && !heldUp {
				c.judgeDelivery(m, &found)
			}
			r.add(m.Message)
		}
	}
	r.Findings = found.examples
	for kind, count := range found.counts {
		put(&r.Breaches, kind.Property, r.Breaches[kind.Property]+count)
	}
	r.Verdict, r.Reason = c.verdict(r)
	return r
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
	return c.run.Mode == Gossipsub || c.run.Mode == modes.Full && c.healed
}

// inside reports whether the message's delivery was promised.
func (c *Checker) inside(s *slot, m *message) bool {
	switch {
	case c.run.Mode == Gossipsub:
		return m.Deliverers == c.correct
	case !c.withinT() || c.run.N <= 3*c.run.T+2*c.run.D:
		return false
	case c.fullDeliveryPromised():
		return true
	case m.ObservedD > c.run.D:
		return false
	case m.Deliverers == 0 && c.run.Mode != modes.Full && c.overtaken(s):
		return false
	}
	// Sender order may hold a message behind a gap that only healing repairs.
	return !c.run.SenderOrder || m.Deliverers >= c.correct-c.run.D
}

func (c *Checker) judgeDelivery(m *message, found *findings) {
	reached := m.Deliverers
	for member := range mbrb.Member(c.run.N) {
		if c.run.Pruning && !m.deliverers.has(int(member)) && c.skipped(member, m.Slot) {
			reached++
		}
	}
	switch {
	case reached == 0:
		found.add(LocalDelivery, m.Inside, fmt.Sprintf("no correct member delivered %s", c.describe(m.Slot, m.Index)))
	case reached < c.correct-c.run.D:
		found.add(GlobalDelivery, m.Inside, fmt.Sprintf("%d of the %d correct members delivered %s, and c − d is %d",
			reached, c.correct, c.describe(m.Slot, m.Index), c.correct-c.run.D))
	case reached < c.correct && c.fullDeliveryPromised():
		found.add(FullDelivery, m.Inside, fmt.Sprintf("%d of the %d correct members delivered %s",
			reached, c.correct, c.describe(m.Slot, m.Index)))
	}
}

func messages(count int) string {
	if count == 1 {
		return "1 message"
	}
	return fmt.Sprintf("%d messages", count)
}

func (c *Checker) verdict(r Report) (Verdict, string) {
	if i := slices.IndexFunc(r.Findings, func(f Finding) bool { return f.Promised }); i >= 0 {
		return Violated, r.Findings[i].String()
	}
	n, t, d := c.run.N, c.run.T, c.run.D
	switch {
	case c.run.Mode == Gossipsub && len(r.Findings) > 0:
		return OutsideModel, "gossipsub promises neither delivery nor agreement; " + r.Findings[0].String()
	case !c.withinT():
		return OutsideModel, fmt.Sprintf("%d members are Byzantine, and the swarm bears t=%d", len(c.run.Byzantine), t)
	case n <= 3*t+2*d:
		return OutsideModel, fmt.Sprintf("n=%d, t=%d, d=%d breaks n > 3t + 2d, so delivery is not promised", n, t, d)
	case !c.ended:
		return OutsideModel, "the run was cut short: safety held, and delivery was not judged"
	case r.Outside > 0 && r.ObservedD > d:
		return OutsideModel, fmt.Sprintf("safety held, but for %s the model did not: the observed d is %d, and the swarm bears d=%d",
			messages(r.Outside), r.ObservedD, d)
	case r.Outside > 0:
		return OutsideModel, fmt.Sprintf("safety held, but %s fell behind by %d slots, or waited for order",
			messages(r.Outside), mbrb.Window)
	case r.Deliveries == 0:
		return OutsideModel, "no correct member broadcast or delivered anything, so there is nothing to judge"
	case c.fullDeliveryPromised():
		return Held, fmt.Sprintf("every property held, and all %d correct members have everything", r.C)
	}
	return Held, fmt.Sprintf("every property held: each message reached at least %d correct members, and c − d is %d", r.MinDeliverers, r.C-d)
}
