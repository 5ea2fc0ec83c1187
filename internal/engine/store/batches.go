package store

import (
	"crypto/sha256"
	"math"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// FromFormat1 is the Accounted of a store that has just been upgraded, whose own
// votes have no batches yet.
const FromFormat1 = math.MaxUint64

// BatchState is how far a batch has come.
type BatchState uint8

// The states. A batch that is Delivered or Withdrawn has no record.
const (
	Queued  BatchState = iota // it waits for a slot
	Pending                   // its slot is not in the log yet
	// In the next five it is held for its user. In three of them it may be delivered
	// elsewhere, or yet be.
	HeldSplit       // its slot was passed over, having two values
	HeldUnconfirmed // its slot was given up before this node learnt its outcome
	HeldRestored    // it comes from a backup, and may have gone out since
	HeldRemoved     // this key is no longer a member
	HeldInvalid     // it was queued under another validator, and fails this one
	Delivered
	Withdrawn
)

// Held reports whether a batch waits for its user.
func (s BatchState) Held() bool { return s >= HeldSplit && s <= HeldInvalid }

// Batch is an own value, from when it is stored until it is logged. While it is
// Pending its value is that of its slot, and otherwise it has a copy of its own.
type Batch struct {
	Number      uint64 // in the order of storing, from 1
	State       BatchState
	Seq         uint64 // of its slot; 0 for none
	Digest      mbrb.Digest
	Size, Count uint64 // of the value: its bytes and its messages
	Keyed       bool
}

func (b *Batch) code(c *coder) {
	small(c, &b.State)
	c.uint(&b.Seq, &b.Size, &b.Count)
	c.fixed(b.Digest[:])
	c.bool(&b.Keyed)
}

// NewBatch numbers a value whose digest is known, and stores nothing.
func (s *Store) NewBatch(value []byte, digest mbrb.Digest) Batch {
	s.head.batches++
	s.head.dequeued = s.head.batches
	return describe(s.head.batches, value, digest)
}

func describe(number uint64, value []byte, digest mbrb.Digest) Batch {
	count, _ := wire.Count(value)
	return Batch{Number: number, Digest: digest, Size: uint64(len(value)), Count: uint64(count)}
}

// SetBatch stores a batch's record, or removes it if the batch is finished.
func (s *Store) SetBatch(b Batch) {
	if key := numberKey(kindBatch, b.Number); b.State >= Delivered {
		s.delete(key)
	} else {
		s.put(key, b.code)
	}
}

// SetBatchValue gives a batch its own copy of its value.
func (s *Store) SetBatchValue(number uint64, value []byte) {
	s.putValue(numberKey(kindOutbox, number), value)
}

// DeleteBatchValue removes that copy.
func (s *Store) DeleteBatchValue(number uint64) { s.deleteValue(numberKey(kindOutbox, number)) }

// MoveBatchValue makes that copy the value of a slot, without writing it again.
func (s *Store) MoveBatchValue(number uint64, to mbrb.Slot) {
	from := numberKey(kindOutbox, number)
	var ref valueRef
	s.record(from, ref.code)
	s.put(valueKey(to), ref.code)
	s.delete(from)
}

// SetAccounted changes the head's Accounted, which is saved with the next write.
func (s *Store) SetAccounted(seq uint64) { s.head.Accounted = seq }

// NextBatch returns the first batch from a number on.
func (r *Reader) NextBatch(number uint64) (b Batch, found bool) {
	b.Number, found = r.first(numberKey(kindBatch, number), numberKey(kindBatch, r.head.batches+1), b.code)
	return b, found
}

// BatchValue returns a batch's own copy of its value, or nil.
func (r *Reader) BatchValue(number uint64) []byte { return r.ownValue(numberKey(kindOutbox, number)) }

// describeOldQueue gives records to the values that format 1 had queued.
func (s *Store) describeOldQueue() {
	for s.head.dequeued < s.head.batches && s.err == nil {
		s.head.dequeued++
		value := s.BatchValue(s.head.dequeued)
		s.SetBatch(describe(s.head.dequeued, value, sha256.Sum256(value)))
	}
	s.head.queuedBytes = 0
}
