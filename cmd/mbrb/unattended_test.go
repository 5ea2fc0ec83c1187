//go:build unix

package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"unicode/utf8"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/homedir"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

func (p *person) awaitLog(words ...string) {
	p.t.Helper()
	for _, want := range words {
		testenv.Wait(p.t, "the log to say "+want, func() bool { return strings.Contains(p.logged(), want) })
	}
}

func (p *person) must(err error) {
	p.t.Helper()
	if err != nil {
		p.t.Fatal(err)
	}
}

// launch starts a node whose command the caller has changed, and waits until it answers.
func (p *person) launch(node *exec.Cmd) {
	p.node = node
	p.must(node.Start())
	p.t.Cleanup(func() { _ = node.Wait() })
	p.await("the node to answer", func(p2p.Status) bool { return true })
}

func TestEachSettingThatIsDroppedIsNamed(t *testing.T) {
	p := alone(t, "me", "--members-only", "--retain-bytes", "10GiB")
	if got := p.ok("", "status"); !strings.Contains(got, "members only\n") || !strings.Contains(got, "10 GiB of each sender") {
		t.Errorf("got %s", got)
	}
	p.stop(syscall.SIGTERM)
	p.join()
	p.awaitLog("the last run had --members-only=true", "the last run had --retain-bytes=10GiB")
	if got := p.ok("", "status"); !strings.Contains(got, "anyone who can reach this node") || strings.Contains(p.logged(), "--listen") {
		t.Errorf("got %s\nand the log %s", got, p.logged())
	}
}

func TestJoinTakesDaysAndNamesAVariableThatItDoesNotRead(t *testing.T) {
	t.Setenv("MBRB_RETAIN_AGE", "30d")
	t.Setenv("MBRB_RETAIN_BYTE", "1MB")
	t.Setenv("MBRB_EMPTY", "")
	p := newSwarmByHand(t, "me")[0]
	p.join()
	p.awaitLog("joined", "MBRB_RETAIN_BYTE is set")
	if log := p.logged(); strings.Contains(log, "MBRB_RETAIN_AGE") || strings.Contains(log, "MBRB_EMPTY") {
		t.Errorf("it warned of a variable that is read or empty:\n%s", log)
	}
	if status := p.ok("", "status"); !strings.Contains(status, "of each sender, for 30d\n") {
		t.Errorf("status printed:\n%s", status)
	}
}

func TestASwarmFileClosesTheSwarmAndKeepsItsID(t *testing.T) {
	t.Parallel()
	p, guest := newPerson(t), newPerson(t)
	me, open := "me="+strings.TrimSpace(p.ok("", "init")), filepath.Join(t.TempDir(), "open.toml")
	p.swarm = filepath.Join(t.TempDir(), "closed.toml")
	p.must(os.WriteFile(p.swarm, []byte(p.ok("", "swarm", "new", "test", me, "--members-only")), 0o600))
	p.must(os.WriteFile(open, []byte(p.ok("", "swarm", "new", "test", me)), 0o600))
	p.join()
	p.stop(syscall.SIGTERM)
	p.start("join")
	closed := p.await("a status", func(p2p.Status) bool { return true })
	if got := guest.run("", "join", p.ok("", "invite"), "--listen", anyLoopbackPort); got.status != exitFailed || !strings.Contains(got.stderr, "members only") {
		t.Errorf("a guest got %+v", got)
	}

	p.stop(syscall.SIGTERM)
	p.swarm = open
	p.join()
	p.awaitLog("swarm file had members_only")
	if now := p.await("a status", func(p2p.Status) bool { return true }); now.Swarm != closed.Swarm || now.MembersOnly || !closed.MembersOnly {
		t.Errorf("closed, it was %+v, and open %+v", closed, now)
	}
}

func TestJoinMakesNoKeyBesideAStore(t *testing.T) {
	p := alone(t, "me")
	p.stop(syscall.SIGTERM)
	moved := filepath.Join(t.TempDir(), "key")
	p.must(os.Rename(homedir.At(p.home).KeyPath(), moved))
	p.fails(exitFailed, "put it back with `mbrb init --import FILE`", "join", p.swarm, "--listen", anyLoopbackPort)
	p.ok("", "init", "--import", moved)
	p.join()
}

func TestADashIsSentWithAWarningIfInputWaits(t *testing.T) {
	p := alone(t, "me")
	if got := p.run("hi\n", "broadcast", "-"); !strings.Contains(got.stderr, "the message is a dash") || p.entries(1)[0].Text != "-" {
		t.Errorf("got %+v", got)
	}
	if output, err := p.command("broadcast", "-").CombinedOutput(); err != nil || strings.Contains(string(output), "dash") {
		t.Errorf("without input: %s, %v", output, err)
	}
}

func TestJSONSaysAllThatTheTextDoes(t *testing.T) {
	t.Parallel()
	p := newSwarmByHand(t, "alice", "bob")[0]
	check := func(want failure, args ...string) {
		t.Helper()
		var got failure
		result := p.run("line\n", append(args, "--json")...)
		document := result.stdout
		if args[0] == "listen" || slices.Contains(args, "--lines") { // each line of their output is a message
			if document = result.stderr; result.stdout != "" {
				t.Errorf("%v printed %q", args, result.stdout)
			}
			result.stderr = p.run("line\n", args...).stderr
		}
		err := json.Unmarshal([]byte(document), &got)
		if want.Error = strings.TrimSpace(strings.TrimPrefix(result.stderr, "mbrb: ")); err != nil || got != want || got.ExitStatus != result.status {
			t.Errorf("%v: got %+v and %s", args, result, document)
		}
	}
	check(failure{Code: "no_node", ExitStatus: exitFailed}, "status")
	check(failure{Code: "bad_input", ExitStatus: exitBadInput}, "status", "--wrong")
	check(failure{Code: "bad_input", ExitStatus: exitBadInput}, "swarm", "show", "missing.toml")
	if got := p.run("", "status", "--wrong", "--json=true"); !json.Valid([]byte(got.stdout)) {
		t.Errorf("with --json=true: %+v", got)
	}
	p.join()
	check(failure{Code: "timed_out", ExitStatus: exitTimedOut, State: "queued"}, "broadcast", "--timeout=200ms")
	check(failure{Code: "timed_out", ExitStatus: exitTimedOut}, "broadcast", "--timeout=200ms", "--lines")
	check(failure{Code: "timed_out", ExitStatus: exitTimedOut}, "listen", "--timeout=200ms")

	var status p2p.Status
	p.must(json.Unmarshal([]byte(p.ok("", "status", "--json")), &status))
	if _, notes, _ := strings.Cut(p.ok("", "status"), "\n! "); notes == "" || notes != strings.Join(status.Warnings, "\n! ")+"\n" {
		t.Errorf("the text has %q, and the JSON %q", notes, status.Warnings)
	}
}

func TestStatusFitsEightyColumns(t *testing.T) {
	t.Parallel()
	p := newSwarmByHand(t, "alice", "", "")[0]
	p.join("--listen", "/ip4/127.0.0.1/udp/0/quic-v1")
	status := p.command("status")
	status.Env = append(status.Env, "COLUMNS=80")
	output, err := status.Output()
	p.must(err)
	for line := range strings.SplitSeq(string(output), "\n") {
		if utf8.RuneCountInString(line) > 80 {
			t.Errorf("too wide: %s", line)
		}
	}
	if place, id, _ := strings.Cut(p.addr(), "/p2p/"); !strings.Contains(string(output), place+"\n") || !strings.Contains(string(output), id) {
		t.Errorf("the address cannot be put together from\n%s", output)
	}
}

func TestALogReaderThatLeavesOrStallsStopsNothing(t *testing.T) {
	for name, leaves := range map[string]bool{"leaves": true, "stalls": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newSwarmByHand(t, "me")[0]
			reader, writer, err := os.Pipe()
			p.must(err)
			defer reader.Close()
			defer writer.Close()
			if leaves {
				p.must(reader.Close())
			} else {
				fill(t, writer)
			}
			node := p.command("join", p.swarm, "--listen", anyLoopbackPort)
			node.Stderr = writer
			p.launch(node)
			p.ok("", "broadcast", "hello")
			if status := p.stop(syscall.SIGTERM); status != exitDone {
				t.Errorf("the node ended with status %d", status)
			}
		})
	}
}

// fill leaves a pipe so that the next write blocks.
func fill(t *testing.T, pipe *os.File) {
	fd := int(pipe.Fd())
	err := syscall.SetNonblock(fd, true)
	for err == nil {
		_, err = syscall.Write(fd, []byte{0})
	}
	if err := syscall.SetNonblock(fd, false); err != nil {
		t.Fatal(err)
	}
}

func TestClientsAndStrangersCannotUseUpTheFilesThatTheStoreNeeds(t *testing.T) {
	t.Parallel()
	const files = 128
	p := newSwarmByHand(t, "me")[0]
	node := p.command("join", p.swarm, "--listen", anyLoopbackPort)
	node.Path, node.Args = testenv.NeedProgram(t, "sh"), append([]string{"sh", "-c", `ulimit -n 128 && exec "$@"`, "sh"}, node.Args...)
	p.launch(node)
	input, lines, err := os.Pipe()
	p.must(err)
	defer input.Close()
	defer lines.Close()
	_, acks := p.background(input, "broadcast", "--lines")
	send := func() {
		t.Helper()
		_, err := lines.WriteString(strings.Repeat("x", 100<<10) + "\n") // large enough for a file of its own
		p.must(err)
		_, err = acks.Read(make([]byte, 1024))
		p.must(err)
	}
	send()

	port := strings.Split(p.addr(), "/")[4]
	for range files {
		stranger, err := net.Dial("tcp", "127.0.0.1:"+port)
		p.must(err)
		defer stranger.Close()
	}
	var idle []net.Conn
	for range files {
		conn, err := homedir.At(p.home).Dial(t.Context())
		p.must(err)
		idle = append(idle, conn)
	}
	send()
	for _, conn := range idle[files/4:] {
		p.must(conn.Close())
	}
	p.fails(exitFailed, "16 clients, which is its limit", "status")
	for _, conn := range idle[:files/4] {
		p.must(conn.Close())
	}
	p.await("room for a client", func(s p2p.Status) bool { return s.Delivered == 2 })
}

func TestFilesThatRootLeftAreNamedWithTheRemedy(t *testing.T) {
	testenv.NeedRoot(t)
	t.Parallel()
	const owner = 65534
	p := newSwarmByHand(t, "me")[0]
	p.join()
	p.ok("", "broadcast", "hello")
	p.stop(syscall.SIGTERM)

	program, err := exec.LookPath("mbrb")
	p.must(err)
	binary, err := os.ReadFile(program)
	p.must(err)
	dir := filepath.Dir(p.home)
	p.must(errors.Join(os.WriteFile(filepath.Join(dir, "mbrb"), binary, 0o755), os.Chmod(dir, 0o755), os.Chmod(filepath.Dir(dir), 0o755)))
	for _, left := range []string{"key", "last-run.json", "lock", "store/*/records/MANIFEST*", "store/*/records/*.log", "store/*/values"} {
		p.must(filepath.WalkDir(p.home, func(path string, _ fs.DirEntry, err error) error {
			return errors.Join(err, os.Chown(path, owner, owner))
		}))
		paths, _ := filepath.Glob(filepath.Join(p.home, left))
		for _, path := range paths {
			p.must(errors.Join(os.Chown(path, 0, 0), os.Chmod(path, 0o700)))
		}
		join := p.command("join")
		join.Path, join.SysProcAttr = filepath.Join(dir, "mbrb"), &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: owner, Gid: owner}}
		// Another test's child may still hold the copy open for writing.
		var output []byte
		testenv.Wait(t, "the copy to run", func() bool {
			again := exec.CommandContext(t.Context(), join.Path)
			again.Args, again.Env, again.SysProcAttr = join.Args, join.Env, join.SysProcAttr
			output, err = again.CombinedOutput()
			return !errors.Is(err, syscall.ETXTBSY)
		})
		if text := string(output); !strings.Contains(text, "permission denied") || !strings.Contains(text, fmt.Sprint("chown -R ", owner)) || strings.Contains(text, "damaged") {
			t.Errorf("with root's %s: %s, %v", left, output, err)
		}
	}
}
