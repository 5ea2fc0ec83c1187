package checker

import (
	mathbits "math/bits"
	"time"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// slot is what correct members recorded about one (sender, seq).
type slot struct {
	mbrb.Slot
	messages   map[int]*message // by index
	signatures []signature
	signers    bits
	deliverers bits
	holders    bits   // held it back for order
	forgetful  bits   // signed two values, having lost the first
	split      bool   // its correct sender signed two values
	epoch      uint64 // that its correct sender was in when it first broadcast there

	// These are indexed by Checker.copyAt.
	sent, arrived bits
	taken         bits                  // by a fault
	givenUpAt     map[int]time.Duration // by the sending node

	firstSentAt   time.Duration
	copies, bytes int
	lastArrival   time.Duration
}

// signature is a member's first on a value, in one era of its store.
type signature struct {
	by     mbrb.Member
	digest Digest
	era    int
}

// message is a Message with the digests that safety compares.
type message struct {
	Message
	sent           []Digest // what a correct sender broadcast: more than one after a restore
	everDelivered  bool     // if only into a log that was then lost
	delivered      Digest   // what firstDeliverer delivered
	firstDeliverer mbrb.Member
	deliverers     bits // observers too
}

func (c *Checker) slot(sender mbrb.Member, seq uint64) *slot {
	at := mbrb.Slot{Sender: sender, Seq: seq}
	s := c.slots[at]
	if s == nil {
		s = &slot{Slot: at}
		c.slots[at] = s
	}
	return s
}

func (s *slot) message(e Event) *message {
	m := s.messages[e.Index]
	if m == nil {
		m = &message{Message: Message{Slot: s.Slot, Index: e.Index, Count: max(1, e.Count)}}
		put(&s.messages, e.Index, m)
	}
	return m
}

func (s *slot) broadcastBy(when time.Duration) bool {
	first := s.messages[0]
	return first != nil && first.Broadcast && first.At <= when
}

// put makes the map on first use: most of them stay empty.
func put[K comparable, V any](m *map[K]V, key K, value V) {
	if *m == nil {
		*m = map[K]V{}
	}
	(*m)[key] = value
}

// bits is a set of small numbers.
type bits []uint64

func (b bits) has(i int) bool { return i/64 < len(b) && b[i/64]&(1<<(i%64)) != 0 }

func (b *bits) add(i int) {
	for len(*b) <= i/64 {
		*b = append(*b, 0)
	}
	(*b)[i/64] |= 1 << (i % 64)
}

func (b bits) count() (count int) {
	for _, word := range b {
		count += mathbits.OnesCount64(word)
	}
	return count
}

func (b bits) remove(i int) {
	if b.has(i) {
		b[i/64] &^= 1 << (i % 64)
	}
}
