package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// fuse is a file system that blows at the first failed write. From then on it
// changes nothing on disk, as if the power had gone, and reports success.
//
// Pebble answers a failed write by ending the process, often from a goroutine
// of its own. Behind the fuse it sees none, and the store, which asks for the
// failure after every sync, can stop the node with the cause named.
type fuse struct {
	vfs.FS
	blown   atomic.Pointer[error]
	scratch vfs.FS // takes the files made afterwards
}

func newFuse(disk vfs.FS) *fuse { return &fuse{FS: disk, scratch: vfs.NewMem()} }

func (f *fuse) failure() error {
	if err := f.blown.Load(); err != nil {
		return *err
	}
	return nil
}

func (f *fuse) blow(err error) { f.blown.CompareAndSwap(nil, &err) }

// try runs a write unless the fuse has blown, and reports whether it worked.
func (f *fuse) try(write func() error) bool {
	if f.failure() != nil {
		return false
	}
	err := write()
	if err != nil {
		f.blow(fmt.Errorf("writing the store: %w", err))
	}
	return err == nil
}

func (f *fuse) create(name string, create func() (vfs.File, error)) (file vfs.File, err error) {
	if !f.try(func() error { file, err = create(); return err }) {
		return f.scratch.Create(f.PathBase(name), vfs.WriteCategoryUnspecified)
	}
	return fusedFile{file, f}, nil
}

func (f *fuse) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return f.create(name, func() (vfs.File, error) { return f.FS.Create(name, category) })
}

func (f *fuse) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return f.create(name, func() (vfs.File, error) { return f.FS.ReuseForWrite(old, name, category) })
}

func (f *fuse) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	if f.failure() != nil {
		if file, err := f.scratch.Open(f.PathBase(name)); err == nil {
			return file, nil
		}
	}
	return f.FS.Open(name, options...)
}

func (f *fuse) OpenDir(name string) (vfs.File, error) {
	dir, err := f.FS.OpenDir(name)
	if err != nil {
		return nil, err
	}
	return fusedFile{dir, f}, nil
}

// Remove does not blow the fuse, since a file too many loses nothing. Pebble removes those
// that are left at its next start.
func (f *fuse) Remove(name string) error {
	if err := f.tryRemove(name); err != nil {
		log.Warnw("cannot remove a file that is no longer needed", "cause", err)
	}
	return nil
}

func (f *fuse) tryRemove(name string) error {
	if f.failure() != nil {
		return nil
	}
	if err := f.FS.Remove(name); !notExist(err) {
		return err
	}
	return nil
}

func (f *fuse) Rename(old, name string) error {
	f.try(func() error { return f.FS.Rename(old, name) })
	return nil
}

func (f *fuse) Unwrap() vfs.FS { return f.FS }

type fusedFile struct {
	vfs.File
	fuse *fuse
}

func (f fusedFile) Write(p []byte) (int, error) {
	f.fuse.try(func() error { _, err := f.File.Write(p); return err })
	return len(p), nil
}

func (f fusedFile) WriteAt(p []byte, offset int64) (int, error) {
	f.fuse.try(func() error { _, err := f.File.WriteAt(p, offset); return err })
	return len(p), nil
}

func (f fusedFile) Sync() error {
	f.fuse.try(f.File.Sync)
	return nil
}

func (f fusedFile) SyncData() error {
	f.fuse.try(f.File.SyncData)
	return nil
}

func (f fusedFile) SyncTo(length int64) (full bool, _ error) {
	f.fuse.try(func() (err error) { full, err = f.File.SyncTo(length); return err })
	return full, nil
}

func (f fusedFile) Close() error {
	err := f.File.Close()
	f.fuse.try(func() error { return err })
	return nil
}

func notExist(err error) bool { return errors.Is(err, fs.ErrNotExist) || os.IsNotExist(err) }
