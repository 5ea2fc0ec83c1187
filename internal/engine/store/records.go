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
	kindCertificate = 'c'
	kindEvidence    = 'e'
	kindGap         = 'g'
	kindHead        = 'h'
	kindCursors     = 'k'
	kindLog         = 'l'
	kindOutbox      = 'o'
	kindSender      = 's'
	kindObsolete    = 't'
	kindVote        = 'v'
	kindValue       = 'x'
)

func key(kind byte) []byte { return append(make([]byte, 0, 11), kind) }

func numberKey(kind byte, number uint64) []byte {
	return binary.BigEndian.AppendUint64(key(kind), number)
}

func slotKey(kind byte, sender mbrb.Member, seq uint64) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint16(key(kind), uint16(sender)), seq)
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
}

// WindowStart returns the first seq that can still collect votes.
func (s *SenderState) WindowStart() uint64 { return max(s.Top, mbrb.Window) - mbrb.Window + 1 }

// FirstOpen returns the first seq in the window that may be undelivered.
func (s *SenderState) FirstOpen() uint64 { return max(s.WindowStart(), s.Prefix+1) }

func (s *SenderState) code(c *coder) {
	c.uint(&s.Floor, &s.Prefix, &s.Top, &s.Pruned, &s.GapsPruned, &s.Forgotten, &s.Arrived, &s.Bytes)
	c.bool(&s.Holding)
	list(c, &s.Ranges, func(r *wire.Range) { c.uint(&r.First, &r.Last) })
}

// Certificate is a delivered slot.
type Certificate struct {
	mbrb.Bundle
	Size    uint64 // of the value
	Count   uint64 // messages in the value
	Time    time.Time
	Arrival uint64 // its place in the order of delivery, from 1
	Pos     uint64 // of its first message; 0 while it is held back
}

// Entry returns the certificate's log entry.
func (cert *Certificate) Entry(at time.Time) Entry {
	return Entry{Pos: cert.Pos, Sender: cert.Sender, Range: wire.Range{First: cert.Seq, Last: cert.Seq}, Count: cert.Count, Time: at}
}

func (cert *Certificate) code(c *coder) {
	c.bundle(&cert.Bundle)
	c.uint(&cert.Size, &cert.Count, &cert.Arrival, &cert.Pos)
	c.time(&cert.Time)
}

// Entry is one slot in the log, with a position for each of its messages. With
// no messages it is a gap, which takes one position.
type Entry struct {
	Pos    uint64
	Sender mbrb.Member
	wire.Range
	Count uint64
	Time  time.Time
}

// Gap reports whether the entry stands for slots that were given up.
func (e Entry) Gap() bool { return e.Count == 0 }

// LastPos returns the last position that the entry takes.
func (e Entry) LastPos() uint64 { return e.Pos + max(e.Count, 1) - 1 }

func (e *Entry) code(c *coder) {
	c.member(&e.Sender)
	c.uint(&e.Pos, &e.First, &e.Last, &e.Count)
	c.time(&e.Time)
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
	c.uint(&h.Pos, &h.Arrival, &h.Messages, &h.Enqueued, &h.Dequeued, &h.QueuedBytes, &h.files, &h.commits)
}
