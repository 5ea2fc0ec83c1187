package store

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	logging "github.com/ipfs/go-log/v2"

	"github.com/mbrb-p2p/go-mbrb/internal/base/openfiles"
)

const (
	// version is the store's format. Its file is read before Pebble is opened,
	// so that a newer store is refused untouched.
	version    = 4
	formatFile = "FORMAT"
	formatText = "mbrb store %d\nowner %s\n"
)

var log = logging.Logger("mbrb/store")

// Open opens the store in dir, or makes it. owner is one word that names the
// swarm and the key, and must be the same each time. A nil disk is the real one.
func Open(disk vfs.FS, dir, owner string) (*Store, error) {
	d, err := openDisk(disk, dir, owner, false)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", dir, asFull(err))
	}
	s, err := start(d, d.damage)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", dir, errors.Join(err, d.close()))
	}
	return s, nil
}

// openDisk with onReserve gives up the reserve until the disk is closed, and compacts nothing.
func openDisk(files vfs.FS, dir, owner string, onReserve bool) (_ *pebbleDisk, err error) {
	if files == nil {
		if dir, err = filepath.Abs(dir); err != nil {
			return nil, err
		}
	}
	disk := newFuse(cmp.Or(files, vfs.Default))
	format, err := checkFormat(disk, dir, owner)
	if err != nil {
		return nil, err
	}
	exists := format != 0
	records, values := disk.PathJoin(dir, "records"), disk.PathJoin(dir, "values")
	if _, err := disk.Stat(records); exists && err != nil {
		return nil, damaged(err)
	}
	for _, folder := range []string{records, values} {
		if err := makeDir(disk, folder); err != nil {
			return nil, err
		}
	}
	d := &pebbleDisk{pebbleSource: pebbleSource{pebbleFiles: &pebbleFiles{fs: disk, dir: values}}, damage: newDamageSet()}
	defer func() {
		if err != nil {
			_ = d.close()
		}
	}()
	if err := d.claim(records, files == nil); err != nil {
		return nil, err
	}
	countPath := disk.PathJoin(dir, commitCountFile)
	if err := verifyOnOpen(d, records, owner, exists, readCommitCount(disk, countPath)); err != nil {
		return nil, err
	}

	options := d.options()
	if onReserve {
		options.DisableAutomaticCompactions, options.L0StopWritesThreshold = true, math.MaxInt32
		d.closers = append(d.closers, closerFunc(func() error { _ = d.takeReserve(); return nil }))
		err = disk.tryRemove(d.reservePath())
	} else {
		err = d.needRoom()
	}
	if err != nil {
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
	if d.db, err = pebble.Open(records, options); err != nil {
		return nil, d.explain(err)
	}
	d.closers = append(d.closers, d.db)
	// Records of an older format are read as they are, and rewritten as they change.
	if format < version {
		err = writeFormat(disk, dir, owner)
	}
	if err = errors.Join(err, disk.failure()); err != nil {
		return nil, err
	}
	if d.newBatch(); !onReserve {
		d.startReclaiming()
	}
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
		MaxOpenFiles: openfiles.Share(1000),
		// Room for a burst, since a stalled write stalls the node.
		MemTableStopWritesThreshold: 8,
		L0StopWritesThreshold:       64,
		Logger:                      pebbleLog{d.fs},
		EventListener: &pebble.EventListener{
			DataCorruption: func(info pebble.DataCorruptionInfo) { d.fs.blow(damaged(info.Details)) },
		},
	}
}

// checkFormat returns the store's format, or 0 if its making was never finished.
func checkFormat(disk vfs.FS, dir, owner string) (found int, err error) {
	text, err := readAll(disk, disk.PathJoin(dir, formatFile))
	if notExist(err) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	var foundOwner string
	n, _ := fmt.Sscanf(string(text), formatText, &found, &foundOwner)
	switch {
	case found > version:
		return 0, fmt.Errorf("the store has format %d, and this version reads up to %d: use a newer mbrb", found, version)
	case n != 2 || found < 1:
		return 0, badFormat(owner)
	case foundOwner != owner:
		return 0, fmt.Errorf("the store belongs to %q, not to %q: put back its key, or move the store away", foundOwner, owner)
	}
	return found, nil
}

// badFormat keeps the records, which may well be sound.
func badFormat(owner string) error {
	return fmt.Errorf("%w: its %s file is missing or garbled; if this key and this version of mbrb made the store, write %q into that file",
		ErrDamaged, formatFile, fmt.Sprintf(formatText, version, owner))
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

// damaged leaves alone an error that the host gave, such as for a permission or too many open
// files. Only a file that is missing says anything about the store.
func damaged(cause error) error {
	if errno, ok := errors.AsType[syscall.Errno](cause); ok && !notExist(errno) {
		return cause
	}
	line, _, _ := strings.Cut(cause.Error(), "\n")
	return fmt.Errorf("%w: %s; restore a backup, or move it away and catch up from peers", ErrDamaged, line)
}

type pebbleLog struct{ fs *fuse }

func (pebbleLog) Infof(format string, args ...any) { log.Debugf(format, args...) }

// Errorf is quiet once the fuse has blown, since Pebble then takes its own unwritten files
// for corrupt.
func (l pebbleLog) Errorf(format string, args ...any) {
	if l.fs.failure() == nil {
		log.Warnf(format, args...)
	}
}

// Fatalf must not return. Behind the fuse, only a broken invariant gets here.
func (pebbleLog) Fatalf(format string, args ...any) { panic(fmt.Sprintf(format, args...)) }
