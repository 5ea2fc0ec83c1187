package p2p_test

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

func (s *testSwarm) awaitWarning(node *p2p.Node, words string) {
	s.t.Helper()
	testenv.Wait(s.t, "a warning with "+words, func() bool {
		return slices.ContainsFunc(node.Status().Warnings, func(w string) bool { return strings.Contains(w, words) })
	})
}

func (s *testSwarm) refuteEvidence() {
	s.t.Helper()
	for _, node := range s.running() {
		if evidence, err := node.Evidence(); err != nil || len(evidence) > 0 {
			s.t.Fatalf("a correct member signed twice: %v, %v", evidence, err)
		}
	}
}

func TestPowerLossMidBroadcastLosesNothingStored(t *testing.T) {
	s := newSwarm(t, 4, 1)
	disk := vfs.NewCrashableMem()
	s.hooks[0].FS = disk
	s.startAll()
	var want []string
	for round := range 5 {
		for i := range 3 {
			message := fmt.Sprint(round, i, strings.Repeat(".", i*40<<10))
			r, err := s.nodes[0].Submit(s.ctx, []byte(message))
			must(t, err)
			must(t, r.Stored(s.ctx))
			want = append(want, message)
		}
		disk = disk.CrashClone(vfs.CrashCloneCfg{})
		s.stop(0)
		s.hooks[0].FS = disk
		s.start(0)
	}
	s.broadcast(0, "last")
	for i, node := range s.nodes {
		if got := s.texts(node, len(want)+1); !slices.Equal(got, append(want, "last")) {
			t.Fatalf("member %d has other messages than were stored", i)
		}
	}
	s.refuteEvidence()
}

func TestAFailedSyncStopsTheNodeBeforeItsSignatureLeaves(t *testing.T) {
	s := newSwarm(t, 2, 0)
	var full, leaked atomic.Bool
	s.hooks[1].FS = errorfs.Wrap(vfs.Default, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if full.Load() && op.Kind == errorfs.OpFileSyncData {
			return syscall.ENOSPC
		}
		return nil
	}))
	s.hooks[1].Outbound = func(_ mbrb.Member, f wire.Frame) bool {
		leaked.CompareAndSwap(false, full.Load() && f.Bundle != nil)
		return true
	}
	s.startAll()
	full.Store(true)
	r, err := s.nodes[0].Submit(s.ctx, []byte("needs both"))
	must(t, err)
	<-s.nodes[1].Done()
	if _, err := s.nodes[1].Broadcast(s.ctx, nil); !errors.Is(err, p2p.ErrClosed) || !errors.Is(s.nodes[1].Err(), syscall.ENOSPC) || leaked.Load() {
		t.Fatalf("stopped with %v; leaked a signature: %v", err, leaked.Load())
	}
	full.Store(false)
	s.stop(1)
	s.start(1)
	must(t, r.Delivered(s.ctx))
}

func TestALostOrOldStoreAdoptsItsBroadcastsBeforeItSignsAgain(t *testing.T) {
	for _, withBackup := range []bool{true, false} {
		s := newSwarm(t, 4, 1).startAll()
		s.broadcast(0, "before the backup")
		s.stop(0)
		restored := t.TempDir()
		if withBackup {
			must(t, os.CopyFS(restored, os.DirFS(s.configs[0].Dir)))
		}
		s.start(0)
		s.broadcast(0, "after the backup")
		s.read(s.nodes[1], 2)

		// The last one is signed by two only, so it is still in flight.
		s.stop(2, 3)
		_, err := s.nodes[0].Submit(s.ctx, []byte("in flight"))
		must(t, err)
		testenv.Wait(t, "a vote", func() bool { return len(s.nodes[1].Status().Pending) == 1 })
		s.stop(0)
		s.configs[0].Dir = restored
		s.start(0, 2, 3)

		if id := s.broadcast(0, "after the restore"); id.Seq != 4 {
			t.Fatalf("went on with seq %d", id.Seq)
		}
		for _, node := range s.nodes {
			if got, want := s.texts(node, 4), []string{"before the backup", "after the backup", "in flight", "after the restore"}; !slices.Equal(got, want) {
				t.Fatalf("got %q", got)
			}
		}
		s.awaitWarning(s.nodes[0], "adopted")
		s.refuteEvidence()
	}
}

func TestOneKeyOnTwoMachinesIsNamedAndTheOthersAgree(t *testing.T) {
	s := newSwarm(t, 4, 1).startAll()
	config := s.configs[0]
	config.Dir, config.Peers = t.TempDir(), addrsOf(t, s.nodes[1])
	twin, err := p2p.Open(s.ctx, config)
	must(t, err)
	defer twin.Close()
	for i, node := range []*p2p.Node{s.nodes[0], twin} {
		_, err := node.Submit(s.ctx, fmt.Append(nil, "copy ", i))
		must(t, err)
	}
	s.awaitWarning(s.nodes[1], s.swarm.Member(0).Name+"'s key runs on two machines")

	last := s.broadcast(1, "the others go on")
	agreed := map[string]string{}
	for _, node := range s.nodes[1:] {
		for d, err := range node.Deliveries(s.ctx, 1) {
			must(t, err)
			if other, seen := agreed[d.ID.String()]; seen && other != string(d.Data) {
				t.Fatalf("%v is both %q and %q", d.ID, other, d.Data)
			}
			if agreed[d.ID.String()] = string(d.Data); d.ID == last {
				break
			}
		}
	}
}
