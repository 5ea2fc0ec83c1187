package store

import (
	"errors"
	"io/fs"
	"maps"
	"slices"

	"github.com/google/btree"
)

// ErrCrashed is what Commit returns on a Memory that was told to fail.
var ErrCrashed = errors.New("the simulated disk lost power before the sync")

// Memory is a simulated disk, for one goroutine. The store on top of it is the
// real one.
type Memory struct {
	entries  *btree.BTreeG[entry]
	undo     []entry // what the uncommitted writes replaced; nil for nothing
	files    map[uint64][]byte
	failSync bool
	written  int
}

type entry struct {
	key   string
	value []byte
}

// NewMemory returns an empty disk.
func NewMemory() *Memory {
	less := func(a, b entry) bool { return a.key < b.key }
	return &Memory{entries: btree.NewWithFreeListG(16, less, btree.NewFreeListG[entry](0)), files: map[uint64][]byte{}}
}

// Open starts a store on the disk, as after a restart.
func (m *Memory) Open() (*Store, error) {
	m.Crash()
	return start(m, newDamageSet())
}

// Copy returns a backup of a disk that has no unsynced writes.
func (m *Memory) Copy() *Memory {
	return &Memory{entries: m.entries.Clone(), files: maps.Clone(m.files)}
}

// FailNextSync makes the next Commit that has writes return ErrCrashed.
func (m *Memory) FailNextSync() { m.failSync = true }

// Crash loses whatever was not synced.
func (m *Memory) Crash() {
	for _, old := range slices.Backward(m.undo) {
		if old.value == nil {
			m.entries.Delete(old)
		} else {
			m.entries.ReplaceOrInsert(old)
		}
	}
	m.undo, m.failSync = nil, false
}

// Size returns the bytes on the disk.
func (m *Memory) Size() (size int) {
	m.entries.Ascend(func(e entry) bool {
		size += len(e.key) + len(e.value)
		return true
	})
	for _, file := range m.files {
		size += len(file)
	}
	return size
}

// Written returns the bytes of all the records that were ever set.
func (m *Memory) Written() int { return m.written }

func (m *Memory) get(key []byte) ([]byte, bool, error) {
	e, found := m.entries.Get(entry{key: string(key)})
	return e.value, found, nil
}

func (m *Memory) seek(low, high []byte, last bool) (key, value []byte, err error) {
	from, to := entry{key: string(low)}, entry{key: string(high)}
	take := func(e entry) (more bool) {
		if from.key <= e.key && e.key < to.key {
			key, value = []byte(e.key), e.value
		}
		return e.key == to.key && last
	}
	if last {
		m.entries.DescendLessOrEqual(to, take)
	} else {
		m.entries.AscendGreaterOrEqual(from, take)
	}
	return key, value, nil
}

func (m *Memory) set(key, value []byte) {
	e := entry{string(key), value}
	m.written += len(value)
	old, _ := m.entries.ReplaceOrInsert(e)
	m.undo = append(m.undo, entry{e.key, old.value})
}

func (m *Memory) delete(key []byte) {
	if old, found := m.entries.Delete(entry{key: string(key)}); found {
		m.undo = append(m.undo, old)
	}
}

func (m *Memory) readFile(number uint64, offset, limit int) ([]byte, int, error) {
	if file, found := m.files[number]; found {
		return cutPart(file, offset, limit), len(file), nil
	}
	return nil, 0, fs.ErrNotExist
}

func (m *Memory) writeFile(number uint64, data []byte) error {
	m.files[number] = data
	return nil
}

func (m *Memory) removeFile(number uint64) (bool, error) {
	_, found := m.files[number]
	delete(m.files, number)
	return found, nil
}

func (m *Memory) space() Space { return Space{} }

func (m *Memory) commit(uint64) error {
	if m.failSync {
		return ErrCrashed
	}
	clear(m.undo)
	m.undo = m.undo[:0]
	return nil
}

func (m *Memory) committed() source { return m }

func (m *Memory) close() error { return nil }
