//go:build unix

package testnet

import (
	"context"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"reflect"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

var (
	soakFaults = flag.Int("soak.faults", 24, "how many faults the soak test injects")
	soakSeed   = flag.Uint64("soak.seed", 1, "the seed of the soak test's faults")
)

const soakMembers = 8

func TestSoak(t *testing.T) {
	testenv.NeedLong(t)
	t.Logf("replay with -soak.faults %d -soak.seed %d", *soakFaults, *soakSeed)
	r := up(t, Config{Params: mbrb.Params{N: soakMembers, T: 1, D: 2}, Mode: "full", Record: true})

	load, stopLoad := context.WithCancel(t.Context())
	defer stopLoad()
	var senders sync.WaitGroup
	acknowledged := make([][]string, soakMembers)
	for m := range mbrb.Member(soakMembers) {
		senders.Go(func() { acknowledged[m] = r.keepBroadcasting(load, m) })
	}
	r.injectFaults(rand.New(rand.NewPCG(*soakSeed, 0)), *soakFaults)
	stopLoad()
	senders.Wait()

	// In sender order, whoever has these has all that came before.
	for m := range mbrb.Member(soakMembers) {
		r.say(m, lastMessage)
	}
	first := r.readLog(0)
	for m := mbrb.Member(1); m < soakMembers; m++ {
		if !reflect.DeepEqual(r.readLog(m), first) {
			t.Errorf("the log of member %d differs from that of member 0", m)
		}
	}
	total := 0
	for m, node := range r.Nodes() {
		logged := first[node.Name]
		if !slices.IsSorted(logged) || len(slices.Compact(slices.Clone(logged))) != len(logged) {
			t.Errorf("%s's messages are out of order, or one is there twice", node.Name)
		}
		if len(acknowledged[m]) == 0 {
			t.Errorf("%s acknowledged nothing", node.Name)
		}
		for _, message := range acknowledged[m] {
			if _, found := slices.BinarySearch(logged, message); !found {
				t.Fatalf("%s acknowledged %q, which is in no log", node.Name, message)
			}
		}
		total += len(acknowledged[m])
	}
	r.wantHeld()
	t.Logf("%d acknowledged messages are in all %d logs after %d faults", total, soakMembers, *soakFaults)
}

// lastMessage sorts after every numbered one.
const lastMessage = "last"

func numbered(connection, line int) string { return fmt.Sprintf("%06d.%09d", connection, line) }

// keepBroadcasting streams lines to a member, over a new connection after each
// of its deaths, and returns those that it acknowledged as stored.
func (r *trial) keepBroadcasting(load context.Context, m mbrb.Member) (acknowledged []string) {
	pace := time.NewTicker(50 * time.Millisecond)
	defer pace.Stop()
	for connection := 0; load.Err() == nil; connection++ {
		<-pace.C
		input, feed := io.Pipe()
		go func() {
			defer feed.Close()
			for line := 0; load.Err() == nil; line += 2 {
				if _, err := fmt.Fprintf(feed, "%s\n%s\n", numbered(connection, line), numbered(connection, line+1)); err != nil {
					return
				}
				select {
				case <-pace.C:
				case <-load.Done():
				}
			}
		}()
		line := 0
		_ = r.user(m).BroadcastLines(r.t.Context(), input, control.WaitOptions{StoredOnly: true}, func(ack control.Ack) error {
			for range ack.Count {
				acknowledged = append(acknowledged, numbered(connection, line))
				line++
			}
			return nil
		})
		_ = input.Close()
	}
	return acknowledged
}

// injectFaults keeps up to four faults at once, which is more than the swarm
// can make progress under, and lifts them all at the end.
func (r *trial) injectFaults(random *rand.Rand, count int) {
	var lifts []func() error
	for i := range count {
		lifts = append(lifts, r.inject(random))
		length := time.Duration(random.Int64N(int64(800 * time.Millisecond)))
		if i%24 == 12 {
			length = 8 * time.Second // long enough for silent links to be closed
		}
		time.Sleep(length)
		for keep := random.IntN(4); len(lifts) > keep; lifts = lifts[1:] {
			must(r.t, lifts[0]())
		}
	}
	for _, lift := range lifts {
		must(r.t, lift())
	}
}

func (r *trial) inject(random *rand.Rand) (lift func() error) {
	ctx := r.t.Context()
	var order members
	for _, m := range random.Perm(soakMembers) {
		order = append(order, mbrb.Member(m))
	}
	victim := order[0]
	switch random.IntN(4) {
	case 0:
		must(r.t, r.Kill(victim))
		return func() error { return r.Start(ctx, victim) }
	case 1:
		must(r.t, r.Pause(victim))
		return func() error { return r.Resume(victim) }
	case 2:
		must(r.t, r.ChangeFaults(ctx, func(f *Faults) { f.Blackholed = append(f.Blackholed, victim) }))
		// Faults are lifted oldest first.
		return func() error { return r.ChangeFaults(ctx, func(f *Faults) { f.Blackholed = f.Blackholed[1:] }) }
	}
	must(r.t, r.ChangeFaults(ctx, func(f *Faults) { f.Partition = []members{order[:1+random.IntN(soakMembers/2)]} }))
	return func() error { return r.ChangeFaults(ctx, func(f *Faults) { f.Partition = nil }) }
}

// readLog returns a member's messages by sender, once it has everyone's last.
func (r *trial) readLog(m mbrb.Member) map[string][]string {
	ctx, cancel := context.WithTimeout(r.t.Context(), testenv.Patience)
	defer cancel()
	log, finished := map[string][]string{}, 0
	for delivery, err := range r.user(m).Deliveries(ctx, control.Query{From: 1}) {
		if err != nil || delivery.Gap != nil {
			r.t.Fatalf("member %d, after %d senders' last messages: gap %v, error %v\n%+v", m, finished, delivery.Gap, err, r.status(m))
		}
		log[delivery.Name] = append(log[delivery.Name], string(delivery.Data))
		if string(delivery.Data) == lastMessage {
			if finished++; finished == soakMembers {
				break
			}
		}
	}
	return log
}
