package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	logging "github.com/ipfs/go-log/v2"
)

const (
	// version is the store's format. Its file is read before Pebble is opened,
	// so that a newer store is refused untouched.
	version    = 1
	formatFile = "FORMAT"
	formatText = "mbrb store %d\nowner %s\n"
)

// ErrLocked means that another node has the store open.
var ErrLocked = errors.New("the store is in use by another node")

var log = logging.Logger("mbrb/store")

// Open opens the store in dir, or makes it. owner is one word that names the
// swarm and the key, and must be the same each time. A nil disk is the real one.
func Open(disk vfs.FS, dir, owner string) (*Store, error) {
	if disk == nil {
		disk = vfs.Default
	}
	d, err := openDisk(newFuse(disk), dir, owner)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", dir, err)
	}
	s, err := start(d)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", dir, errors.Join(err, d.close()))
	}
	return s, nil
}

func openDisk(disk *fuse, dir, owner string) (_ *pebbleDisk, err error) {
	exists, err := checkFormat(disk, dir, owner)
	if err != nil {
		return nil, err
	}
	records, values := disk.PathJoin(dir, "records"), disk.PathJoin(dir, "values")
	for _, folder := range []string{records, values} {
		if _, err := disk.Stat(folder); exists && err != nil {
			return nil, damaged(err)
		}
		if err := makeDir(disk, folder); err != nil {
			return nil, err
		}
	}
	d := &pebbleDisk{pebbleSource: pebbleSource{pebbleFiles: &pebbleFiles{fs: disk, dir: values}}}
	if d.lock, err = pebble.LockDirectory(records, disk); errors.As(err, new(*fs.PathError)) {
		return nil, err
	} else if err != nil {
		return nil, ErrLocked
	}
	d.closers = []io.Closer{d.lock}
	defer func() {
		if err != nil {
			_ = d.close()
		}
	}()
	countPath := disk.PathJoin(dir, commitCountFile)
	if err := verifyOnOpen(d, records, exists, readCommitCount(disk, countPath)); err != nil {
		return nil, err
	}

	if d.values, err = disk.OpenDir(values); err != nil {
		return nil, err
	}
	d.closers = append(d.closers, d.values)
	if d.commitCount, err = disk.OpenReadWrite(countPath, vfs.WriteCategoryUnspecified); err != nil {
		return nil, err
	}
	d.closers = append(d.closers, d.commitCount)
	if d.db, err = pebble.Open(records, d.options()); err != nil {
		return nil, d.explain(err)
	}
	d.closers = append(d.closers, d.db)
	if !exists {
		err = writeFormat(disk, dir, owner)
	}
	if err = errors.Join(err, disk.failure()); err != nil {
		return nil, err
	}
	d.newBatch()
	return d, nil
}

func (d *pebbleDisk) options() *pebble.Options {
	return &pebble.Options{
		FS:   d.fs,
		Lock: d.lock,
		// This format tells a damaged log from one cut short by a crash.
		FormatMajorVersion: pebble.FormatWALSyncChunks,
		// Small, so that neither memory nor the replay at a start grows.
		CacheSize:    4 << 20,
		MemTableSize: 1 << 20,
		// Room for a burst, since a stalled write stalls the node.
		MemTableStopWritesThreshold: 8,
		L0StopWritesThreshold:       64,
		Logger:                      pebbleLog{},
		EventListener: &pebble.EventListener{
			DataCorruption: func(info pebble.DataCorruptionInfo) { d.fs.blow(damaged(info.Details)) },
		},
	}
}

func checkFormat(disk vfs.FS, dir, owner string) (exists bool, err error) {
	text, err := readAll(disk, disk.PathJoin(dir, formatFile))
	if notExist(err) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	var found int
	var foundOwner string
	n, _ := fmt.Sscanf(string(text), formatText, &found, &foundOwner)
	switch {
	case found > version:
		return false, fmt.Errorf("the store has format %d, and this version reads up to %d: use a newer mbrb", found, version)
	case n != 2 || found < 1:
		return false, fmt.Errorf("%w: its %s file cannot be read", ErrDamaged, formatFile)
	case foundOwner != owner:
		return false, fmt.Errorf("the store belongs to %q, not to %q: put back its key, or move the store away", foundOwner, owner)
	}
	return true, nil
}

func writeFormat(disk vfs.FS, dir, owner string) error {
	path := disk.PathJoin(dir, formatFile)
	return errors.Join(
		writeSynced(disk, path+".new", fmt.Appendf(nil, formatText, version, owner)),
		disk.Rename(path+".new", path),
		syncDir(disk, dir))
}

// makeDir makes a folder that survives a power loss, with its parents.
func makeDir(disk vfs.FS, dir string) error {
	parent := disk.PathDir(dir)
	if _, err := disk.Stat(dir); !notExist(err) || parent == dir {
		return err
	}
	if err := makeDir(disk, parent); err != nil {
		return err
	}
	return errors.Join(disk.MkdirAll(dir, 0o700), syncDir(disk, parent))
}

func syncDir(disk vfs.FS, dir string) error {
	file, err := disk.OpenDir(dir)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}

func damaged(cause error) error {
	line, _, _ := strings.Cut(cause.Error(), "\n")
	return fmt.Errorf("%w: %s; restore a backup, or move it away and catch up from peers", ErrDamaged, line)
}

type pebbleLog struct{}

func (pebbleLog) Infof(format string, args ...any)  { log.Debugf(format, args...) }
func (pebbleLog) Errorf(format string, args ...any) { log.Warnf(format, args...) }

// Fatalf must not return. Behind the fuse, only a broken invariant gets here.
func (pebbleLog) Fatalf(format string, args ...any) { panic(fmt.Sprintf(format, args...)) }
