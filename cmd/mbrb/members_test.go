//go:build unix

package main

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

var printedAddLine = regexp.MustCompile(`mbrb members add (\S+)\n`)

// joinByTicket starts a new home, and returns the MEMBER in the line that it prints.
func joinByTicket(t *testing.T, ticket, name string) (p *person, member string) {
	p = newPerson(t)
	p.start("join", ticket, "--name", name, "--listen", anyLoopbackPort)
	testenv.Wait(t, "the line that adds "+name, func() bool { return printedAddLine.MatchString(p.logged()) })
	return p, printedAddLine.FindStringSubmatch(p.logged())[1]
}

func (p *person) line(args ...string) string {
	p.t.Helper()
	return strings.TrimSpace(p.ok("", args...))
}

func (p *person) saved(args ...string) (path string) {
	path = filepath.Join(p.t.TempDir(), "saved")
	if err := os.WriteFile(path, []byte(p.ok("", args...)), 0o600); err != nil {
		p.t.Fatal(err)
	}
	return path
}

func (p *person) awaitEpoch(epoch uint64) p2p.Status {
	return p.await(fmt.Sprint("epoch ", epoch), func(s p2p.Status) bool { return s.Epoch == epoch && len(s.AwaitedSeals) == 0 })
}

func TestAWordThatOutlastsItsTimeoutIsSaidToStand(t *testing.T) {
	t.Parallel()
	alice, absent := newPerson(t), newPerson(t)
	alice.start("join", "--new", "ledger", "--listen", anyLoopbackPort)
	absent.ok("", "init")
	if got := alice.run("", "members", "add", absent.line("id"), "--timeout", "1s"); !strings.Contains(got.stderr, "the approval may be stored") {
		t.Errorf("members add gave %+v", got)
	}
}

func TestFourHomesBecomeVotersWithOneTicketAndReplaceAKey(t *testing.T) {
	t.Parallel()
	alice := newPerson(t)
	alice.start("join", "--new", "ledger", "--name", "alice", "--listen", anyLoopbackPort)
	first, firstFile, ticket := alice.line("broadcast", "first"), alice.saved("swarm", "export"), alice.line("invite")
	people, add := []*person{alice}, []string{"members", "add"}
	for _, name := range []string{"bob", "carol", "dave"} {
		p, member := joinByTicket(t, ticket, name)
		people, add = append(people, p), append(add, member)
	}
	added := alice.run("", append(add, "--wait")...)
	if len(added.stdout) != 65 || !strings.Contains(added.stderr, "epoch 1: n=4 t=1 d=0, quorum 3\n  + bob") {
		t.Fatalf("members add gave %+v", added)
	}
	swarm := alice.awaitEpoch(1).Swarm
	for _, p := range people {
		if s := p.awaitEpoch(1); s.Role != "member" || s.N != 4 || s.Swarm != swarm || p.entries(1)[0].ID != first {
			t.Errorf("%s is %s of %d in %s, and has %v", s.Name, s.Role, s.N, s.Swarm, p.entries(0))
		}
	}
	bob, carol, dave := people[1], people[2], people[3]
	dave.stop(syscall.SIGKILL)

	// The old ticket still works.
	heir, _ := joinByTicket(t, ticket, "unused")
	id := bob.line("members", "replace", "dave", heir.line("id"))
	var members p2p.Members
	testenv.Wait(t, "the proposal", func() bool {
		return json.Unmarshal([]byte(carol.ok("", "members", "--json")), &members) == nil && len(members.Proposals) == 1
	})
	if p := members.Proposals[0]; p.ID.String() != id || p.ApprovalsNeeded != 2 || fmt.Sprint(p.Added, p.Removed, p.Awaited) != "[dave] [dave] [alice carol dave]" {
		t.Errorf("carol sees %+v", members)
	}
	for _, command := range []string{"members", "status"} {
		if shown := carol.ok("", command); !strings.Contains(shown, "awaits 2 more approvals, from alice, carol, dave (old key):\n    mbrb members approve "+id) {
			t.Errorf("%s shows:\n%s", command, shown)
		}
	}
	if got := carol.run("", "members", "approve", id, "--wait", "--timeout", "2s"); got.status != exitTimedOut || !strings.Contains(got.stderr, "the approval stands") {
		t.Errorf("waiting for too few approvals gave %+v", got)
	}
	alice.ok("", "members", "approve", id, "--wait")
	heir.awaitEpoch(2)
	latest := heir.line("broadcast", "latest")
	for _, file := range []string{firstFile, heir.saved("swarm", "export")} {
		for message, want := range map[string]string{first: "from alice", latest: "at epoch 2 signed " + latest + " from dave"} {
			testenv.Wait(t, "the proof", func() bool { return heir.run("", "proof", message).status == exitDone })
			if got := heir.ok("", "verify", "--swarm", file, heir.saved("proof", message)); !strings.Contains(got, want) {
				t.Errorf("verify printed %q, want %q", got, want)
			}
		}
	}
	if log := heir.ok("", "members", "log"); strings.Count(log, "epoch ") != 3 || !strings.Contains(log, "  - dave") {
		t.Errorf("members log printed:\n%s", log)
	}

	alice.fails(exitBadInput, "breaks n > 3t + 2d", "members", "set", "-d", "1", "-t", "1")
	alice.fails(exitBadInput, "must be asked for with -t", "members", "remove", "bob")
	alice.fails(exitBadInput, `"eve" is not a member's name`, "members", "remove", "eve")
	alice.fails(exitBadInput, "is not a peer ID", "members", "add", "eve")
	alice.fails(exitBadInput, "is not the ID of a proposal", "members", "approve", id[:12])
	alice.fails(exitBadInput, "--new founds a swarm", "join", "--new", "other", ticket)

	// With no store, no peer and the first file, the home still knows who has left.
	for _, p := range []*person{alice, bob, carol, heir} {
		p.awaitEpoch(2)
		p.stop(syscall.SIGTERM)
	}
	bob.loseStore()
	bob.start("join", firstFile, "--listen", anyLoopbackPort)
	if s := bob.await("a status", func(p2p.Status) bool { return true }); s.Epoch != 2 || s.Role != "member" {
		t.Errorf("after losing its store, bob is %s at epoch %d", s.Role, s.Epoch)
	}
}

func TestANewcomerJoinsAClosedSwarmOnceItIsProposed(t *testing.T) {
	t.Parallel()
	alice, erin := newPerson(t), newPerson(t)
	alice.start("join", "--new", "closed", "--members-only", "--listen", anyLoopbackPort)
	join := []string{"join", alice.line("invite"), "--name", "erin", "--listen", anyLoopbackPort}
	refused := erin.run("", join...)
	member := printedAddLine.FindStringSubmatch(refused.stderr)
	if refused.status != exitFailed || member == nil {
		t.Fatalf("the first join gave %+v", refused)
	}
	alice.ok("", "members", "add", member[1])
	erin.start(join...)
	if s := erin.awaitEpoch(1); s.Role != "member" || strings.Contains(fmt.Sprint(s.Warnings), "members only") {
		t.Errorf("erin is %s, with the warnings %q", s.Role, s.Warnings)
	}
	// A node warns as it starts, before it can have heard of the proposal.
	if log := erin.logged(); strings.Contains(log, "members only, ") && !strings.Contains(log, "unless one of them has proposed its key") {
		t.Errorf("it was told that it would be refused:\n%s", log)
	}
}

func TestAFounderThatStartsAloneAgainIsTold(t *testing.T) {
	t.Parallel()
	const warning = "ran as its only member"
	alice := newPerson(t)
	alice.start("join", "--new", "pair", "--name", "alice", "--listen", anyLoopbackPort)
	firstFile := alice.saved("swarm", "export")
	bob, member := joinByTicket(t, alice.line("invite"), "bob")
	alice.ok("", "members", "add", member, "--wait")
	bob.awaitEpoch(1)
	if alice.stop(syscall.SIGTERM); strings.Contains(alice.logged(), warning) {
		t.Error("it warned of a change that it had made")
	}
	again := newPerson(t)
	again.start("join", firstFile, "--key-file", filepath.Join(alice.home, "key"), "--listen", anyLoopbackPort, "--peer", bob.addr())
	testenv.Wait(t, "the warning", func() bool { return strings.Contains(again.logged(), warning) })
	again.fails(exitBadInput, "that is a ticket", "members", "add", bob.line("invite"))
}

func TestTheLineThatAddsAKeySurvivesAShell(t *testing.T) {
	shell := testenv.NeedProgram(t, "sh")
	member, err := identity.ParseMember(newPerson(t).line("init"))
	if err != nil {
		t.Fatal(err)
	}
	for _, member.Name = range []string{"", "bob", "two words", "it's", "$(echo no)", "-t", "a=b", "é;*"} {
		printed, err := exec.CommandContext(t.Context(), shell, "-c", `mbrb() { for last; do :; done; printf %s "$last"; }; `+addLine(member)).Output()
		if err != nil {
			t.Fatal(err)
		}
		if got, err := identity.ParseMember(string(printed)); err != nil || got.Name != member.Name || got.ID != member.ID {
			t.Errorf("%q came back as %+v, %v", member.Name, got, err)
		}
	}
}
