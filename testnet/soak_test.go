//go:build unix

package testnet

import (
	"context"
	"errors"
	"flag"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/homedir"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/outbox"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/recorder/journal"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/state"
)

var (
	soakFaults = flag.Int("soak.faults", 32, "how many faults the soak test injects")
	soakSeed   = flag.Uint64("soak.seed", 1, "the seed of the soak test's faults")
)

const (
	soakMembers, soakSpares = 8, 2

	// smallRetention is about a second of one sender's slots.
	smallRetention = 4 << 10
)

// soak is a testnet under faults, with a writer and a reader for each node.
type soak struct {
	*trial
	random  *rand.Rand
	nodes   int
	ids     []peer.ID    // by node
	rosters *soakRosters // nil if the members stay

	// lives counts the times that each member's store was replaced.
	lives   []atomic.Int64
	backups []string // folders
	// atRisk has the messages that were in an outbox when its store was replaced.
	atRisk map[string]bool
	// storeFault is true while some member is being restored, or keeps little.
	storeFault bool
	injected   map[string]int
}

func TestSoak(t *testing.T) { runSoak(t, 0) }

func TestSoakWhileMembersChange(t *testing.T) { runSoak(t, soakSpares) }

func runSoak(t *testing.T, spares int) {
	testenv.NeedLong(t)
	t.Logf("replay with -soak.faults %d -soak.seed %d", *soakFaults, *soakSeed)
	nodes := soakMembers + spares
	s := &soak{
		trial:  up(t, Config{Params: mbrb.Params{N: soakMembers, T: 1, D: 2}, Spares: spares, Mode: "full", Record: true}),
		random: rand.New(rand.NewPCG(*soakSeed, 0)), atRisk: map[string]bool{}, injected: map[string]int{},
		nodes: nodes, lives: make([]atomic.Int64, nodes), backups: make([]string, nodes),
	}
	if spares > 0 {
		s.rosters = &soakRosters{trial: s.trial, random: rand.New(rand.NewPCG(*soakSeed, 1<<32)), removed: map[mbrb.Member]bool{}, made: map[string]int{}}
	}
	for m := range mbrb.Member(s.nodes) {
		s.ids = append(s.ids, s.status(m).ID)
	}
	faulty, endFaults := context.WithCancel(t.Context())
	defer endFaults()
	finishing, giveUp := context.WithCancel(t.Context())
	var users sync.WaitGroup
	defer users.Wait()
	defer giveUp()
	written, readers := make([][]soakLine, nodes), make([]*soakReader, nodes)
	for m := range mbrb.Member(s.nodes) {
		readers[m] = s.newReader(m)
		users.Go(func() { written[m] = s.write(faulty, finishing, m) })
		users.Go(func() { readers[m].read(faulty, finishing) })
	}
	s.injectFaults(*soakFaults)
	if s.rosters != nil {
		s.rosters.finish()
		t.Logf("changes of members: %v", s.rosters.made)
	}
	endFaults()
	defer time.AfterFunc(2*testenv.Patience, giveUp).Stop()
	if users.Wait(); finishing.Err() != nil {
		for m := range mbrb.Member(s.nodes) {
			t.Logf("reader %d has %d senders' last messages; %+v", m, len(readers[m].finished), s.status(m))
		}
		t.Fatal("the writers and readers never finished")
	}
	s.account(slices.Concat(written...), readers)
	// The readers may have finished on other members than their own.
	s.awaitHeld()
	t.Logf("faults: %v; %s", s.injected, s.judge().Reason)
}

// injectFaults keeps up to four faults at once, which is more than the swarm
// can make progress under, and lifts them all at the end.
func (s *soak) injectFaults(count int) {
	var lifts []func() error
	for i := range count {
		lifts = append(lifts, s.inject(i))
		if s.rosters != nil && i%3 == 1 {
			s.rosters.maybeChange()
		}
		length := time.Duration(s.random.Int64N(int64(800 * time.Millisecond)))
		if i%24 == 12 {
			length = 8 * time.Second // long enough for silent links to be closed
		}
		time.Sleep(length)
		for keep := s.random.IntN(4); len(lifts) > keep; lifts = lifts[1:] {
			must(s.t, lifts[0]())
		}
	}
	for _, lift := range lifts {
		must(s.t, lift())
	}
}

// inject makes every fourth fault one of a store, each kind in turn, unless the last
// of those still holds.
func (s *soak) inject(number int) (lift func() error) {
	ctx := s.t.Context()
	var order members
	for _, m := range s.random.Perm(s.nodes) {
		order = append(order, mbrb.Member(m))
	}
	victim, kind := order[0], []string{"kill", "pause", "blackhole", "partition"}[s.random.IntN(4)]
	if number%4 == 3 && !s.storeFault {
		kind = []string{"backup", "restore", "small retention", "lost store"}[s.injected["store"]%4]
		s.injected["store"]++
	}
	switch s.injected[kind]++; kind {
	case "kill":
		must(s.t, s.Kill(victim))
		return func() error { return s.Start(ctx, victim) }
	case "pause":
		must(s.t, s.Pause(victim))
		return func() error { return s.Resume(victim) }
	case "blackhole":
		must(s.t, s.ChangeFaults(ctx, func(f *Faults) { f.Blackholed = append(f.Blackholed, victim) }))
		// Faults are lifted oldest first.
		return func() error { return s.ChangeFaults(ctx, func(f *Faults) { f.Blackholed = f.Blackholed[1:] }) }
	case "partition":
		must(s.t, s.ChangeFaults(ctx, func(f *Faults) { f.Partition = []members{order[:1+s.random.IntN(s.nodes/2)]} }))
		return func() error { return s.ChangeFaults(ctx, func(f *Faults) { f.Partition = nil }) }
	}
	return s.injectInStore(kind, order)
}

// injectInStore restarts a member on a changed store, under whatever faults hold.
func (s *soak) injectInStore(kind string, order members) (lift func() error) {
	victim := order[0]
	// A seal lacks the votes that its store has lost, so where the members change, all who ever lose
	// one count toward t. A founder's seat is its number.
	if s.rosters != nil && kind != "small retention" {
		victim = mbrb.Member(*soakSeed % soakMembers)
	} else if kind == "restore" {
		victim = order[slices.IndexFunc(order, func(m mbrb.Member) bool { return s.backups[m] != "" })]
	}
	must(s.t, s.Kill(victim))
	dir := homedir.At(state.Home(s.dir, victim)).StoreDir()
	switch kind {
	case "backup":
		s.backups[victim] = s.t.TempDir()
		must(s.t, os.CopyFS(s.backups[victim], os.DirFS(dir)))
		s.note(victim, checker.Backup)
	case "restore":
		s.removeStore(victim, checker.Restore)
		must(s.t, os.CopyFS(dir, os.DirFS(s.backups[victim])))
	case "lost store":
		s.removeStore(victim, checker.Wipe)
		s.backups[victim] = ""
	case "small retention":
		must(s.t, s.SetRetention(victim, smallRetention))
	}
	must(s.t, s.Start(s.t.Context(), victim))
	s.storeFault = true
	return func() error {
		// The small retention lasts until the member's next start.
		s.storeFault = false
		return s.SetRetention(victim, 0)
	}
}

func (s *soak) removeStore(m mbrb.Member, kind checker.Kind) {
	dir := homedir.At(state.Home(s.dir, m)).StoreDir()
	stores, err := os.ReadDir(dir)
	must(s.t, err)
	stored, err := store.Open(nil, filepath.Join(dir, stores[0].Name()), s.ids[m].String()+"@"+stores[0].Name())
	must(s.t, err)
	for _, value := range outbox.List(stored.View(), m) {
		messages, err := wire.Messages(value)
		must(s.t, err)
		for _, message := range messages {
			s.atRisk[string(message)] = true
		}
	}
	must(s.t, errors.Join(stored.Close(), os.RemoveAll(dir)))
	s.lives[m].Add(1)
	s.note(m, kind)
}

// note adds an event to the journal of a member that is down.
func (s *soak) note(m mbrb.Member, kind checker.Kind) {
	w, _, err := journal.Open(state.Home(s.dir, m), func(checker.Event) {})
	must(s.t, err)
	must(s.t, errors.Join(w.Write(checker.Event{Kind: kind, Member: m}), w.Close()))
}
