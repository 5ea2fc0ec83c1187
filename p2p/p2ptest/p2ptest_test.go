package p2ptest_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/p2p"
	"github.com/mbrb-p2p/go-mbrb/p2p/p2ptest"
)

type four struct {
	*p2ptest.Swarm
	t   *testing.T
	ctx context.Context
}

func withFour(t *testing.T, test func(four)) {
	testenv.InVirtualTime(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		s := four{p2ptest.New("a", "b", "c", "d"), t, ctx}
		defer s.Close()
		test(s)
	})
}

func (s four) broadcast(name, text string) {
	s.t.Helper()
	if _, err := s.Node(name).Broadcast(s.ctx, []byte(text)); err != nil {
		s.t.Fatal(err)
	}
}

func (s four) want(name string, texts ...string) {
	s.t.Helper()
	var got []string
	for d, err := range s.Node(name).Deliveries(s.ctx, 1) {
		if got = append(got, string(d.Data)); err != nil || len(got) == len(texts) {
			break
		}
	}
	if !slices.Equal(got, texts) {
		s.t.Fatalf("%s has %q, want %q", name, got, texts)
	}
}

func TestACutInHalfStopsDeliveryUntilItHeals(t *testing.T) {
	withFour(t, func(s four) {
		s.broadcast("a", "before")
		s.Cut("a", "b")
		brief, cancel := context.WithTimeout(s.ctx, time.Minute)
		defer cancel()
		if _, err := s.Node("a").Broadcast(brief, []byte("during")); !errors.Is(err, context.DeadlineExceeded) {
			s.t.Fatalf("with two of four, a broadcast gave %v", err)
		}
		if reachable := s.Node("a").Status().Reachable; reachable != 2 {
			s.t.Errorf("a reaches %d members", reachable)
		}
		s.Heal()
		s.want("d", "before", "during")
	})
}

func TestAKilledNodeKeepsItsStoreAndARestoredOneGoesBack(t *testing.T) {
	withFour(t, func(s four) {
		s.broadcast("a", "one")
		backup := s.Backup("a")
		s.broadcast("a", "two")
		killed := s.Node("a")
		s.Kill("a")
		if _, err := killed.Broadcast(s.ctx, nil); !errors.Is(err, p2p.ErrClosed) {
			s.t.Errorf("a killed node gave %v", err)
		}
		s.Cut("a")
		for _, step := range []struct {
			start func()
			has   uint64
		}{
			{func() { s.Restart("a") }, 2},
			{func() { s.Restore("a", p2ptest.Backup{}) }, 0},
			{func() { s.Restore("a", backup) }, 1},
		} {
			if step.start(); s.Node("a").Status().Pos != step.has {
				s.t.Errorf("it has %d messages, want %d", s.Node("a").Status().Pos, step.has)
			}
		}
		s.Heal()
		s.broadcast("a", "three")
		s.want("a", "one", "two", "three")
	})
}

func TestANodeThatJoinsCanBecomeAMember(t *testing.T) {
	withFour(t, func(s four) {
		s.broadcast("a", "one")
		s.Join("e")
		for _, name := range []string{"a", "b", "c"} {
			if _, err := s.Node(name).Propose(s.ctx, p2p.Change{Add: []identity.Member{s.Member("e")}}); err != nil {
				s.t.Fatal(err)
			}
		}
		if _, err := s.Node("e").AwaitEpoch(s.ctx, 1); err != nil {
			s.t.Fatal(err)
		}
		s.Restart("b")
		s.broadcast("e", "two")
		s.want("b", "one", "two")
	})
}

func TestASwarmOpensNoSocketAndNoFile(t *testing.T) {
	t.Chdir(t.TempDir())
	if _, err := os.Stat("/proc/self/fd"); err != nil {
		testenv.Lacking(t, "this system does not list a process's open files")
	}
	open := func() (all []string) {
		links, _ := filepath.Glob("/proc/self/fd/*")
		for _, link := range links {
			if target, err := os.Readlink(link); err == nil && !strings.HasPrefix(target, "anon_inode:") {
				all = append(all, target)
			}
		}
		return all
	}
	before := open()
	withFour(t, func(s four) {
		s.broadcast("a", "one")
		time.Sleep(time.Minute)
		if during := open(); !slices.Equal(before, during) {
			s.t.Errorf("open before: %q, and now: %q", before, during)
		}
	})
	if files, err := os.ReadDir("."); len(files) > 0 || err != nil {
		t.Errorf("it left %v, %v", files, err)
	}
}

func TestAMistakeNamesItself(t *testing.T) {
	withFour(t, func(s four) {
		s.Kill("a")
		for want, mistake := range map[string]func(){
			`no node is named "z"`:    func() { s.Cut("z") },
			`"a" is killed`:           func() { s.Node("a") },
			`two nodes are named "b"`: func() { s.Join("b") },
			"breaks n > 3t + 2d":      func() { p2ptest.Options{T: new(1)}.New("x") },
		} {
			func() {
				defer func() {
					if got := fmt.Sprint(recover()); !strings.Contains(got, want) {
						s.t.Errorf("got %s, want %s", got, want)
					}
				}()
				mistake()
			}()
		}
	})
}
