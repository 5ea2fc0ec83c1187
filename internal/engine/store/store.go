// Package store keeps what a node must not forget: votes, values, its own
// waiting broadcasts, certificates, the delivery log and each sender's floors.
//
// Writes gather until Commit applies them atomically, and reads on the same Store
// see them. Reads and writes return no error. The first one is kept, and Commit
// reports it, so a caller that acts only after Commit never acts on a failed read.
// The user of a View checks [Reader.Err] instead.
package store

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

var (
	// ErrDamaged means that stored bytes are not what was written.
	ErrDamaged = errors.New("the store is damaged")

	// ErrClosed is returned by a View of a closed store.
	ErrClosed = errors.New("the store is closed")
)

// source reads ordered keys, and the files that hold large values.
type source interface {
	get(key []byte) (value []byte, found bool, err error)
	// seek returns the first entry in [low, high), or a nil key.
	seek(low, high []byte) (key, value []byte, err error)
	readFile(number uint64) ([]byte, error)
}

// disk is a source that sees its own uncommitted writes.
type disk interface {
	source
	set(key, value []byte)
	delete(key []byte)
	// writeFile's file is durable before the next commit is.
	writeFile(number uint64, data []byte) error
	removeFile(number uint64) (found bool, err error)
	// commit applies the writes atomically and syncs them.
	commit(number uint64) error
	committed() source
	close() error
}

// Store is one swarm's records. It is for one goroutine; others use a View, which
// never shows a log entry or a certificate that is not synced.
type Store struct {
	Reader
	disk     disk
	dirty    bool
	obsolete []uint64 // files to remove once no synced record refers to them
	synced   atomic.Pointer[Head]
}

// Head holds the store's counters.
type Head struct {
	Pos      uint64 // the log's last position
	Arrival  uint64 // certificates stored so far
	Messages uint64 // messages logged so far

	// The outbox holds the values numbered after Dequeued, up to Enqueued.
	Enqueued, Dequeued, QueuedBytes uint64

	files, commits uint64
}

func start(d disk) (*Store, error) {
	s := &Store{disk: d, Reader: Reader{source: d, cache: new(cache)}}
	s.record(key(kindHead), s.head.code)
	head := s.head
	s.synced.Store(&head)
	if s.err != nil {
		return nil, s.err
	}
	// A crash can leave files whose records were never synced, or were deleted.
	for number, found := head.files+1, true; found; number++ {
		var err error
		if found, err = d.removeFile(number); err != nil {
			return nil, err
		}
	}
	s.record(key(kindObsolete), func(c *coder) { c.uints(&s.obsolete) })
	s.removeObsolete()
	return s, s.err
}

// Dirty reports whether Commit has anything to write.
func (s *Store) Dirty() bool { return s.dirty }

// Commit makes every write since the last one durable, or none. After an error
// the store is of no more use.
func (s *Store) Commit() error {
	if s.err != nil || !s.dirty {
		return s.err
	}
	s.head.commits++
	s.put(key(kindHead), s.head.code)
	if len(s.obsolete) > 0 {
		s.put(key(kindObsolete), func(c *coder) { c.uints(&s.obsolete) })
	}
	s.dirty = false
	if s.fail(s.disk.commit(s.head.commits)) {
		return s.err
	}
	head := s.head
	s.synced.Store(&head)
	s.removeObsolete()
	return s.err
}

func (s *Store) removeObsolete() {
	for _, number := range s.obsolete {
		_, err := s.disk.removeFile(number)
		s.fail(err)
	}
	s.obsolete = s.obsolete[:0]
}

// View returns a reader of what is durable now, for one use on any goroutine.
func (s *Store) View() *Reader {
	return &Reader{source: s.disk.committed(), cache: s.cache, head: *s.synced.Load(), view: true}
}

// Close drops uncommitted writes and releases the disk.
func (s *Store) Close() error { return s.disk.close() }

// SetSender stores a sender's floors and summary.
func (s *Store) SetSender(state SenderState) { s.put(slotKey(kindSender, state.Sender, 0), state.code) }

// SetCursors stores, for each member, the arrival up to which the sender's slots
// no longer owe it line 10.
func (s *Store) SetCursors(sender mbrb.Member, cursors []uint64) {
	s.put(slotKey(kindCursors, sender, 0), func(c *coder) { c.uints(&cursors) })
}

// SetEvidence stores the one proof that is kept against a sender.
func (s *Store) SetEvidence(e mbrb.Equivocation) {
	s.put(slotKey(kindEvidence, e.Sender, 0), func(c *coder) { c.equivocation(&e) })
}

// SetVote stores a vote. A bare one leaves the slot's value as it is.
func (s *Store) SetVote(vote mbrb.Bundle) {
	s.put(slotKey(kindVote, vote.Sender, vote.Seq), func(c *coder) { c.bundle(&vote) })
	if vote.Whole() {
		s.putValue(valueKey(vote.Slot), vote.Value)
	}
}

// DeleteVote removes a vote, and with withValue its value.
func (s *Store) DeleteVote(at mbrb.Slot, withValue bool) {
	s.delete(slotKey(kindVote, at.Sender, at.Seq))
	if withValue {
		s.deleteValue(valueKey(at))
	}
}

// Enqueue adds an own value, which has no seq yet, to the outbox.
func (s *Store) Enqueue(value []byte) {
	s.head.Enqueued++
	s.head.QueuedBytes += uint64(len(value))
	s.putValue(numberKey(kindOutbox, s.head.Enqueued), value)
}

// Dequeue makes the outbox's first value that of a slot, without writing it
// again. size is the value's.
func (s *Store) Dequeue(at mbrb.Slot, size int) {
	s.head.Dequeued++
	s.head.QueuedBytes -= uint64(size)
	from := numberKey(kindOutbox, s.head.Dequeued)
	var ref valueRef
	s.record(from, ref.code)
	s.put(valueKey(at), ref.code)
	s.delete(from)
}

// Deliver stores a certificate, and its value if it is whole. It sets the
// Arrival, and with log it also appends the slot to the log.
func (s *Store) Deliver(c *Certificate, log bool) {
	s.head.Arrival++
	c.Arrival = s.head.Arrival
	arrival := Arrival{Slot: c.Slot, Size: c.Size}
	s.put(slotKey(kindArrival, c.Sender, c.Arrival), arrival.code)
	if c.Whole() {
		s.putValue(valueKey(c.Slot), c.Value)
	}
	if log {
		s.Log(c, c.Time)
	} else {
		s.put(slotKey(kindCertificate, c.Sender, c.Seq), c.code)
	}
}

// Log appends a delivered slot to the log, and sets its Pos.
func (s *Store) Log(c *Certificate, now time.Time) {
	c.Pos = s.append(c.Entry(now)).Pos
	s.head.Messages += c.Count
	s.put(slotKey(kindCertificate, c.Sender, c.Seq), c.code)
}

// LogGap appends an entry which says that a run of slots will never be delivered.
func (s *Store) LogGap(sender mbrb.Member, seqs wire.Range, now time.Time) Entry {
	e := s.append(Entry{Sender: sender, Range: seqs, Time: now})
	s.put(slotKey(kindGap, sender, seqs.Last), func(c *coder) { c.uint(&e.Pos) })
	return e
}

func (s *Store) append(e Entry) Entry {
	e.Pos = s.head.Pos + 1
	s.head.Pos = e.LastPos()
	// Keyed by its last position, an entry is found by seeking any of them.
	s.put(numberKey(kindLog, e.LastPos()), e.code)
	return e
}

// Prune removes a sender's oldest certificate with its value and log entry,
// and the gap entries in gaps.
func (s *Store) Prune(c Certificate, gaps wire.Range) {
	s.delete(slotKey(kindCertificate, c.Sender, c.Seq))
	s.delete(slotKey(kindArrival, c.Sender, c.Arrival))
	s.delete(numberKey(kindLog, c.Entry(c.Time).LastPos()))
	s.deleteValue(valueKey(c.Slot))
	for seq := gaps.First; seq <= gaps.Last; seq++ {
		var pos uint64
		var found bool
		seq, found = s.first(slotKey(kindGap, c.Sender, seq), slotKey(kindGap, c.Sender, gaps.Last+1), func(c *coder) { c.uint(&pos) })
		if !found {
			return
		}
		s.delete(slotKey(kindGap, c.Sender, seq))
		s.delete(numberKey(kindLog, pos))
	}
}

func (s *Store) put(key []byte, code func(*coder)) {
	c := coder{data: make([]byte, 0, 64)}
	code(&c)
	s.disk.set(key, c.data)
	s.dirty = true
}

func (s *Store) delete(key []byte) {
	s.disk.delete(key)
	s.dirty = true
}
