//go:build unix

package main

import (
	"bufio"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

func fourByHand(t testing.TB) (alice, bob, carol, dave *person) {
	people := newSwarmByHand(t, "alice", "bob", "carol", "dave")
	return people[0], people[1], people[2], people[3]
}

func TestAFileAndLinesSentAtOnceComeOutByteForByte(t *testing.T) {
	t.Parallel()
	alice, bob, carol, dave := fourByHand(t)
	joinAll(alice, bob, carol, dave)
	binary, file, lines := make([]byte, 5<<20), filepath.Join(t.TempDir(), "binary"), numberedLines(1000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(binary)
	if err := os.WriteFile(file, binary, 0o600); err != nil {
		t.Fatal(err)
	}
	var senders sync.WaitGroup
	senders.Go(func() { bob.ok("", "broadcast", "--file", file) })
	ids := strings.Fields(carol.ok(lines, "broadcast", "--lines"))
	senders.Wait()

	for _, p := range []*person{alice, bob, carol, dave} {
		if p.ok("", "listen", "--from=1", "--sender=bob", "--count=1", "--raw") != string(binary) {
			t.Error("the file came out changed")
		}
		if p.ok("", "listen", "--from=1", "--sender=carol", "--count=1000", "--lines") != lines {
			t.Error("the lines came out changed")
		}
	}
	var delivered []string
	for _, e := range dave.entries(0) {
		if e.Name == "carol" {
			delivered = append(delivered, e.ID)
		}
	}
	if len(ids) != 1000 || !slices.Equal(ids, delivered) {
		t.Errorf("broadcast printed %d IDs that are not the %d delivered", len(ids), len(delivered))
	}
	if verdict := alice.ok(dave.ok("", "proof", ids[999]), "verify", "--swarm", alice.swarm, "--raw", "-"); verdict+"\n" != lines[999*257:] {
		t.Errorf("the proof is of %q", verdict)
	}
}

func TestWithoutAQuorumABroadcastTimesOutAndIsDeliveredLater(t *testing.T) {
	t.Parallel()
	alice, bob, carol, dave := fourByHand(t)
	joinAll(alice, bob, carol, dave)
	alice.ok("", "broadcast", "first")
	bob.entries(1)
	carol.stop(syscall.SIGKILL)
	dave.stop(syscall.SIGKILL)

	alice.fails(exitTimedOut, "of the 3 signatures it needs", "broadcast", "kept", "--timeout", "1s")
	for _, p := range []*person{alice, bob} {
		p.await("two signatures and no quorum", func(s p2p.Status) bool {
			return !s.QuorumInReach && len(s.Pending) == 1 && s.Pending[0].Signatures == 2
		})
		if log := p.entries(0); len(log) != 1 {
			t.Errorf("delivered without a quorum: %v", log)
		}
	}
	status := strings.Join(strings.Fields(alice.ok("", "status")), " ")
	for _, want := range []string{"OUT OF REACH: 2 of 4 members reachable, 3 needed", "bob connected tcp", "carol away", "alice 2 2 of 3", "needs 1 more member"} {
		if !strings.Contains(status, want) {
			t.Errorf("status lacks %q: %s", want, status)
		}
	}

	carol.start("join")
	for _, p := range []*person{alice, bob, carol} {
		if log := p.entries(2); log[1].Text != "kept" {
			t.Errorf("got %v", log)
		}
	}
}

func TestAKilledNodeKeepsItsLogAndNeverReusesASeq(t *testing.T) {
	t.Parallel()
	alice, bob, carol, dave := fourByHand(t)
	joinAll(alice, bob, carol, dave)
	acknowledged := map[string]string{}
	var before []entry
	for life := range 3 {
		input, feed := io.Pipe()
		_, output := alice.background(input, "broadcast", "--lines")
		go func() {
			for i := 0; i < 5000; i++ {
				if _, err := fmt.Fprintf(feed, "life %d line %d\n", life, i); err != nil {
					return
				}
			}
		}()
		for ids, i := bufio.NewScanner(output), 0; ids.Scan(); i++ {
			if _, reused := acknowledged[ids.Text()]; reused {
				t.Fatalf("%s was given out twice", ids.Text())
			}
			if acknowledged[ids.Text()] = fmt.Sprintf("life %d line %d", life, i); i == 0 {
				before = alice.entries(0)
				alice.stop(syscall.SIGKILL)
			}
		}
		_ = input.Close()
		alice.start("join")
		if after := alice.entries(0); len(before) == 0 || len(after) < len(before) || !slices.Equal(after[:len(before)], before) {
			t.Fatalf("the log of %d entries changed in a restart", len(before))
		}
	}

	alice.ok("", "broadcast", "last")
	log := alice.entries(0)
	for _, p := range []*person{bob, carol, dave} {
		if !slices.Equal(p.entries(len(log)), log) || p.ok("", "evidence") != "" {
			t.Error("a peer has another log, or saw two values for one seq")
		}
	}
	for _, e := range log {
		if acknowledged[e.ID] == e.Text {
			delete(acknowledged, e.ID)
		}
	}
	if len(acknowledged) > 0 {
		t.Errorf("%d acknowledged lines are missing or changed", len(acknowledged))
	}
}

// Alice's key shows bob one value, and after he is killed, another for the same
// seq. His signature on it would complete a quorum.
func TestAKilledNodeNeverSignsASecondValue(t *testing.T) {
	t.Parallel()
	alice, bob, carol, dave := fourByHand(t)
	copyKey := func(of *person) *person {
		p := newPerson(t)
		p.swarm = of.swarm
		p.ok("", "init", "--import", filepath.Join(of.home, "key"))
		return p
	}
	twin := copyKey(alice)
	signedByTwo := func(s p2p.Status) bool { return len(s.Pending) == 1 && s.Pending[0].Signatures == 2 }

	// A node broadcasts only once it has seen a quorum, so dave visits each side. He
	// has two homes, or he would introduce them.
	for _, side := range [][]*person{{alice, bob, dave}, {twin, carol, copyKey(dave)}} {
		joinAll(side...)
		side[0].ok("", "broadcast", "first")
		side[1].entries(1)
		side[2].stop(syscall.SIGKILL)
	}
	alice.ok("", "broadcast", "--no-wait", "yes")
	twin.ok("", "broadcast", "--no-wait", "no")
	alice.await("bob's vote", signedByTwo)
	twin.await("carol's vote", signedByTwo)
	alice.stop(syscall.SIGKILL)
	bob.stop(syscall.SIGKILL)

	bob.join("--peer", twin.addr(), "--peer", carol.addr())
	var evidence string
	testenv.Wait(t, "bob to see the second value", func() bool { evidence = bob.ok("", "evidence"); return evidence != "" })
	if verdict := bob.ok(evidence, "verify", "--swarm", bob.swarm, "-"); !strings.Contains(verdict, "alice equivocated") {
		t.Errorf("got %s", verdict)
	}
	if status := bob.ok("", "status"); !strings.Contains(status, "! alice equivocated") {
		t.Errorf("status does not tell:\n%s", status)
	}
	// A vote by bob would have left before this did.
	bob.ok("", "broadcast", "later")
	for _, p := range []*person{bob, carol} {
		p.entries(2)
		if log := p.entries(0); len(log) != 2 || log[1].Text != "later" {
			t.Errorf("got %v", log)
		}
	}
}

func TestATicketTakesAFreshHomeToFollowingTheSwarm(t *testing.T) {
	t.Parallel()
	alice, guest := newSwarmByHand(t, "alice")[0], newPerson(t)
	alice.join()
	alice.ok("", "broadcast", "history")
	guest.start("join", strings.TrimSpace(alice.ok("", "invite")), "--listen", anyLoopbackPort)
	guest.entries(1)
	largest := strings.Repeat("\xff", p2p.MaxMessage)
	if testing.Short() {
		largest = largest[:2<<20]
	}
	alice.ok(largest, "broadcast")
	if guest.ok("", "listen", "--from=1", "--count=2", "--raw") != "history"+largest {
		t.Error("the observer has other bytes")
	}
	if alice.ok(guest.ok("", "proof", "2"), "verify", "--swarm", alice.swarm, "--raw", "-") != largest {
		t.Error("the observer's proof is of other bytes")
	}
	if !strings.Contains(guest.logged(), "the node is an observer") {
		t.Error("the observer was not told")
	}
	guest.fails(exitFailed, "is an observer", "broadcast", "hello")
	guest.fails(exitFailed, "is an observer", "broadcast", "--lines")
	if guest.ok("", "swarm", "export") != alice.ok("", "swarm", "export") {
		t.Error("the observer has another swarm file")
	}

	guest.stop(syscall.SIGTERM)
	alice.ok("", "broadcast", "missed")
	guest.start("join")
	if got := guest.ok("", "listen", "--from=3", "--count=1", "--raw"); got != "missed" {
		t.Errorf("after rejoining: %q", got)
	}
}
