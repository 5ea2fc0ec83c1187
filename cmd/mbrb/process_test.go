//go:build unix

package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/homedir"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

const anyLoopbackPort = "/ip4/127.0.0.1/tcp/0"

// person has a home, and runs mbrb in it as real processes.
type person struct {
	t     testing.TB
	home  string
	swarm string
	node  *exec.Cmd
	log   string // the file of the node's stderr
}

// outcome is how a command ended.
type outcome struct {
	stdout, stderr string
	status         int
}

// entry is a line of listen --json.
type entry struct {
	Pos, Seq       uint64
	ID, Name, Text string
}

func newPerson(t testing.TB) *person {
	// Longer than a socket address, and with spaces.
	dir := t.TempDir()
	return &person{t: t, home: filepath.Join(dir, strings.Repeat("my home ", 15)+"folder"), log: filepath.Join(dir, "log")}
}

// newSwarmByHand makes a home for each name and their swarm file, as the manual does.
func newSwarmByHand(t testing.TB, names ...string) (people []*person) {
	file, args := filepath.Join(t.TempDir(), "swarm.toml"), []string{"swarm", "new", "test"}
	for _, name := range names {
		p := newPerson(t)
		p.swarm, people = file, append(people, p)
		args = append(args, name+"="+strings.TrimSpace(p.ok("", "init")))
	}
	if err := os.WriteFile(file, []byte(people[0].ok("", args...)), 0o600); err != nil {
		t.Fatal(err)
	}
	return people
}

// joinAll starts everyone, knowing only the first one's address, and waits for a mesh.
func joinAll(people ...*person) {
	people[0].join()
	for _, p := range people[1:] {
		p.join("--peer", people[0].addr())
	}
	for _, p := range people {
		p.await("a full mesh", func(s p2p.Status) bool { return s.Reachable == len(people) })
	}
}

func (p *person) command(args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(p.t.Context(), 2*testenv.Patience)
	p.t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, "mbrb", slices.Concat([]string{"--home", p.home}, args)...)
	// join would warn of the variable that selects the slow tests.
	cmd.Env = append(os.Environ(), "GORACE=atexit_sleep_ms=0", "MBRB_LONG=")
	return cmd
}

func (p *person) run(stdin string, args ...string) outcome {
	var stdout, stderr bytes.Buffer
	cmd := p.command(args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(stdin), &stdout, &stderr
	if err := cmd.Run(); cmd.ProcessState == nil {
		p.t.Errorf("%v: %v", args, err)
	}
	return outcome{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// ok runs a command that must succeed, and returns its output.
func (p *person) ok(stdin string, args ...string) string {
	p.t.Helper()
	result := p.run(stdin, args...)
	if result.status != exitDone {
		p.t.Errorf("%.200q: exit status %d: %s", args, result.status, result.stderr)
	}
	return result.stdout
}

// fails runs a command that must fail with one line that has the words in it.
func (p *person) fails(status int, words string, args ...string) {
	p.t.Helper()
	if got := p.run("", args...); got.status != status || !strings.Contains(got.stderr, words) || strings.Count(got.stderr, "\n") != 1 {
		p.t.Errorf("%q: got exit status %d and %q, want %d and one line with %q", args, got.status, got.stderr, status, words)
	}
}

// background starts a command that the test's end kills, and returns its output.
func (p *person) background(stdin io.Reader, args ...string) (*exec.Cmd, io.ReadCloser) {
	cmd := p.command(args...)
	cmd.Stdin = stdin
	output, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		p.t.Fatal(err)
	}
	p.t.Cleanup(func() { _ = cmd.Wait() })
	return cmd, output
}

func (p *person) join(flags ...string) {
	p.start(slices.Concat([]string{"join", p.swarm, "--listen", anyLoopbackPort}, flags)...)
}

// start runs a node, and waits until it answers.
func (p *person) start(args ...string) {
	log, err := os.Create(p.log)
	if err != nil {
		p.t.Fatal(err)
	}
	defer log.Close()
	node := p.command(args...)
	if node.Stderr, p.node = log, node; node.Start() != nil {
		p.t.Fatalf("cannot start %v", args)
	}
	p.t.Cleanup(func() {
		if _ = node.Wait(); p.t.Failed() && node == p.node {
			p.t.Logf("%v logged:\n%s", args, p.logged())
		}
	})
	p.await("the node to answer", func(p2p.Status) bool { return true })
}

func (p *person) logged() string {
	text, _ := os.ReadFile(p.log)
	return string(text)
}

func (p *person) signal(signal syscall.Signal) {
	if err := p.node.Process.Signal(signal); err != nil {
		p.t.Fatal(err)
	}
}

// stop ends the node with a signal, and returns its exit status.
func (p *person) stop(signal syscall.Signal) int {
	p.signal(signal)
	_ = p.node.Wait()
	return p.node.ProcessState.ExitCode()
}

func (p *person) loseStore() {
	if err := os.RemoveAll(homedir.At(p.home).StoreDir()); err != nil {
		p.t.Fatal(err)
	}
}

// await returns the first status that meets a condition.
func (p *person) await(what string, condition func(p2p.Status) bool) (status p2p.Status) {
	p.t.Helper()
	client := control.NewClient(homedir.At(p.home))
	testenv.Wait(p.t, what, func() bool {
		var err error
		status, err = client.Status(p.t.Context())
		return err == nil && condition(status)
	})
	return status
}

func (p *person) addr() string {
	return p.await("an address", func(s p2p.Status) bool { return len(s.Addrs) > 0 }).Addrs[0]
}

// entries waits for the first count deliveries, or returns all there are for 0.
func (p *person) entries(count int) (all []entry) {
	until := "--no-follow"
	if count > 0 {
		until = fmt.Sprint("--count=", count)
	}
	for line := range strings.Lines(p.ok("", "listen", "--from", "1", "--json", until)) {
		all = append(all, entry{})
		if err := json.Unmarshal([]byte(line), &all[len(all)-1]); err != nil {
			p.t.Fatal(err)
		}
	}
	return all
}

func numberedLines(count int) string {
	var lines strings.Builder
	for i := range count {
		fmt.Fprintf(&lines, "line %0251d\n", i)
	}
	return lines.String()
}
