//go:build unix

package testnet

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

func (r *trial) changeTo(change Change, want ...mbrb.Member) {
	r.t.Helper()
	ctx, cancel := context.WithTimeout(r.t.Context(), testenv.Patience)
	defer cancel()
	roster, err := r.ChangeMembers(ctx, change)
	if must(r.t, err); !slices.Equal(roster.Members, want) || roster.Params.N != len(want) {
		r.t.Fatalf("the roster is %+v, want %v", roster, want)
	}
	must(r.t, r.WaitConnected(ctx))
}

func (r *trial) wantEpoch(m mbrb.Member, want uint64) {
	r.t.Helper()
	if got := r.status(m).Epoch; got != want {
		r.t.Fatalf("member %d is at epoch %d, want %d", m, got, want)
	}
}

// The last spare is added first, so that each spare gets the seat with the other's number.
func TestFaultsAndJournalsFollowNodesAcrossChanges(t *testing.T) {
	t.Parallel()
	r := up(t, Config{Params: four, Spares: 2, Mode: "full", Record: true})
	if err := r.Broadcast(t.Context(), 5, []byte("too early")); !errors.Is(err, p2p.ErrObserver) {
		t.Fatalf("a spare's broadcast gave %v", err)
	}
	r.say(0, "first")
	r.await("first", 0, 1, 2, 3, 4, 5)

	r.disturb(Faults{Deaf: members{3}, Blackholed: members{4}})
	r.changeTo(Change{Remove: members{0}, Add: members{5}}, 1, 2, 3, 5)
	r.say(5, "second")
	r.await("second", 0, 1, 2, 5)
	r.wantDeliverers("second", 0, 1, 2, 5)
	r.wantEpoch(3, 0)
	r.wantEpoch(4, 0)
	r.heal()
	r.wantEpoch(3, 1)

	must(t, r.Kill(1))
	r.changeTo(Change{Remove: members{1}, Add: members{4}}, 2, 3, 4, 5)
	r.disturb(Faults{Deaf: members{5}})
	r.say(4, "third")
	r.await("third", 0, 2, 3, 4)
	r.wantDeliverers("third", 0, 2, 3, 4)
	must(t, r.Kill(4))
	must(t, r.Start(t.Context(), 1, 4))
	r.heal()
	r.await("third", 0, 1, 2, 3, 4, 5)
	r.await("second", 0, 1, 2, 3, 4, 5)
	r.wantHeld()
	for text, sender := range map[string]mbrb.Member{"first": 0, "second": 5, "third": 4} {
		for _, e := range r.events {
			if e.Kind == checker.Deliver && e.Digest == checker.DigestOf([]byte(text)) && e.Sender != sender {
				t.Errorf("%q is from member %d, and was recorded as %+v", text, sender, e)
			}
		}
	}

	must(t, r.Stop())
	if roster, err := r.Roster(); err != nil || roster.Epoch != 2 || roster.Params != four {
		t.Errorf("with every node down, the roster is %+v, %v", roster, err)
	}
	must(t, r.Down())
	if left, err := os.ReadDir(r.dir); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("down left %v, %v", left, err)
	}
}

func TestABadOrAbandonedChangeLeavesTheSwarmAsItWas(t *testing.T) {
	t.Parallel()
	r := up(t, Config{Params: four, Spares: 1, Mode: "full", Record: true})
	for want, change := range map[string]Change{
		"there is no node 6":        {Add: members{5}},
		"node1 is a member already": {Add: members{0}},
		"node5 is not a member":     {Remove: members{4}},
		"names node5 twice":         {Add: members{4, 4}},
		"cannot keep t=1":           {Remove: members{0}},
		"n > 3t + 2d":               {Add: members{4}, T: new(1), D: new(1)},
	} {
		if _, err := r.ChangeMembers(t.Context(), change); !errors.Is(err, ErrInput) || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v gave %v, want %q", change, err, want)
		}
	}

	must(t, r.Kill(4))
	ctx, abandon := context.WithCancel(t.Context())
	defer abandon()
	ended := make(chan error, 1)
	go func() {
		_, err := r.ChangeMembers(ctx, Change{Add: members{4}})
		ended <- err
	}()
	testenv.Wait(t, "every member's approval", func() bool {
		open := r.status(0).Proposals
		return len(open) == 1 && len(open[0].Approved) == 4
	})
	if abandon(); !errors.Is(<-ended, context.Canceled) {
		t.Fatal("a node that is down was added")
	}
	r.changeTo(Change{Remove: members{3}, T: new(0)}, 0, 1, 2)
	r.wantEpoch(0, 1)
}

func TestOnlyFullModeChangesMembers(t *testing.T) {
	t.Parallel()
	for want, config := range map[string]Config{
		"spares need full mode": {Spares: 1, Mode: "paper"},
		"from 0 to 252 spares":  {Spares: -1},
	} {
		config.Dir, config.Params = t.TempDir(), four
		if _, err := Up(t.Context(), config); !errors.Is(err, ErrInput) || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v gave %v, want %q", config, err, want)
		}
	}
	r := up(t, Config{Params: mbrb.Params{N: 2}, Mode: "paper"})
	if _, err := r.ChangeMembers(t.Context(), Change{Remove: members{1}}); !errors.Is(err, ErrInput) || !strings.Contains(err.Error(), "paper mode cannot change") {
		t.Errorf("paper mode gave %v", err)
	}
}

func TestLiarsAreBorneAcrossChanges(t *testing.T) {
	testenv.NeedLong(t)
	for _, strategy := range slices.Concat(byzantine.Names(), byzantine.ChangeNames()) {
		t.Run(string(strategy), func(t *testing.T) {
			t.Parallel()
			r := up(t, Config{Params: four, Spares: 2, Mode: "full", Record: true, Byzantine: map[mbrb.Member]string{3: string(strategy)}})
			say := func(m mbrb.Member) {
				text := fmt.Sprint("from ", m)
				r.say(m, text)
				r.await(text, 0, 1, 2, 4, 5)
			}
			say(0)
			r.changeTo(Change{Remove: members{0}, Add: members{5}}, 1, 2, 3, 5)
			say(5)
			r.changeTo(Change{Remove: members{3}, Add: members{4}}, 1, 2, 4, 5)
			say(4)
			r.awaitHeld()
		})
	}
}

func TestMembersChangeOnEveryKindOfNetwork(t *testing.T) {
	testenv.NeedLong(t)
	for name, config := range map[string]Config{
		"delayed QUIC": {Network: Network{QUIC: true, Delay: 5 * time.Millisecond}},
		"namespaces":   {Namespaces: true},
	} {
		t.Run(name, func(t *testing.T) {
			if err := CheckNamespaces(); config.Namespaces && err != nil {
				testenv.Lacking(t, "needs namespaces: "+err.Error())
			}
			t.Parallel()
			config.Params, config.Spares, config.Mode, config.Record = four, 1, "full", true
			r := up(t, config)
			r.changeTo(Change{Remove: members{0}, Add: members{4}}, 1, 2, 3, 4)
			r.say(4, "hello")
			r.await("hello", 0, 1, 2, 3, 4)
			r.wantHeld()
		})
	}
}
