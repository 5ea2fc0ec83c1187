package p2p_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

func (s *testSwarm) backUp(member int) (restore func()) {
	s.stop(member)
	backup := s.t.TempDir()
	must(s.t, os.CopyFS(backup, os.DirFS(s.configs[member].Dir)))
	return func() {
		s.stop(member)
		s.configs[member].Dir = backup
	}
}

// outbox returns that of member 0.
func (s *testSwarm) outbox() (all []string) {
	for u, err := range s.nodes[0].Outbox() {
		must(s.t, err)
		all = append(all, strings.TrimSpace(fmt.Sprint(string(u.Data), " ", u.State, " ", u.ID.Seq, " ", u.Reason)))
	}
	return all
}

func (s *testSwarm) stored(r *p2p.Receipt, err error) *p2p.Receipt {
	s.t.Helper()
	must(s.t, err)
	must(s.t, r.Stored(s.ctx))
	return r
}

func want[T comparable](t *testing.T, got []T, wanted ...T) {
	t.Helper()
	if !slices.Equal(got, wanted) {
		t.Fatalf("got %v, want %v", got, wanted)
	}
}

func TestAKeySurvivesRestartsAndABackup(t *testing.T) {
	s := newSwarm(t, 4, 1)
	s.start(0)
	s.stored(s.nodes[0].SubmitOnce(s.ctx, "invoice", 0, []byte("pay")))
	want(t, s.outbox(), "pay queued 0")
	restore := s.backUp(0)

	var ids []identity.MessageID
	retry := func() {
		id, err := s.nodes[0].BroadcastOnce(s.ctx, "invoice", []byte("pay"))
		must(t, err)
		ids = append(ids, id)
	}
	s.startAll()
	retry()
	retry()
	restore()
	s.start(0)
	retry()
	want(t, ids, ids[0], ids[0], ids[0])
	if _, err := s.nodes[0].BroadcastOnce(s.ctx, "invoice", []byte("pay more")); !errors.Is(err, p2p.ErrKeyConflict) {
		t.Errorf("other bytes gave %v", err)
	}
	if _, err := s.nodes[0].BroadcastOnce(s.ctx, "", nil); !errors.Is(err, p2p.ErrBadKey) {
		t.Errorf("an empty key gave %v", err)
	}
	s.broadcast(0, "last")
	want(t, s.texts(s.nodes[1], 2), "pay", "last")
	want(t, s.outbox())
}

func TestARetriedSeriesGivesEachMessageItsFirstID(t *testing.T) {
	s := newSwarm(t, 1, 0).startAll()
	random, ids := rand.New(rand.NewPCG(1, 1)), map[int]identity.MessageID{}
	const count = 300
	var receipts []*p2p.Receipt
	var firsts []int
	for sent := 0; sent < count; {
		first := random.IntN(sent + 1)
		var messages [][]byte
		for i := first; i < min(sent+random.IntN(9), count); i++ {
			messages = append(messages, []byte(strconv.Itoa(i)))
		}
		r, err := s.nodes[0].SubmitOnce(s.ctx, "series", uint64(first), messages...)
		must(t, err)
		receipts, firsts, sent = append(receipts, r), append(firsts, first), max(sent, first+len(messages))
	}
	for i, d := range s.read(s.nodes[0], count) {
		if ids[i] = d.ID; string(d.Data) != strconv.Itoa(i) {
			t.Fatalf("message %d is %q", i, d.Data)
		}
	}
	for i, r := range receipts {
		must(t, r.Delivered(s.ctx))
		for j := 0; ; j++ {
			if id, found := r.ID(j); !found {
				break
			} else if id != ids[firsts[i]+j] {
				t.Fatalf("message %d was delivered as %s, and a receipt says %s", firsts[i]+j, ids[firsts[i]+j], id)
			}
		}
	}
}

func TestAWithdrawnMessageIsNeverSent(t *testing.T) {
	s := newSwarm(t, 4, 1)
	s.start(0)
	dropped := s.stored(s.nodes[0].SubmitOnce(s.ctx, "k", 0, []byte("mistake")))
	s.stored(s.nodes[0].Submit(s.ctx, []byte("kept")))
	if count, err := s.nodes[0].Withdraw(s.ctx, 1); count != 1 || err != nil {
		t.Fatalf("withdrew %d: %v", count, err)
	}
	if err := dropped.Delivered(s.ctx); !errors.Is(err, p2p.ErrWithdrawn) {
		t.Errorf("its receipt says %v", err)
	}
	s.stop(0)
	s.startAll()
	_, err := s.nodes[0].BroadcastOnce(s.ctx, "k", []byte("corrected"))
	must(t, err)
	want(t, s.texts(s.nodes[3], 2), "kept", "corrected")
}

// splitSender has member 0 of five broadcast two values as seq 1, each to two members,
// and returns the receipt of the second.
func (v *virtualSwarm) splitSender(old, second string) *p2p.Receipt {
	var lossy atomic.Bool
	for _, i := range []int{1, 2} {
		v.hooks[i].Outbound = func(_ mbrb.Member, f wire.Frame) bool { return !lossy.Load() || f.Ping != 0 || f.Pong != 0 }
	}
	pending := func(i int) {
		testenv.Wait(v.t, "a vote", func() bool { return len(v.nodes[i].Status().Pending) > 0 && v.nodes[i].Status().Pending[0].HasValue })
	}
	v.startAll()
	v.broadcast(4, "") // by now all have ended their recall
	v.stop(3, 4)
	v.stored(v.nodes[0].Submit(v.ctx, []byte(old)))
	pending(1)
	pending(2)
	v.stop(0)
	v.configs[0].Dir = v.t.TempDir()
	lossy.Store(true)
	v.start(0, 3, 4)
	v.awaitMesh()
	r := v.stored(v.nodes[0].Submit(v.ctx, []byte(second)))
	pending(3)
	pending(4)
	lossy.Store(false)
	return r
}

func TestASplitMessageIsReportedHeldAndSentAgainByItsUser(t *testing.T) {
	inVirtualTime(t, 5, 1, func(t *testing.T, v *virtualSwarm) {
		if err := v.splitSender("old", "new").Delivered(v.ctx); !errors.Is(err, p2p.ErrLost) {
			t.Fatalf("the receipt says %v", err)
		}
		want(t, v.outbox(), "new held 1 split")
		if status := v.nodes[0].Status(); status.Held != 1 || !strings.Contains(fmt.Sprint(status.Warnings), "mbrb outbox") {
			t.Errorf("%d held, and the warnings are %q", status.Held, status.Warnings)
		}
		v.broadcast(0, "later")
		if count, err := v.nodes[0].Release(v.ctx); count != 1 || err != nil {
			t.Fatalf("released %d: %v", count, err)
		}
		for _, node := range v.nodes[1:] {
			want(t, describe(v.read(node, 4)[1:]), "split 1-1", "later", "new")
		}
	})
}

func TestARetryOfAMessageThatWasWithdrawnWhileHeldFails(t *testing.T) {
	s := newSwarm(t, 2, 0)
	s.start(0)
	s.stored(s.nodes[0].SubmitOnce(s.ctx, "k", 0, []byte("pay")))
	restore := s.backUp(0)
	withdraw := func() {
		_, err := s.nodes[0].Withdraw(s.ctx)
		must(t, err)
	}
	s.start(0)
	withdraw()
	s.start(1)
	// The backup's message goes out of turn, so the restored node holds it.
	s.broadcast(0, "other")
	s.broadcast(0, "pay")
	s.read(s.nodes[1], 2)
	restore()
	s.start(0)
	if _, err := s.nodes[0].BroadcastOnce(s.ctx, "k", []byte("pay")); !errors.Is(err, p2p.ErrLost) {
		t.Fatalf("before the withdrawal a retry gave %v", err)
	}
	withdraw()
	if _, err := s.nodes[0].BroadcastOnce(s.ctx, "k", []byte("pay")); !errors.Is(err, p2p.ErrWithdrawn) {
		t.Errorf("a retry gave %v", err)
	}
	r := s.stored(s.nodes[0].SubmitOnce(s.ctx, "k", 0, []byte("pay"), []byte("next")))
	if err := r.Delivered(s.ctx); !errors.Is(err, p2p.ErrWithdrawn) {
		t.Errorf("a longer retry gave %v", err)
	}
	want(t, []p2p.UnsentState{r.State(0), r.State(1)}, p2p.StateDropped, p2p.StateDelivered)
	want(t, s.texts(s.nodes[1], 3), "other", "pay", "next")
}

func describe(log []p2p.Delivery) (all []string) {
	for _, d := range log {
		switch {
		case d.Gap != nil:
			all = append(all, fmt.Sprintf("%s %d-%d", d.Gap.Cause, d.Gap.FirstSeq, d.Gap.LastSeq))
		case d.Late:
			all = append(all, "late "+string(d.Data))
		default:
			all = append(all, string(d.Data))
		}
	}
	return all
}

// Of the two members that the observer starts with, one has lost its store and hears
// nothing, so it never says that anything was pruned.
func TestAnObserverOfAPrunedSwarmAsksMoreMembers(t *testing.T) {
	inVirtualTime(t, 4, 1, func(t *testing.T, v *virtualSwarm) {
		for i := range v.configs {
			v.configs[i].Retention.Bytes = 1
		}
		v.hooks[1].Inbound = func(_ mbrb.Member, f wire.Frame) bool { return f.Ping != 0 || f.Pong != 0 }
		v.startAll()
		for i := range 3 {
			v.broadcast(0, strconv.Itoa(i))
		}
		time.Sleep(time.Minute)
		o := len(v.nodes)
		v.drop(func(from, to int) bool { return max(from, to) == o && min(from, to) > 1 })
		v.addObserver()
		testenv.Wait(t, "two members", func() bool { return v.nodes[o].Status().Reachable == 2 })
		time.Sleep(10 * time.Second) // for the dials to the others to fail
		v.drop(nil)
		v.within(time.Minute, "the gap", func() { want(t, describe(v.read(v.nodes[o], 2)), "pruned 1-2", "2") })
	})
}
