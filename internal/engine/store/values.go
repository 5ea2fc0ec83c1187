package store

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"sync"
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

func (r *Reader) value(key []byte) []byte {
	var ref valueRef
	if !r.record(key, ref.code) {
		return nil
	}
	if ref.file == 0 {
		return ref.inline
	}
	if value := r.cache.get(ref.file, r.view); value != nil {
		return value
	}
	value, err := r.source.readFile(ref.file)
	switch {
	case errors.Is(err, fs.ErrNotExist) && !r.record(key, ref.code):
		return nil // pruned between the two reads of a View
	case errors.Is(err, fs.ErrNotExist):
		err = damaged(fmt.Errorf("value file %d is missing", ref.file))
	case err == nil && uint64(crc32.Checksum(value, castagnoli)) != ref.checksum:
		err = damaged(fmt.Errorf("value file %d fails its checksum", ref.file))
	}
	if r.fail(err) {
		return nil
	}
	return value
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
