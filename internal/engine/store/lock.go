package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"sync"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
)

// ErrLocked means that another node has the store open.
var ErrLocked = errors.New("the store is in use by another node")

// claimed has the folders that this process has open. Pebble's lock keeps other processes
// out, but within one it goes by the path's spelling.
var claimed struct {
	sync.Mutex
	folders []fs.FileInfo
}

type closerFunc func() error

func (f closerFunc) Close() error { return f() }

// claim locks the records until the disk is closed. onHost says that they are real files.
func (d *pebbleDisk) claim(records string, onHost bool) (err error) {
	if onHost {
		if err := d.claimInProcess(records); err != nil {
			return err
		}
	}
	if d.lock, err = pebble.LockDirectory(records, d.fs); errors.As(err, new(*fs.PathError)) {
		return err
	} else if errors.Is(err, syscall.ENOLCK) || errors.Is(err, errors.ErrUnsupported) {
		return fmt.Errorf("its file system cannot lock files (%w); keep the store on a local disk", err)
	} else if err != nil {
		return ErrLocked
	}
	d.closers = append(d.closers, d.lock)
	return nil
}

func (d *pebbleDisk) claimInProcess(records string) error {
	folder, err := os.Stat(records)
	if err != nil {
		return err
	}
	same := func(other fs.FileInfo) bool { return os.SameFile(folder, other) }
	claimed.Lock()
	defer claimed.Unlock()
	if slices.ContainsFunc(claimed.folders, same) {
		return ErrLocked
	}
	claimed.folders = append(claimed.folders, folder)
	d.closers = append(d.closers, closerFunc(func() error {
		claimed.Lock()
		defer claimed.Unlock()
		claimed.folders = slices.DeleteFunc(claimed.folders, same)
		return nil
	}))
	return nil
}
