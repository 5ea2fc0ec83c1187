package store

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// valueOf is small for most seqs, and large enough for a file for every third.
func valueOf(seq uint64) []byte {
	size := 20 << 10
	if seq%3 == 0 {
		size = fileThreshold
	}
	value := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seq), byte(seq >> 8)}).Read(value)
	return value
}

// step delivers one slot, and prunes the one kept slots before it.
func step(s *Store, seq uint64) error {
	const kept = 10
	c := Certificate{Count: 2, Time: time.Unix(int64(seq), 0)}
	c.Slot, c.Value = mbrb.Slot{Sender: 1, Seq: seq}, valueOf(seq)
	s.Arrive(&c)
	s.Log(&c, c.Time, false)
	if old, found := s.Certificate(mbrb.Slot{Sender: 1, Seq: seq - kept}); found {
		s.DeleteCertificate(old)
	}
	return s.Commit()
}

// checkWhole fails unless the store holds exactly the steps up to some seq, at
// least the acknowledged one, and no other file.
func checkWhole(t *testing.T, disk vfs.FS, acknowledged uint64) {
	t.Helper()
	s, err := Open(disk, "store", "me")
	must(t, err)
	defer s.Close()
	last := s.Head().Arrival
	if last < acknowledged || last > acknowledged+1 || s.Head().Pos != 2*last {
		t.Fatalf("%d steps were acknowledged, and the store has %+v", acknowledged, s.Head())
	}
	files := 0
	for seq := uint64(1); seq <= last+1; seq++ {
		var want []byte
		if seq+10 > last && seq <= last {
			want = valueOf(seq)
		}
		if got := s.Value(mbrb.Slot{Sender: 1, Seq: seq}); !bytes.Equal(got, want) {
			t.Fatalf("seq %d of %d has %d bytes, not %d: %v", seq, last, len(got), len(want), s.Err())
		}
		if len(want) >= fileThreshold {
			files++
		}
	}
	if names, _ := disk.List("store/values"); len(names) != files {
		t.Fatalf("%d values need files, and there are %v", files, names)
	}
	must(t, step(s, last+1))
}

func TestPowerLossBeforeAnyWriteLosesNothingAcknowledged(t *testing.T) {
	type crash struct {
		disk         vfs.FS
		acknowledged uint64
	}
	disk := vfs.NewCrashableMem()
	crashes := make(chan crash, 1000)
	var acknowledged, writes atomic.Uint64
	s, err := Open(errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		// Every write of the first start, and then a sample through a few flushes.
		if n := writes.Add(1); op.Kind.ReadOrWrite() == errorfs.OpIsWrite && (n < 120 || n%7 == 0) {
			before := acknowledged.Load()
			clone := disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: int(n%3) * 50, RNG: rand.New(rand.NewPCG(n, 0))})
			if acknowledged.Load() == before {
				crashes <- crash{clone, before}
			}
		}
		return nil
	})), "store", "me")
	must(t, err)
	for seq := uint64(1); seq <= 100; seq++ {
		must(t, step(s, seq))
		acknowledged.Store(seq)
	}
	must(t, s.Close())
	close(crashes)
	if len(crashes) < 50 {
		t.Fatalf("only %d crashes were tried", len(crashes))
	}
	for c := range crashes {
		checkWhole(t, c.disk, c.acknowledged)
	}
}

func TestAFullDiskStopsTheStoreAndItRecovers(t *testing.T) {
	for _, failSync := range []string{".log", ".sst", "MANIFEST", "values"} {
		for _, kinds := range [][]errorfs.OpKind{
			{errorfs.OpFileWrite, errorfs.OpFileWriteAt},
			{errorfs.OpFileSync, errorfs.OpFileSyncData},
		} {
			t.Run(fmt.Sprint(failSync, kinds), func(t *testing.T) {
				disk := vfs.NewMem()
				var full atomic.Bool
				s, err := Open(errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
					if full.Load() && strings.Contains(op.Path, failSync) && slices.Contains(kinds, op.Kind) {
						return syscall.ENOSPC
					}
					return nil
				})), "store", "me")
				must(t, err)
				seq := uint64(0)
				for err == nil && seq < 5000 {
					seq++
					full.Store(seq > 20)
					err = step(s, seq)
				}
				if !errors.Is(err, syscall.ENOSPC) || !errors.Is(step(s, seq+1), syscall.ENOSPC) {
					t.Fatalf("after %d steps: %v", seq, err)
				}
				must(t, s.Close())
				checkWhole(t, disk, seq-1)
			})
		}
	}
}

func snapshot(t *testing.T, dir string) map[string]string {
	t.Helper()
	files := map[string]string{}
	must(t, filepath.WalkDir(dir, func(path string, entry os.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			var data []byte
			data, err = os.ReadFile(path)
			files[path] = string(data)
		}
		return err
	}))
	return files
}

func TestABadStoreIsRefusedAndLeftAsItIs(t *testing.T) {
	flip := func(at func(size int) int) func(string) error {
		return func(path string) error {
			data, err := os.ReadFile(path)
			if err != nil || len(data) == 0 {
				return err
			}
			data[at(len(data))] ^= 0xff
			return os.WriteFile(path, data, 0o600)
		}
	}
	write := func(text string) func(string) error {
		return func(path string) error { return os.WriteFile(path, []byte(text), 0o600) }
	}
	early := flip(func(int) int { return 30 })
	for _, c := range []struct {
		name, files string
		spoil       func(path string) error
		want        string
	}{
		{"newer", formatFile, write("mbrb store 5\nanything"), "format 5"},
		{"another key's", formatFile, write("mbrb store 1\nowner you\n"), `belongs to "you"`},
		{"garbled format", formatFile, write("?"), `write "mbrb store 4\nowner me\n"`},
		{"no format", formatFile, os.Remove, `write "mbrb store 4\nowner me\n"`},
		{"no records", "records", os.RemoveAll, "damaged"},
		{"flipped table", "records/*.sst", early, "damaged"},
		{"missing table", "records/*.sst", os.Remove, "damaged"},
		{"flipped log", "records/*.log", early, "damaged"},
		{"missing log", "records/*.log", os.Remove, "damaged"},
		{"flipped manifest", "records/MANIFEST*", early, "damaged"},
		{"flipped end of log", "records/*.log", flip(func(size int) int { return size - 100 }), "damaged"},
		{"missing manifest", "records/MANIFEST*", os.Remove, "damaged"},
	} {
		t.Run(c.name, func(t *testing.T) {
			dir := t.TempDir()
			for _, seqs := range []wire.Range{{First: 1, Last: 6}, {First: 7, Last: 9}} {
				s, err := Open(nil, dir, "me")
				must(t, err)
				for seq := seqs.First; seq <= seqs.Last; seq++ {
					must(t, step(s, seq))
				}
				must(t, s.Close())
			}
			paths, _ := filepath.Glob(filepath.Join(dir, c.files))
			for _, path := range paths {
				must(t, c.spoil(path))
			}
			before := snapshot(t, dir)
			s, err := Open(nil, dir, "me")
			if err == nil {
				defer s.Close()
				t.Fatalf("opened with %+v after spoiling %v", s.Head(), paths)
			}
			if !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "\n") {
				t.Errorf("got %q, want one line with %q", err, c.want)
			}
			if !maps.Equal(before, snapshot(t, dir)) {
				t.Error("the files were changed")
			}
		})
	}
}

func TestAViewSeesOnlyWhatIsSynced(t *testing.T) {
	s, err := Open(vfs.NewMem(), "store", "me")
	must(t, err)
	at := mbrb.Slot{Sender: 1, Seq: 1}
	early := s.View()
	must(t, step(s, 1))
	if _, found := early.Certificate(at); found {
		t.Error("a view saw a certificate that was synced after it was made")
	}
	late := s.View()
	if entry, found := late.NextEntry(2); !found || entry.Pos != 1 || entry.First != 1 {
		t.Errorf("position 2 is in %+v", entry)
	}
	must(t, s.Close())
	if late.Value(at) != nil || !errors.Is(late.Err(), ErrClosed) {
		t.Errorf("a view of a closed store: %v", late.Err())
	}
}

func TestACrashOfMemoryLosesExactlyTheUncommitted(t *testing.T) {
	disk := NewMemory()
	s, err := disk.Open()
	must(t, err)
	for seq := uint64(1); seq <= 11; seq++ {
		must(t, step(s, seq))
	}
	size := disk.Size()
	disk.FailNextSync()
	if err := step(s, 12); !errors.Is(err, ErrCrashed) {
		t.Fatal(err)
	}
	s, err = disk.Open()
	must(t, err)
	if s.Head().Arrival != 11 || s.Value(mbrb.Slot{Sender: 1, Seq: 2}) == nil || disk.Size() != size {
		t.Fatalf("after the crash: %+v, and %d bytes where %d were", s.Head(), disk.Size(), size)
	}
}

func TestAFileOutlivesADeletionThatIsNotSynced(t *testing.T) {
	disk := NewMemory()
	s, err := disk.Open()
	must(t, err)
	vote := fixtureBundle(1, make([]byte, fileThreshold))
	s.SetVote(vote)
	must(t, s.Commit())
	s.DeleteValue(vote.Slot)
	disk.FailNextSync()
	if err := s.Commit(); !errors.Is(err, ErrCrashed) {
		t.Fatal(err)
	}
	s, err = disk.Open()
	must(t, err)
	if got := s.Value(vote.Slot); !bytes.Equal(got, vote.Value) {
		t.Errorf("after the crash the value has %d bytes, not %d; damage: %v", len(got), len(vote.Value), s.Damage())
	}
}

func TestTheOldestKeysGoFirstAndLeaveNothingBehind(t *testing.T) {
	disk := NewMemory()
	s, err := disk.Open()
	must(t, err)
	for batch := range uint64(3) {
		s.SetKeys(batch+1, []KeyRun{{Key: KeyHash{1}, First: batch, Batch: batch + 1, Sums: make([]byte, SumSize)}})
	}
	s.DeleteKeys(2)
	s.DeleteOldestKeys()
	if run, _ := s.NextKeyRun(KeyHash{1}, 0); run.Batch != 3 || s.Head().KeyBytes != keyRunOverhead+SumSize {
		t.Errorf("the first run is %+v, of %d bytes in all", run, s.Head().KeyBytes)
	}
	if s.DeleteOldestKeys(); disk.Size() != 0 || s.Head().KeyBytes != 0 {
		t.Errorf("%d bytes are left, and %d counted", disk.Size(), s.Head().KeyBytes)
	}
}

func TestBothDisksFindTheLastCertificateInARange(t *testing.T) {
	simulated, err := NewMemory().Open()
	must(t, err)
	pebble, err := Open(vfs.NewMem(), "store", "me")
	must(t, err)
	defer pebble.Close()
	for _, s := range []*Store{simulated, pebble} {
		for _, seq := range []uint64{2, 4, 5} {
			must(t, step(s, seq))
		}
		for seqs, want := range map[wire.Range]uint64{{First: 1, Last: 9}: 5, {First: 1, Last: 4}: 4, {First: 2, Last: 3}: 2, {First: 3, Last: 3}: 0} {
			if c, _ := s.LastCertificate(1, seqs); c.Seq != want {
				t.Errorf("the last in %v is %d, want %d", seqs, c.Seq, want)
			}
		}
	}
}

// Pebble shows a commit to its readers before it is synced. The simulated disk shows
// even what is not committed, so it stands in for that moment.
func TestAViewHidesWhatIsWrittenAndNotSynced(t *testing.T) {
	s, err := NewMemory().Open()
	must(t, err)
	c := Certificate{Bundle: fixtureBundle(1, []byte("value")), Count: 1}
	s.Arrive(&c)
	s.Log(&c, fixtureTime, false)
	s.SetBatch(s.NewBatch(nil, mbrb.Digest{}))
	for _, synced := range []bool{false, true} {
		view := s.View()
		_, entry := view.NextEntry(1)
		_, exact := view.Certificate(c.Slot)
		_, next := view.NextCertificate(1, 1)
		_, last := view.LastCertificate(1, wire.Range{First: 1, Last: 9})
		_, arrival := view.NextArrival(1, 1)
		_, batch := view.NextBatch(1)
		if found := []bool{entry, exact, next, last, arrival, batch, s.SyncedPos() == 1}; slices.Contains(found, !synced) {
			t.Errorf("synced %v, and found %v", synced, found)
		}
		must(t, s.Commit())
	}
}

func TestWhatIsDeletedLeavesNothingBehind(t *testing.T) {
	disk := NewMemory()
	s, err := disk.Open()
	must(t, err)
	for seq := uint64(1); seq <= 9; seq += 3 {
		logged := Certificate{Bundle: fixtureBundle(seq, valueOf(seq/3+1)), Count: seq}
		held := Certificate{Bundle: fixtureBundle(seq+1, valueOf(3)), Count: 2}
		s.Arrive(&logged)
		s.Log(&logged, fixtureTime, false)
		s.Arrive(&held)
		s.HoldBack(&held)
		s.LogGap(1, wire.Range{First: seq + 2, Last: seq + 2}, wire.Pruned, fixtureTime)
		s.DeleteCertificate(logged)
		s.DeleteCertificate(held)
	}
	s.DeleteGaps(1, wire.Range{First: 4, Last: 9})
	if e, _ := s.NextEntry(1); e.First != 3 {
		t.Errorf("the first entry is %+v", e)
	}
	s.DeleteGaps(1, wire.Range{First: 1, Last: 3})

	b := s.NewBatch(nil, mbrb.Digest{})
	s.SetBatch(b)
	s.SetBatchValue(b.Number, valueOf(3))
	s.MoveBatchValue(b.Number, mbrb.Slot{Sender: 1, Seq: 20})
	s.SetVote(fixtureBundle(20, nil))
	s.DeleteVote(mbrb.Slot{Sender: 1, Seq: 20})
	s.DeleteValue(mbrb.Slot{Sender: 1, Seq: 20})
	s.SetBatchValue(b.Number, valueOf(3))
	s.DeleteBatchValue(b.Number)
	b.State = Delivered
	s.SetBatch(b)
	must(t, s.Commit())
	disk.entries.Ascend(func(e entry) bool {
		if kind := e.key[0]; kind != kindHead && kind != kindObsolete || len(disk.files) > 0 {
			t.Errorf("record %q and %d files are left", e.key, len(disk.files))
		}
		return true
	})
}

func TestASenderHasOneWindowOfRemnants(t *testing.T) {
	s, err := NewMemory().Open()
	must(t, err)
	for seq := uint64(1); seq <= 2*mbrb.Window; seq++ {
		s.SetRemnant(Certificate{Bundle: fixtureBundle(seq, nil)})
	}
	_, old := s.Remnant(mbrb.Slot{Sender: 1, Seq: mbrb.Window})
	_, kept := s.Remnant(mbrb.Slot{Sender: 1, Seq: mbrb.Window + 1})
	if old || !kept || len(s.Remnants(1)) != mbrb.Window || len(s.Remnants(0)) != 0 {
		t.Errorf("the last one outside the window: %v; the first inside: %v; %d in all", old, kept, len(s.Remnants(1)))
	}
}

func TestAViewStepsPastACertificateThatIsNewerThanIt(t *testing.T) {
	s, err := Open(nil, t.TempDir(), "owner")
	must(t, err)
	defer func() { must(t, s.Close()) }()
	deliver := func(seq uint64) {
		c := Certificate{Bundle: mbrb.Bundle{Statement: mbrb.Statement{Slot: mbrb.Slot{Seq: seq}}}}
		s.Arrive(&c)
		s.HoldBack(&c)
		must(t, s.Commit())
	}
	deliver(2)
	view := s.View()
	deliver(1)
	deliver(3)
	if c, found := view.NextCertificate(0, 1); !found || c.Seq != 2 {
		t.Errorf("the first is seq %d, found %v; want 2", c.Seq, found)
	}
	if c, found := view.LastCertificate(0, wire.Range{First: 1, Last: 9}); !found || c.Seq != 2 {
		t.Errorf("the last is seq %d, found %v; want 2", c.Seq, found)
	}
}

type countingSource struct {
	source
	seeks int
}

func (c *countingSource) seek(low, high []byte, last bool) (key, value []byte, err error) {
	c.seeks++
	return c.source.seek(low, high, last)
}

func TestATimeIsFoundInTheLogWithoutAScan(t *testing.T) {
	const slots = 4096
	s, err := NewMemory().Open()
	must(t, err)
	for seq := uint64(1); seq <= slots; seq++ {
		c := Certificate{Count: 3}
		c.Slot, c.Value = mbrb.Slot{Seq: seq}, []byte{0, 0, 0}
		s.Arrive(&c)
		s.Log(&c, time.Unix(int64(seq+1)/2, 0), false) // two to a second
	}
	must(t, s.Commit())
	for second := range int64(slots/2 + 3) {
		view := s.View()
		counted := &countingSource{source: view.source}
		view.source = counted
		want := 1 + 6*uint64(min(max(second-1, 0), slots/2))
		if got := view.PosSince(time.Unix(second, 0)); got != want || counted.seeks > 14 {
			t.Fatalf("second %d: position %d after %d seeks, want %d", second, got, counted.seeks, want)
		}
	}
}
