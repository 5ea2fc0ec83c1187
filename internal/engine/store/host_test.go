package store

import (
	"errors"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func TestAStoreIsLockedUnderEveryName(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	s, err := Open(nil, "store", "me")
	must(t, err)
	names := []string{"store", filepath.Join(dir, "store")}
	if os.Symlink("store", "link") == nil {
		names = append(names, "link")
	}
	for _, name := range names {
		if second, err := Open(nil, name, "me"); err == nil {
			t.Errorf("%s opened twice", name)
			must(t, second.Close())
		} else if !errors.Is(err, ErrLocked) {
			t.Errorf("%s: %v", name, err)
		}
	}
	// The program may move on to another folder.
	t.Chdir(t.TempDir())
	must(t, errors.Join(step(s, 3), s.Close()))
	s, err = Open(nil, names[1], "me")
	must(t, err)
	must(t, s.Close())
}

// lockless is a file system that has no locks, as some NFS mounts are.
type lockless struct{ vfs.FS }

func (lockless) Lock(string) (io.Closer, error) { return nil, syscall.ENOLCK }

func TestAFileSystemWithoutLocksIsNotCalledInUse(t *testing.T) {
	if _, err := Open(lockless{vfs.NewMem()}, "store", "me"); errors.Is(err, ErrLocked) || !errors.Is(err, syscall.ENOLCK) {
		t.Errorf("got %v", err)
	}
}

func TestAFileThatTheHostRefusesIsNotCalledDamaged(t *testing.T) {
	disk := vfs.NewMem()
	for _, first := range []uint64{1, 7} {
		s, err := Open(disk, "store", "me")
		must(t, err)
		for seq := first; seq < first+6; seq++ {
			must(t, step(s, seq))
		}
		must(t, s.Close())
	}
	for _, cause := range []error{syscall.EACCES, syscall.EMFILE} {
		for _, name := range []string{formatFile, "records", "values", "values/", "MANIFEST", "OPTIONS", ".log", ".sst"} {
			s, err := Open(errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
				if strings.Contains(op.Path, name) {
					return &fs.PathError{Op: "open", Path: op.Path, Err: cause}
				}
				return nil
			})), "store", "me")
			if err == nil {
				must(t, s.Close())
			}
			if !errors.Is(err, cause) || errors.Is(err, ErrDamaged) {
				t.Errorf("with %q for %s: %v", cause, name, err)
			}
		}
	}
	checkWhole(t, disk, 12)
}

// Windows refuses to remove a file that a reader has open.
func TestARemovalThatFailsIsTriedAgain(t *testing.T) {
	disk := vfs.NewMem()
	var refusing atomic.Bool
	s, err := Open(errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if refusing.Load() && op.Kind == errorfs.OpRemove {
			return syscall.EBUSY
		}
		return nil
	})), "store", "me")
	must(t, err)
	const last = 600 // past several of Pebble's own removals
	for seq := uint64(1); seq <= last; seq++ {
		refusing.Store(seq < last)
		must(t, step(s, seq))
	}
	if names, _ := disk.List("store/values"); len(names) != 4 {
		t.Errorf("four values need files, and there are %d", len(names))
	}
	must(t, s.Close())
	checkWhole(t, disk, last)
}

func TestAQuotaCountsAsAFullDisk(t *testing.T) {
	dir := t.TempDir()
	s, err := Open(nil, dir, "me")
	must(t, err)
	must(t, errors.Join(step(s, 1), s.Close()))
	_, err = Open(errorfs.Wrap(vfs.Default, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileWrite {
			return syscall.EDQUOT
		}
		return nil
	})), dir, "me")
	pruned := false
	must(t, Shrink(nil, dir, "me", func(*Store) (bool, error) { pruned = true; return false, nil }))
	if !errors.Is(err, ErrFull) || !pruned {
		t.Errorf("opening gave %v, and on a volume with room it pruned: %v", err, pruned)
	}
}

func TestPartsOfADamagedFileCostOneReadAndAreNotServed(t *testing.T) {
	dir, at := t.TempDir(), mbrb.Slot{Sender: 1, Seq: 1}
	s, err := Open(nil, dir, "me")
	must(t, err)
	for ; at.Seq <= 2; at.Seq++ { // a start reads only the newer
		s.SetVote(mbrb.Bundle{Statement: mbrb.Statement{Slot: at}, Value: make([]byte, verifyBytes)})
	}
	must(t, errors.Join(s.Commit(), s.Close(), os.Truncate(filepath.Join(dir, "values", "1"), fileThreshold)))
	reads := 0
	s, err = Open(errorfs.Wrap(vfs.Default, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind != errorfs.OpOpen || !strings.HasSuffix(op.Path, filepath.Join("values", "1")) {
			return nil
		} else if reads++; reads == 1 {
			return syscall.EMFILE
		}
		return nil
	})), dir, "me")
	must(t, err)
	defer s.Close()
	at.Seq = 1
	for offset := range 5 {
		if s.ValuePart(at, offset, 10).Size > 0 || offset > 1 && s.Value(at) != nil {
			t.Errorf("read %d was served", offset)
		}
	}
	if reads != 2 || len(s.Damage()) != 1 || s.Err() != nil {
		t.Errorf("%d reads found %v, and the store has %v", reads, s.Damage(), s.Err())
	}
}

func TestPruningGivesTheDiskBack(t *testing.T) {
	const slots, size, kept = 1000, 40_000, 25
	dir := t.TempDir()
	s, err := Open(nil, dir, "me")
	must(t, err)
	random := rand.NewChaCha8([32]byte{})
	for seq := uint64(1); seq <= slots; seq++ {
		c := Certificate{Count: 1}
		c.Slot, c.Value = mbrb.Slot{Sender: 1, Seq: seq}, make([]byte, size)
		_, _ = random.Read(c.Value)
		s.Arrive(&c)
		if s.Log(&c, c.Time, false); seq%10 == 0 {
			must(t, s.Commit())
		}
	}
	must(t, s.Close())

	s, err = Open(nil, dir, "me")
	must(t, err)
	defer s.Close()
	state := s.Sender(1)
	for state.Pruned < slots-kept {
		state.Pruned++
		c, _ := s.Certificate(mbrb.Slot{Sender: 1, Seq: state.Pruned})
		s.DeleteCertificate(c)
	}
	s.SetSender(state)
	must(t, s.Commit())
	testenv.Wait(t, "the records to shrink", func() bool {
		entries, _ := os.ReadDir(filepath.Join(dir, "records"))
		used := int64(0)
		for _, entry := range entries {
			if info, err := entry.Info(); err == nil {
				used += info.Size()
			}
		}
		return used < kept*size*3/2+4<<20
	})
	if len(s.Value(mbrb.Slot{Sender: 1, Seq: slots - kept + 1})) != size {
		t.Errorf("a value that is kept has gone: %v", s.Err())
	}
}
