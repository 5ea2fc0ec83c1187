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
	"slices"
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

const (
	// Past maxObsolete files that cannot be removed, the rest are left for good, since each
	// commit lists and tries them all.
	maxObsolete = 256

	// A disk is low under lowSpace, or a small one under a quarter.
	lowSpace = 1 << 30
)

// source reads ordered keys, and the files that hold large values.
type source interface {
	get(key []byte) (value []byte, found bool, err error)
	// seek returns the first entry in [low, high), or the last, or else a nil key.
	seek(low, high []byte, last bool) (key, value []byte, err error)
	// readFile returns up to limit bytes from an offset on, and the file's size.
	readFile(number uint64, offset, limit int) (part []byte, size int, err error)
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
	space() Space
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

	// Epoch is that of the roster in which the stored votes were made.
	Epoch uint64

	// Accounted is the own seq up to which no slot holds a batch that is still queued.
	Accounted uint64
	// KeyBytes is the size of the keys' records, and keysFrom the first batch that
	// may have any.
	KeyBytes, keysFrom uint64

	batches, files, commits uint64

	// Format 1 had no records of batches. Its queue was the values after dequeued.
	dequeued, queuedBytes uint64
}

func start(d disk, damage *damageSet) (*Store, error) {
	s := &Store{disk: d, Reader: Reader{source: d, cache: new(cache), damage: damage}}
	s.record(key(kindHead), s.head.code)
	head := s.head
	s.synced.Store(&head)
	if s.err != nil {
		return nil, s.err
	}
	// A crash can leave files whose records were never synced, or were deleted.
	// One that cannot be removed is overwritten when its number comes up.
	for number, found := head.files+1, true; found; number++ {
		found, _ = d.removeFile(number)
	}
	s.record(key(kindObsolete), func(c *coder) { c.uints(&s.obsolete) })
	s.removeObsolete()
	s.describeOldQueue()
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

// removeObsolete keeps for the next commit the files that cannot be removed, as on Windows
// while a reader has one open.
func (s *Store) removeObsolete() {
	s.obsolete = slices.DeleteFunc(s.obsolete, func(number uint64) bool {
		_, err := s.disk.removeFile(number)
		s.damage.remove(number)
		return err == nil
	})
	s.obsolete = s.obsolete[:min(len(s.obsolete), maxObsolete)]
}

// Space is that of the volume which holds a store, in bytes. It is zero if it is not known.
type Space struct{ Free, Total uint64 }

// Low reports whether an operator should make room.
func (s Space) Low() bool { return s.Free < min(s.Total/4, lowSpace) }

// Space may be called on any goroutine.
func (s *Store) Space() Space { return s.disk.space() }

// SyncedPos returns the last position of the log that readers can see.
func (s *Store) SyncedPos() uint64 { return s.synced.Load().Pos }

// View returns a reader of what is durable now, for one use on any goroutine.
func (s *Store) View() *Reader {
	return &Reader{source: s.disk.committed(), cache: s.cache, damage: s.damage, head: *s.synced.Load(), view: true}
}

// Close drops uncommitted writes and releases the disk.
func (s *Store) Close() error { return s.disk.close() }

// SetSender stores a sender's floors and summary.
func (s *Store) SetSender(state SenderState) { s.put(slotKey(kindSender, state.Sender, 0), state.code) }

// SetCursors stores, for each seat, the arrival up to which the sender's slots
// no longer owe it line 10.
func (s *Store) SetCursors(sender mbrb.Member, cursors []uint64) {
	s.put(slotKey(kindCursors, sender, 0), func(c *coder) { c.uints(&cursors) })
}

// SetEvidence stores the one proof that is kept against a sender.
func (s *Store) SetEvidence(e Evidence) { s.put(slotKey(kindEvidence, e.Sender, 0), e.code) }

// SetVote stores a vote. A bare one leaves the slot's value as it is.
func (s *Store) SetVote(vote mbrb.Bundle) {
	s.put(slotKey(kindVote, vote.Sender, vote.Seq), func(c *coder) { c.bundle(&vote) })
	if vote.Whole() {
		s.putValue(valueKey(vote.Slot), vote.Value)
	}
}

// DeleteVote removes a vote, and leaves the slot's value.
func (s *Store) DeleteVote(at mbrb.Slot) { s.delete(slotKey(kindVote, at.Sender, at.Seq)) }

// DeleteValue removes a slot's value.
func (s *Store) DeleteValue(at mbrb.Slot) { s.deleteValue(valueKey(at)) }

// SetRemnant keeps the signatures of a certificate whose value is not kept. It
// replaces the remnant of any seq that is a multiple of the window away.
func (s *Store) SetRemnant(c Certificate) {
	s.put(slotKey(kindRemnant, c.Sender, c.Seq%mbrb.Window), c.codeRemnant)
}

// Arrive gives a certificate its Arrival, and stores its value if it is whole.
// Log or HoldBack must follow.
func (s *Store) Arrive(c *Certificate) {
	s.head.Arrival++
	c.Arrival = s.head.Arrival
	arrival := Arrival{Slot: c.Slot, Size: c.Size}
	s.put(slotKey(kindArrival, c.Sender, c.Arrival), arrival.code)
	if c.Whole() {
		s.putValue(valueKey(c.Slot), c.Value)
	}
}

// HoldBack stores a certificate that does not enter the log yet.
func (s *Store) HoldBack(c *Certificate) { s.put(slotKey(kindCertificate, c.Sender, c.Seq), c.code) }

// Log appends a delivered slot to the log, and stores its certificate with its Pos.
func (s *Store) Log(c *Certificate, now time.Time, late bool) Entry {
	e := s.append(Entry{Sender: c.Sender, Range: wire.Range{First: c.Seq, Last: c.Seq}, Count: c.Count, Time: now, Late: late})
	c.Pos = e.Pos
	s.head.Messages += c.Count
	s.put(slotKey(kindCertificate, c.Sender, c.Seq), c.code)
	return e
}

// LogGap appends an entry which says that a run of slots is missing.
func (s *Store) LogGap(sender mbrb.Member, seqs wire.Range, cause wire.Cause, now time.Time) Entry {
	e := s.append(Entry{Sender: sender, Range: seqs, Time: now, Cause: cause})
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

// DeleteCertificate removes a certificate with its value, and its log entry if it
// has one.
func (s *Store) DeleteCertificate(c Certificate) {
	s.delete(slotKey(kindCertificate, c.Sender, c.Seq))
	s.delete(slotKey(kindArrival, c.Sender, c.Arrival))
	s.DeleteValue(c.Slot)
	if c.Pos != 0 {
		s.delete(numberKey(kindLog, Entry{Pos: c.Pos, Count: c.Count}.LastPos()))
	}
}

// DeleteGaps removes the entries of a sender's gaps that end within seqs.
func (s *Store) DeleteGaps(sender mbrb.Member, seqs wire.Range) {
	for last, pos, found := s.NextGap(sender, seqs); found; last, pos, found = s.NextGap(sender, seqs) {
		s.delete(slotKey(kindGap, sender, last))
		s.delete(numberKey(kindLog, pos))
		seqs.First = last + 1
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
