package store

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"sync"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
)

// pebbleDisk keeps records in Pebble, and large values in files beside it.
type pebbleDisk struct {
	pebbleSource // reads through the batch
	batch        *pebble.Batch
	lock         *pebble.Lock
	values       vfs.File // the folder
	commitCount  vfs.File
	damage       *damageSet
	newFiles     bool
	changed      wait.Signal // raised by each commit
	closers      []io.Closer // in the order of opening
}

// pebbleFiles is what the writer and the views share.
type pebbleFiles struct {
	db  *pebble.DB
	fs  *fuse
	dir string // of the values

	mu     sync.RWMutex // Pebble panics when it is used after Close
	closed bool
}

type pebbleSource struct {
	*pebbleFiles
	reader pebble.Reader
}

func (s pebbleSource) get(key []byte) ([]byte, bool, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.closed {
		return nil, false, ErrClosed
	}
	value, closer, err := s.reader.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, false, nil
	} else if err != nil {
		return nil, false, s.explain(err)
	}
	return bytes.Clone(value), true, closer.Close()
}

func (s pebbleSource) seek(low, high []byte, last bool) (key, value []byte, err error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.closed {
		return nil, nil, ErrClosed
	}
	iter, err := s.reader.NewIter(&pebble.IterOptions{LowerBound: low, UpperBound: high})
	if err != nil {
		return nil, nil, s.explain(err)
	}
	if last && iter.Last() || !last && iter.First() {
		key, value = bytes.Clone(iter.Key()), bytes.Clone(iter.Value())
	}
	return key, value, s.explain(iter.Close())
}

// explain prefers a failed write to the strange reads that follow from it.
func (f *pebbleFiles) explain(err error) error {
	switch {
	case err == nil:
		return nil
	case f.fs.failure() != nil:
		return f.fs.failure()
	case pebble.IsCorruptionError(err):
		return damaged(err)
	}
	return fmt.Errorf("reading the store: %w", err)
}

func (f *pebbleFiles) path(number uint64) string {
	return f.fs.PathJoin(f.dir, strconv.FormatUint(number, 10))
}

func (f *pebbleFiles) readFile(number uint64, offset, limit int) ([]byte, int, error) {
	part, size, err := readPart(f.fs, f.path(number), offset, limit)
	if errors.Is(err, syscall.EIO) { // a bad sector, or the file system's own checksum
		err = errBadFile
	}
	return part, size, err
}

func readAll(fs vfs.FS, path string) ([]byte, error) {
	data, _, err := readPart(fs, path, 0, math.MaxInt)
	return data, err
}

func readPart(fs vfs.FS, path string, offset, limit int) (data []byte, size int, err error) {
	file, err := fs.Open(path)
	if err != nil {
		return nil, 0, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return nil, 0, err
	}
	size = int(info.Size())
	data = make([]byte, min(limit, max(size-offset, 0)))
	_, err = io.ReadFull(io.NewSectionReader(file, int64(offset), int64(len(data))), data)
	return data, size, err
}

func writeSynced(fs vfs.FS, path string, data []byte) error {
	file, err := fs.Create(path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	// Unlike Write, WriteAt may not scribble on data, which is shared.
	_, err = file.WriteAt(data, 0)
	return errors.Join(err, file.SyncData(), file.Close())
}

// An indexed batch reports errors only for a damaged batch, and Commit too.
func (d *pebbleDisk) set(key, value []byte) { _ = d.batch.Set(key, value, nil) }

func (d *pebbleDisk) delete(key []byte) { _ = d.batch.Delete(key, nil) }

func (d *pebbleDisk) writeFile(number uint64, data []byte) error {
	d.newFiles = true
	return writeSynced(d.fs, d.path(number), data)
}

func (d *pebbleDisk) removeFile(number uint64) (bool, error) {
	if _, err := d.fs.Stat(d.path(number)); notExist(err) {
		return false, nil
	}
	return true, d.fs.tryRemove(d.path(number))
}

func (d *pebbleDisk) commit(number uint64) error {
	if d.newFiles {
		d.newFiles = false
		if err := d.values.Sync(); err != nil {
			return err
		}
	}
	err := errors.Join(d.batch.Commit(pebble.Sync), d.batch.Close())
	d.newBatch()
	if err != nil {
		return d.explain(err)
	}
	if err := d.fs.failure(); err != nil {
		return err
	}
	d.changed.Raise()
	return writeCommitCount(d.commitCount, number)
}

func (d *pebbleDisk) newBatch() {
	d.batch = d.db.NewIndexedBatch()
	d.reader = d.batch
}

func (d *pebbleDisk) committed() source { return pebbleSource{d.pebbleFiles, d.db} }

func (d *pebbleDisk) close() (err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed {
		return nil
	}
	d.closed = true
	for _, closer := range slices.Backward(d.closers) {
		err = errors.Join(err, closer.Close())
	}
	return err
}
