package store

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// Pruning takes writes, so a store sets space aside in a file. Only [Shrink] uses it, and a
// store does not open without it, so a node that is restarted in a loop cannot use it up.
const (
	reserveFile = "reserve"
	// The reserve is maxReserve, or one part in reserveShare of a small volume. It holds what
	// Pebble's log turns into at a start.
	maxReserve   = 16 << 20
	reserveShare = 6
)

// ErrFull means that the store has no room to run in. [Shrink] may make some.
var ErrFull = fmt.Errorf("the disk is full (%w)", syscall.ENOSPC)

func (s Space) reserve() int64 { return int64(min(maxReserve, s.Total/reserveShare)) }

// Shrink opens a store on its reserve, and calls prune until that has no more to do or has
// won plenty of room. prune must commit, and must add nothing.
func Shrink(disk vfs.FS, dir, owner string, prune func(*Store) (more bool, err error)) (err error) {
	d, err := openDisk(disk, dir, owner, true)
	if err != nil {
		return fmt.Errorf("%s: %w", dir, err)
	}
	s, err := start(d, d.damage)
	if err == nil {
		err = d.excisePruned() // by an earlier call that ran out of room
	}
	// Under a quota the volume may have any amount free, so it is the gain that counts.
	for more, enough := true, d.space().Free+lowSpace; more && err == nil && d.space().Free < enough; {
		if more, err = prune(s); err == nil {
			err = d.excisePruned()
		}
	}
	if err = errors.Join(err, d.close()); err != nil {
		return fmt.Errorf("%s: %w", dir, err)
	}
	return nil
}

// excisePruned drops the tables of pruned records. Unlike a compaction it writes none, but it
// must not run beside a writer.
func (d *pebbleDisk) excisePruned() error {
	if err := d.db.Flush(); err != nil {
		return d.explain(err)
	}
	ranges, err := d.prunedRanges()
	for _, keys := range ranges {
		var kept []byte
		if kept, _, err = d.committed().seek(keys.Start, keys.End, false); kept != nil {
			keys.End = kept
		}
		if err == nil && pebble.DefaultComparer.Compare(keys.Start, keys.End) < 0 {
			err = d.explain(d.db.Excise(context.Background(), keys))
		}
		if err != nil {
			break
		}
	}
	return errors.Join(err, d.fs.failure())
}

func (d *pebbleDisk) reservePath() string { return d.fs.PathJoin(d.fs.PathDir(d.dir), reserveFile) }

// needRoom takes the reserve, and wants half as much again to be free beside it.
func (d *pebbleDisk) needRoom() error {
	err := d.takeReserve()
	if space := d.space(); int64(space.Free) < space.reserve()/2 {
		return ErrFull
	}
	return err
}

// asFull gives ErrFull for a write that failed for want of room.
func asFull(err error) error {
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		return ErrFull
	}
	return err
}

// takeReserve keeps as much as it could get. It goes round the fuse, since it loses nothing
// by failing.
func (d *pebbleDisk) takeReserve() error {
	size := d.space().reserve()
	if size == 0 {
		return nil
	}
	file, err := d.fs.Unwrap().OpenReadWrite(d.reservePath(), vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	defer file.Close()
	// Elsewhere Preallocate does nothing. Here the file keeps its length, so backups skip it.
	if runtime.GOOS == "linux" && file.Preallocate(0, size) == nil {
		return nil
	}
	info, err := file.Stat()
	if err != nil {
		return err
	}
	// A file system may compress zeros to nothing.
	noise, block := rand.NewChaCha8([32]byte{}), make([]byte, 64<<10)
	for offset := info.Size(); offset < size && err == nil; offset += int64(len(block)) {
		_, _ = noise.Read(block)
		_, err = file.WriteAt(block, offset)
	}
	return err
}
