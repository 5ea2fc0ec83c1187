package checker

import (
	"fmt"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func (c *Checker) broadcast(e Event) {
	s := c.slot(e.Member, e.Seq)
	m := s.message(e)
	switch {
	case slices.Contains(m.sent, e.Digest):
		return
	case !m.Broadcast:
		m.Broadcast, m.At, s.epoch = true, e.Time, c.members[e.Member].epoch
	case !c.members[e.Member].restored():
		c.safety.add(NoDoubleSigning, c.run.Mode != Gossipsub, fmt.Sprintf("%s was broadcast as %s and as %s",
			c.describe(m.Slot, m.Index), m.sent[0], e.Digest))
	}
	m.sent = append(m.sent, e.Digest)
}

func (c *Checker) sign(e Event) {
	s, signer := c.slot(e.Sender, e.Seq), &c.members[e.Member]
	if s.signers.has(int(e.Member)) {
		if slices.ContainsFunc(s.signatures, func(old signature) bool { return old.by == e.Member && old.digest == e.Digest }) {
			return
		}
		c.signAgain(s, e)
	}
	s.signers.add(int(e.Member))
	s.signatures = append(s.signatures, signature{e.Member, e.Digest, signer.era})
}

// signAgain judges a member's signature on a second value. A correct member must
// never make one, however many are Byzantine, unless it has lost the first.
func (c *Checker) signAgain(s *slot, e Event) {
	s.split = s.split || e.Member == s.Sender
	for _, old := range s.signatures {
		switch {
		case old.by != e.Member:
		case c.members[e.Member].forgotten.has(old.era):
			s.forgetful.add(int(e.Member))
			c.forgetful = max(c.forgetful, s.forgetful.count())
		default:
			c.safety.add(NoDoubleSigning, true, fmt.Sprintf("%s signed %s and %s as %s",
				c.name(e.Member), old.digest, e.Digest, c.describe(s.Slot, 0)))
		}
	}
}

func (c *Checker) deliver(e Event) {
	s := c.slot(e.Sender, e.Seq)
	m := s.message(e)
	if m.deliverers.has(int(e.Member)) {
		c.safety.add(NoDuplication, c.safetyPromised(), fmt.Sprintf("%s delivered %s twice", c.name(e.Member), c.describe(m.Slot, m.Index)))
		return
	}
	if !m.everDelivered {
		m.everDelivered, m.delivered, m.firstDeliverer, m.First = true, e.Digest, e.Member, e.Time
	} else if m.delivered != e.Digest {
		m.disagreed = true
		c.safety.add(NoDuplicity, c.safetyPromised(), fmt.Sprintf("%s delivered %s and %s delivered %s as %s",
			c.name(m.firstDeliverer), m.delivered, c.name(e.Member), e.Digest, c.describe(m.Slot, m.Index)))
	}
	m.deliverers.add(int(e.Member))
	if c.isMember(e.Member) {
		m.Deliverers++
		m.First, m.Last = min(m.First, e.Time), max(m.Last, e.Time)
		c.deliveries += max(1, e.Count)
	}
	s.deliverers.add(int(e.Member))
	delete(c.members[e.Member].undelivered, s)
	c.members[e.Member].noteLogged(e, logEntry{message: m})

	switch g := c.gapAt(e.Member, s.Slot); {
	case g != nil && (!e.Late || !g.open()):
		c.safety.add(NoDuplication, c.safetyPromised(), fmt.Sprintf("%s delivered %s after it had declared a gap there",
			c.name(e.Member), c.describe(m.Slot, m.Index)))
	case g == nil:
		c.advance(e, place{e.Seq, e.Index + max(1, e.Count)})
	}
}

// judgeValidity waits for the end, because a delivery may be read before its
// broadcast. Deliveries that differ from the first have broken no-duplicity.
func (c *Checker) judgeValidity(m *message, found *findings) {
	if !m.everDelivered || c.members[m.Sender].byzantine || slices.Contains(m.sent, m.delivered) {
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

// advance checks sender order: e must continue the member's last batch from
// that sender, or start the next seq.
func (c *Checker) advance(e Event, to place) {
	m := &c.members[e.Member]
	if !m.ordered {
		return
	}
	next := m.next[e.Sender]
	if got := (place{e.Seq, e.Index}); got != next && got != (place{next.seq + 1, 0}) {
		c.safety.add(SenderOrder, c.safetyPromised(), fmt.Sprintf("%s went from seq %d to %s",
			c.name(e.Member), next.seq, c.describe(mbrb.Slot{Sender: e.Sender, Seq: e.Seq}, e.Index)))
	}
	put(&m.next, e.Sender, to)
}
