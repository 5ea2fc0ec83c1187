package store

import (
	"encoding/binary"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// A key is its kind, then a sender and a seq, or a number, or nothing.
const (
	kindArrival     = 'a'
	kindBatch       = 'b'
	kindCertificate = 'c'
	kindDecision    = 'd'
	kindEvidence    = 'e'
	kindOrigin      = 'f'
	kindGap         = 'g'
	kindHead        = 'h'
	kindKeyRun      = 'i'
	kindProposal    = 'j'
	kindCursors     = 'k'
	kindImport      = 'm'
	kindRoster      = 'n'
	kindSigned      = 'p'
	kindSeal        = 'q'
	kindLog         = 'l'
	kindOutbox      = 'o'
	kindRemnant     = 'r'
	kindSender      = 's'
	kindObsolete    = 't'
	kindVote        = 'v'
	kindValue       = 'x'
	kindBatchKeys   = 'y'
)

func key(kind byte) []byte { return append(make([]byte, 0, 11), kind) }

func numberKey(kind byte, number uint64) []byte {
	return binary.BigEndian.AppendUint64(key(kind), number)
}

func slotKey(kind byte, sender mbrb.Member, seq uint64) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint16(key(kind), uint16(sender)), seq)
}

// slotOf undoes slotKey.
func slotOf(key []byte) mbrb.Slot {
	return mbrb.Slot{Sender: mbrb.Member(binary.BigEndian.Uint16(key[1:])), Seq: binary.BigEndian.Uint64(key[3:])}
}

func valueKey(at mbrb.Slot) []byte { return slotKey(kindValue, at.Sender, at.Seq) }

// SenderState is what a node knows of one sender, whatever it has pruned.
type SenderState struct {
	wire.Have
	Top        uint64 // see mbrb.Process.Top
	Pruned     uint64 // no certificate is kept up to here
	GapsPruned uint64 // nor any gap entry up to here
	Holding    bool   // slots may be held back for order
	Forgotten  uint64 // Ranges is bounded, and may leave out stored slots up to here
	Arrived    uint64 // the Arrival of its latest delivery
	Bytes      uint64 // kept, as retention counts them

	// LastLogged is the highest seq that entered the log. No slot entered after one
	// whose seq is higher by more than Disorder.
	LastLogged, Disorder uint64
}

// WindowStart returns the first seq that can still collect votes.
func (s *SenderState) WindowStart() uint64 { return max(s.Top, mbrb.Window) - mbrb.Window + 1 }

// FirstOpen returns the first seq in the window that may be undelivered.
func (s *SenderState) FirstOpen() uint64 {
	if hole, found := s.NextHole(s.WindowStart()); found {
		return max(s.WindowStart(), hole.First)
	}
	return max(s.WindowStart(), s.Prefix+1)
}

// FirstMissing returns the first seq that has not entered the log, as a slot or
// within a gap.
func (s *SenderState) FirstMissing() uint64 {
	for _, hole := range s.Holes {
		if hole.Cause == wire.NoGap {
			return hole.First
		}
	}
	return s.Prefix + 1
}

func (s *SenderState) code(c *coder) {
	c.uint(&s.Floor, &s.Prefix, &s.Top, &s.Pruned, &s.GapsPruned, &s.Forgotten, &s.Arrived, &s.Bytes)
	c.bool(&s.Holding)
	list(c, &s.Ranges, func(r *wire.Range) { c.uint(&r.First, &r.Last) })
	if c.ended() {
		s.LastLogged, s.Disorder = s.Highest(), s.Highest()
		return
	}
	c.uint(&s.LastLogged, &s.Disorder)
	list(c, &s.Holes, func(hole *wire.Hole) {
		c.uint(&hole.First, &hole.Last)
		small(c, &hole.Cause)
	})
}

// Certificate is a delivered slot.
type Certificate struct {
	mbrb.Bundle
	Epoch   uint64 // of the roster that certified it
	Size    uint64 // of the value
	Count   uint64 // messages in the value
	Time    time.Time
	Arrival uint64 // its place in the order of delivery, from 1
	Pos     uint64 // of its first message; 0 while it is held back
}

func (cert *Certificate) code(c *coder) {
	c.bundle(&cert.Bundle)
	c.uint(&cert.Size, &cert.Count, &cert.Arrival, &cert.Pos)
	c.time(&cert.Time)
	c.epoch(&cert.Epoch)
}

// codeRemnant keeps only the signatures.
func (cert *Certificate) codeRemnant(c *coder) {
	c.bundle(&cert.Bundle)
	c.epoch(&cert.Epoch)
}

// Evidence is an equivocation within the roster of one epoch.
type Evidence struct {
	mbrb.Equivocation
	Epoch uint64
}

func (e *Evidence) code(c *coder) {
	c.member(&e.Sender)
	c.uint(&e.Seq)
	for i := range e.Digests {
		c.fixed(e.Digests[i][:])
		c.bytes(&e.Signatures[i])
	}
	c.epoch(&e.Epoch)
}

// Entry is one slot in the log, with a position for each of its messages. With
// no messages it is a gap, which takes one position.
type Entry struct {
	Pos    uint64
	Sender mbrb.Member
	wire.Range
	Count uint64
	Time  time.Time
	Cause wire.Cause // of a gap
	Late  bool       // the slot comes after a gap that covers it, or out of sender order
}

// Gap reports whether the entry stands for slots that are missing.
func (e Entry) Gap() bool { return e.Count == 0 }

// LastPos returns the last position that the entry takes.
func (e Entry) LastPos() uint64 { return e.Pos + max(e.Count, 1) - 1 }

func (e *Entry) code(c *coder) {
	c.member(&e.Sender)
	c.uint(&e.Pos, &e.First, &e.Last, &e.Count)
	c.time(&e.Time)
	if !c.ended() {
		small(c, &e.Cause)
		c.bool(&e.Late)
	} else if e.Gap() {
		e.Cause = wire.Pruned
	}
}

// Arrival is a slot by the order of delivery.
type Arrival struct {
	mbrb.Slot
	Number, Size uint64
}

func (a *Arrival) code(c *coder) {
	c.member(&a.Sender)
	c.uint(&a.Seq, &a.Size)
}

func (h *Head) code(c *coder) {
	c.uint(&h.Pos, &h.Arrival, &h.Messages, &h.batches, &h.dequeued, &h.queuedBytes, &h.files, &h.commits)
	if c.ended() {
		h.Accounted = FromFormat1
		return
	}
	c.uint(&h.Accounted, &h.KeyBytes, &h.keysFrom)
	c.epoch(&h.Epoch)
}
