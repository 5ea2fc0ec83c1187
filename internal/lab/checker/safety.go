package checker

import (
	"fmt"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func (c *Checker) broadcast(e Event) {
	m := c.slot(e.Member, e.Seq).message(e)
	if !m.Broadcast {
		m.Broadcast, m.At, m.sent = true, e.Time, e.Digest
	} else if m.sent != e.Digest {
		c.safety.add(NoDoubleSigning, c.run.Mode != Gossipsub, fmt.Sprintf("%s was broadcast as %s and as %s",
			c.describe(m.Slot, m.Index), m.sent, e.Digest))
	}
}

func (c *Checker) sign(e Event) {
	s := c.slot(e.Sender, e.Seq)
	if s.signed == nil {
		s.signed = make([]Digest, c.run.N)
	}
	if !s.signers.has(int(e.Member)) {
		s.signers.add(int(e.Member))
		s.signed[e.Member] = e.Digest
	} else if s.signed[e.Member] != e.Digest {
		// A correct member must never do this, however many are Byzantine.
		c.safety.add(NoDoubleSigning, true, fmt.Sprintf("%s signed %s and %s as %s",
			c.name(e.Member), s.signed[e.Member], e.Digest, c.describe(s.Slot, 0)))
	}
}

func (c *Checker) deliver(e Event) {
	s := c.slot(e.Sender, e.Seq)
	m := s.message(e)
	if m.deliverers.has(int(e.Member)) {
		c.safety.add(NoDuplication, c.safetyPromised(), fmt.Sprintf("%s delivered %s twice", c.name(e.Member), c.describe(m.Slot, m.Index)))
		return
	}
	if m.Deliverers == 0 {
		m.delivered, m.firstDeliverer, m.First = e.Digest, e.Member, e.Time
	} else if m.delivered != e.Digest {
		c.safety.add(NoDuplicity, c.safetyPromised(), fmt.Sprintf("%s delivered %s and %s delivered %s as %s",
			c.name(m.firstDeliverer), m.delivered, c.name(e.Member), e.Digest, c.describe(m.Slot, m.Index)))
	}
	m.deliverers.add(int(e.Member))
	m.Deliverers++
	m.First, m.Last = min(m.First, e.Time), max(m.Last, e.Time)
	s.deliverers.add(int(e.Member))
	delete(c.members[e.Member].undelivered, s)
	c.deliveries += max(1, e.Count)

	if c.skipped(e.Member, s.Slot) {
		c.safety.add(NoDuplication, c.safetyPromised(), fmt.Sprintf("%s delivered %s after it had declared a gap there",
			c.name(e.Member), c.describe(m.Slot, m.Index)))
	}
	c.advance(e, place{e.Seq, e.Index + max(1, e.Count)})
}

// judgeValidity waits for the end, because a delivery may be read before its
// broadcast. Deliveries that differ from the first have broken no-duplicity.
func (c *Checker) judgeValidity(m *message, found *findings) {
	if m.Deliverers == 0 || c.members[m.Sender].byzantine || m.Broadcast && m.sent == m.delivered {
		return
	}
	found.add(Validity, c.safetyPromised(), fmt.Sprintf("%s delivered %s as %s, which its sender never broadcast",
		c.name(m.firstDeliverer), m.delivered, c.describe(m.Slot, m.Index)))
}

// place is a point in one sender's messages.
type place struct {
	seq   uint64
	index int
}

type seqRun struct{ first, last uint64 }

func (c *Checker) gap(e Event) {
	m := &c.members[e.Member]
	put(&m.gaps, e.Sender, append(m.gaps[e.Sender], seqRun{e.Seq, e.Through}))
	c.advance(e, place{e.Through, -1})
}

func (c *Checker) skipped(m mbrb.Member, at mbrb.Slot) bool {
	return slices.ContainsFunc(c.members[m].gaps[at.Sender], func(gap seqRun) bool {
		return gap.first <= at.Seq && at.Seq <= gap.last
	})
}

// advance checks sender order: e must continue the member's last batch from
// that sender, or start the next seq.
func (c *Checker) advance(e Event, to place) {
	if !c.run.SenderOrder {
		return
	}
	m := &c.members[e.Member]
	next := m.next[e.Sender]
	if got := (place{e.Seq, e.Index}); got != next && got != (place{next.seq + 1, 0}) {
		c.safety.add(SenderOrder, c.safetyPromised(), fmt.Sprintf("%s went from seq %d to %s",
			c.name(e.Member), next.seq, c.describe(mbrb.Slot{Sender: e.Sender, Seq: e.Seq}, e.Index)))
	}
	put(&m.next, e.Sender, to)
}
