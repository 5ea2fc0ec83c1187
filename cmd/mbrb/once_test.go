//go:build unix

package main

import (
	"bufio"
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/homedir"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// waiting starts a broadcast that cannot finish, and returns how it ends.
func (p *person) waiting(stdin string, args ...string) (cmd *exec.Cmd, ended func() outcome) {
	before := strings.Count(p.ok("", "outbox"), "\n")
	var stderr bytes.Buffer
	cmd = p.command(append([]string{"broadcast"}, args...)...)
	if cmd.Stdin, cmd.Stderr = strings.NewReader(stdin), &stderr; cmd.Start() != nil {
		p.t.Fatalf("cannot start %v", args)
	}
	testenv.Wait(p.t, "the message in the outbox", func() bool { return strings.Count(p.ok("", "outbox"), "\n") > before })
	return cmd, func() outcome {
		_ = cmd.Wait()
		return outcome{stderr: stderr.String(), status: cmd.ProcessState.ExitCode()}
	}
}

func wantOutcome(t *testing.T, got outcome, status int, words ...string) {
	t.Helper()
	for _, word := range words {
		if got.status != status || !strings.Contains(got.stderr, word) || strings.Count(got.stderr, "\n") != 1 {
			t.Errorf("got exit status %d and %q, want %d and one line with %q", got.status, got.stderr, status, word)
		}
	}
}

func wantOutput(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("got %.300q, want %.300q", got, want)
	}
}

func TestEveryWayThatAWaitEndsPointsToTheOutbox(t *testing.T) {
	people := newSwarmByHand(t, "ann", "bob")
	ann := people[0]
	ann.join()
	wantOutcome(t, ann.run("", "broadcast", "--timeout", "200ms", "one"), exitTimedOut, "it is kept", "`mbrb outbox`")

	cmd, ended := ann.waiting("", "two")
	_ = cmd.Process.Signal(os.Interrupt)
	wantOutcome(t, ended(), 130, "interrupted; the message is kept", "`mbrb outbox`")

	cmd, ended = ann.waiting("three\n", "--lines")
	_ = cmd.Process.Signal(syscall.SIGTERM)
	wantOutcome(t, ended(), 143, "interrupted", "`mbrb outbox`")

	_, ended = ann.waiting("", "--key", "k", "\x1b\xff")
	ann.stop(syscall.SIGKILL)
	wantOutcome(t, ended(), exitFailed, "went away; the message is kept", "`mbrb outbox`", "the same key is safe")

	ann.join()
	wantOutput(t, ann.ok("", "outbox"), "1  queued   -  one\n2  queued   -  two\n3  queued   -  three\n4  queued   -  \\x1b\\xff\n")
	wantOutput(t, ann.ok("", "outbox", "drop", "1", "3"), "dropped 2 messages\n")
	wantOutput(t, ann.ok("", "outbox", "--json"), `{"state":"queued","batch":2,"text":"two"}`+"\n"+`{"state":"queued","batch":4,"base64":"G/8="}`+"\n")
	ann.fails(exitFailed, "no message of those batches is held", "outbox", "send", "2")
	ann.fails(exitBadInput, "not a batch's number", "outbox", "drop", "two")
	ann.fails(exitBadInput, `unknown command "drip"`, "outbox", "drip")

	people[1].join("--peer", ann.addr())
	wantOutput(t, ann.ok("", "broadcast", "--key", "k", "\x1b\xff"), ann.entries(2)[1].ID+"\n")
	wantOutput(t, fmt.Sprint(len(ann.entries(0)), ann.ok("", "outbox", "--json")), "2")
}

func TestARerunWithAKeySendsOnlyTheRest(t *testing.T) {
	me := newSwarmByHand(t, "me")[0]
	me.join()
	first := me.ok(numberedLines(3000), "broadcast", "--lines", "--key", "import")
	me.stop(syscall.SIGKILL)
	me.join()
	again := me.ok(numberedLines(5000), "broadcast", "--lines", "--key", "import")
	var ids strings.Builder
	for _, e := range me.entries(0) {
		fmt.Fprintln(&ids, e.ID)
	}
	wantOutput(t, again, ids.String())
	wantOutput(t, again[:len(first)], first)
	wantOutput(t, me.ok("", "listen", "--from", "1", "--no-follow", "--lines"), numberedLines(5000))

	wantOutcome(t, me.run(numberedLines(2)+"other\n", "broadcast", "--lines", "--key", "import"), exitBadInput, `line 3 differs from the one that was sent under the key "import"`)
	me.fails(exitBadInput, "was used for other bytes", "broadcast", "--key", "import", "other")
	me.fails(exitBadInput, "a key has 1 to 1024", "broadcast", "--key", "", "text")
	if delivered := me.await("the status", func(p2p.Status) bool { return true }).Delivered; delivered != 5000 {
		t.Errorf("%d messages were delivered", delivered)
	}
}

func TestARerunGivesEachLineItsOwnState(t *testing.T) {
	people := newSwarmByHand(t, "ann", "bob")
	ann := people[0]
	joinAll(people...)
	rerun := func(input string, flags ...string) outcome {
		return ann.run(input, append([]string{"broadcast", "--lines", "--key", "k"}, flags...)...)
	}
	ids, asJSON := rerun("a\nb\nc\nd\n").stdout, rerun("a\nb\nc\nd\n", "--json").stdout
	people[1].stop(syscall.SIGTERM)

	got := rerun("a\nb\nc\nother\n")
	wantOutcome(t, got, exitBadInput, "line 4 differs", "nothing was sent from line 4 on")
	wantOutput(t, got.stdout, strings.Join(strings.SplitAfter(ids, "\n")[:3], ""))

	got = rerun("a\nb\nc\nd\ne\n", "--no-wait", "--json")
	if last, found := strings.CutPrefix(got.stdout, asJSON); !found || strings.Count(last, "\n") != 1 || strings.Contains(last, "delivered") {
		t.Errorf("four delivered lines and a new one gave %q", got.stdout)
	}

	got = rerun("a\nb\nc\nd\ne\nf\n", "--timeout", "1s")
	wantOutcome(t, got, exitTimedOut, "from line 5 to line 6 is still pending")
	wantOutput(t, got.stdout, ids)
}

// holdingLines returns a member whose lines a and b under the key k are held. Its
// store is a backup that has them queued, and they have gone out since, out of turn.
func holdingLines(t *testing.T) *person {
	people := newSwarmByHand(t, "ann", "bob")
	ann, bob := people[0], people[1]
	store, backup := homedir.At(ann.home).StoreDir(), t.TempDir()
	ann.join()
	ann.ok("a\nb\n", "broadcast", "--lines", "--key", "k", "--no-wait")
	ann.stop(syscall.SIGTERM)
	if err := os.CopyFS(backup, os.DirFS(store)); err != nil {
		t.Fatal(err)
	}
	ann.join()
	ann.ok("", "outbox", "drop")
	bob.join("--peer", ann.addr())
	ann.ok("", "broadcast", "other")
	ann.ok("a\nb\n", "broadcast", "--lines")
	bob.entries(3)
	ann.stop(syscall.SIGTERM)
	ann.loseStore()
	if err := os.Rename(backup, store); err != nil {
		t.Fatal(err)
	}
	ann.join("--peer", bob.addr())
	ann.await("the held lines", func(s p2p.Status) bool { return s.Held == 2 })
	return ann
}

func TestARerunSaysWhichLinesAreHeld(t *testing.T) {
	got := holdingLines(t).run("a\nb\nc\nd\n", "broadcast", "--lines", "--key", "k")
	wantOutcome(t, got, exitFailed, "from line 1 to line 2 is held", "from line 3 to line 4 is delivered")
	wantOutput(t, got.stdout, "")
}

func TestARetrySkipsWhatWasDroppedWhileItWasHeld(t *testing.T) {
	ann := holdingLines(t)
	wantOutput(t, ann.ok("", "outbox", "drop"), "dropped 2 messages\n")
	wantOutcome(t, ann.run("", "broadcast", "--key", "k", "a"), exitBadInput, "dropped while it was held", "may have been delivered", "a new key")
	ann.fails(exitBadInput, "dropped while it was held", "broadcast", "--key", "k", "--no-wait", "a")

	got := ann.run("a\nb\nc\n", "broadcast", "--lines", "--key", "k")
	wantOutcome(t, got, exitDone, "skipped 2 lines")
	id := ann.entries(4)[3].ID
	wantOutput(t, got.stdout, "dropped\ndropped\n"+id+"\n")
	wantOutput(t, ann.ok("a\nb\nc\n", "broadcast", "--lines", "--key", "k", "--no-wait", "--json"),
		strings.Repeat(`{"state":"dropped"}`+"\n", 2)+`{"id":"`+id+`","state":"delivered"}`+"\n")
	wantOutput(t, ann.ok("", "listen", "--from", "1", "--no-follow", "--lines"), "other\na\nb\nc\n")
}

func TestADropFailsTheBroadcastThatWaitsForIt(t *testing.T) {
	ann := newSwarmByHand(t, "ann", "bob")[0]
	ann.join()
	for _, args := range [][]string{{"--key", "k"}, {"--key", "k", "--lines"}} {
		_, ended := ann.waiting("a\n", args...)
		ann.ok("", "outbox", "drop")
		wantOutcome(t, ended(), exitFailed, "was dropped from the outbox")
	}
}

func TestACursorFileOutlivesItsReaderAndARestore(t *testing.T) {
	people := newSwarmByHand(t, "ann", "bob")
	ann, bob := people[0], people[1]
	joinAll(people...)
	file := filepath.Join(t.TempDir(), "my cursor")
	read := func(p *person, flags ...string) string {
		return p.ok("", append([]string{"listen", "--cursor", file, "--lines"}, flags...)...)
	}
	ann.ok("a\nb\nc\n", "broadcast", "--lines")
	wantOutput(t, read(ann, "--count", "2"), "a\nb\n")
	wantOutput(t, read(bob, "--count", "1"), "c\n")
	bob.ok("", "broadcast", "d")
	ann.ok("", "broadcast", "e")
	wantOutput(t, read(ann, "--sender", "ann", "--no-follow"), "e\n")

	reader, output := ann.background(nil, "listen", "--cursor", file, "--lines")
	lines := bufio.NewReader(output)
	line, _ := lines.ReadString('\n')
	wantOutput(t, line, "d\n")
	_ = reader.Process.Kill()
	_ = reader.Wait()
	bob.ok("", "broadcast", "f")
	ann.entries(6)
	if got := read(ann, "--no-follow"); got != "f\n" && got != "d\nf\n" {
		t.Errorf("after a kill it printed %q", got)
	}

	bob.stop(syscall.SIGTERM)
	ann.stop(syscall.SIGTERM)
	ann.loseStore()
	ann.join()
	wantOutcome(t, ann.run("", "listen", "--from", "7", "--no-follow"), exitDone, "position 7 is past the end of the log, which is at 0")
	bob.join("--peer", ann.addr())
	bob.ok("", "broadcast", "g")
	ann.entries(7)
	wantOutput(t, read(ann, "--no-follow"), "g\n")
}

func TestABadCursorIsRefusedByNameAndLeftAsItIs(t *testing.T) {
	me, other := newSwarmByHand(t, "me")[0], newSwarmByHand(t, "other")[0]
	me.join()
	other.join()
	me.ok("", "broadcast", "a")
	file := filepath.Join(t.TempDir(), "cursor")
	me.ok("", "listen", "--cursor", file, "--no-follow")
	good, _ := os.ReadFile(file)
	other.fails(exitBadInput, file+": the cursor is from swarm", "listen", "--cursor", file)
	for text, words := range map[string]string{
		"": "cut short", string(good[:len(good)/2]): "cut short", "7\n": "not a cursor", `{"version":2}`: "version 2",
		strings.Replace(string(good), "1\n", "2\n", 1): "fails its checksum",
	} {
		if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		wantOutcome(t, me.run("", "listen", "--cursor", file), exitBadInput, file, words)
		if after, _ := os.ReadFile(file); string(after) != text {
			t.Errorf("%q became %q", text, after)
		}
	}
	me.fails(exitBadInput, "cannot save the cursor", "listen", "--cursor", filepath.Join(file+"s", "none"))
	me.fails(exitBadInput, "choose one", "listen", "--cursor", file, "--from", "1")
}
