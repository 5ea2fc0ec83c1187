package store

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"math"
	"slices"
	"sync"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const (
	// A value this large gets a file of its own. Pebble would write it to its
	// log, again at each flush, and again at each compaction.
	fileThreshold = 64 << 10

	// cacheBytes keeps the newest files until a reader that follows the log
	// has had them.
	cacheBytes = 24 << 20
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

var errBadFile = errors.New("is missing or not as it was written")

// valueRef is a small value, or the file of a large one.
type valueRef struct {
	file, checksum uint64
	inline         []byte
}

func (v *valueRef) code(c *coder) {
	c.uint(&v.file, &v.checksum)
	c.bytes(&v.inline)
}

func (s *Store) putValue(key, value []byte) {
	ref := valueRef{inline: value}
	if len(value) >= fileThreshold {
		s.head.files++
		ref = valueRef{file: s.head.files, checksum: uint64(crc32.Checksum(value, castagnoli))}
		s.fail(s.disk.writeFile(ref.file, value))
		s.cache.add(ref.file, value)
	}
	s.put(key, ref.code)
}

func (s *Store) deleteValue(key []byte) {
	var ref valueRef
	if s.record(key, ref.code) && ref.file != 0 {
		s.obsolete = append(s.obsolete, ref.file)
	}
	s.delete(key)
}

// ownValue reads a value that may be the only copy, so damage to it fails the reader.
func (r *Reader) ownValue(key []byte) []byte {
	value, _, _, err := r.readValue(key, 0, math.MaxInt)
	if errors.Is(err, errBadFile) {
		err = fmt.Errorf("%w: %w, and holds a message of this node that is not delivered yet; the rest is sound, so put back that one file from a backup", ErrDamaged, err)
	}
	r.fail(err)
	return value
}

// sharedValue reads a value that peers can supply. The node goes on without one that it cannot
// read, and only a View is told of an error of the host's.
func (r *Reader) sharedValue(at mbrb.Slot, offset, limit int) (part []byte, size int) {
	part, size, file, err := r.readValue(valueKey(at), offset, limit)
	if errors.Is(err, errBadFile) {
		r.damage.add(file, at)
	} else if r.view {
		r.fail(err)
	}
	return part, size
}

// readValue checks the whole file, also for the first part of it that is read. Whoever joins parts checks the digest.
func (r *Reader) readValue(key []byte, offset, limit int) (part []byte, size int, file uint64, err error) {
	var ref valueRef
	if !r.record(key, ref.code) {
		return nil, 0, 0, nil
	}
	if ref.file == 0 {
		return cutPart(ref.inline, offset, limit), len(ref.inline), 0, nil
	}
	if value := r.cache.get(ref.file, r.view && limit == math.MaxInt); value != nil {
		return cutPart(value, offset, limit), len(value), ref.file, nil
	}
	file, whole := ref.file, limit == math.MaxInt || !r.damage.wasChecked(ref.file)
	switch {
	case r.damage.has(file) && !r.rechecks:
		err = errBadFile
	case whole:
		part, size, err = r.source.readFile(file, 0, math.MaxInt)
	default:
		part, size, err = r.source.readFile(file, offset, limit)
	}
	switch {
	case errors.Is(err, fs.ErrNotExist) && (!r.record(key, ref.code) || ref.file != file):
		return r.readValue(key, offset, limit) // pruned or replaced between the two reads of a View
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, errBadFile), err == nil && whole && uint64(crc32.Checksum(part, castagnoli)) != ref.checksum:
		return nil, 0, file, fmt.Errorf("values/%d %w", file, errBadFile)
	case err != nil:
		return nil, 0, file, err
	case whole:
		r.damage.noteSound(file)
		if part = cutPart(part, offset, limit); len(part) < size {
			part = slices.Clone(part) // or it would keep the whole file in memory
		}
	}
	return part, size, file, nil
}

func cutPart(value []byte, offset, limit int) []byte {
	value = value[min(offset, len(value)):]
	return value[:min(limit, len(value))]
}

// cache holds the newest files, whose numbers are consecutive.
type cache struct {
	mu     sync.Mutex
	first  uint64
	values [][]byte
	bytes  int
}

func (c *cache) add(number uint64, value []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.values = append(c.values, value)
	for c.bytes += len(value); len(c.values) > 0 && (c.bytes > cacheBytes || c.values[0] == nil || len(c.values) > cacheBytes/fileThreshold); c.values = c.values[1:] {
		c.bytes -= len(c.values[0])
		c.values[0] = nil
	}
	c.first = number + 1 - uint64(len(c.values))
}

func (c *cache) get(number uint64, take bool) []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	if number < c.first || number-c.first >= uint64(len(c.values)) {
		return nil
	}
	value := c.values[number-c.first]
	if take {
		c.values[number-c.first], c.bytes = nil, c.bytes-len(value)
	}
	return value
}
