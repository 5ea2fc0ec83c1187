package interop

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
)

func needNode(t *testing.T) string {
	t.Helper()
	node := testenv.NeedProgram(t, "node")
	if _, err := os.Stat("js/node_modules/libp2p"); err != nil {
		testenv.Lacking(t, `needs "npm ci" to be run in interop/js`)
	}
	return node
}

// script returns a command of Node's, to be run in the client's folder.
func script(t *testing.T, args ...string) *exec.Cmd {
	t.Helper()
	command := exec.CommandContext(patient(t), needNode(t), args...)
	command.Dir = "js"
	return command
}

// patient ends a process that hangs, and any that outlives the test.
func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 2*testenv.Patience)
	t.Cleanup(cancel)
	return ctx
}

// background starts a process, and shows its errors if the test fails.
func background(t *testing.T, command *exec.Cmd) {
	t.Helper()
	var log bytes.Buffer
	command.Stderr = &log
	if err := command.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = command.Wait() // it was killed when the test's context ended
		if t.Failed() {
			t.Logf("%s:\n%s", command, &log)
		}
	})
}

// shortTempDir is for homes. The name of a test's own folder can be too long for a socket.
func shortTempDir(t *testing.T) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "mbrb")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

// A node is a home, used only through the command line.
type node struct {
	*testing.T
	binary, home string
}

func (n node) command(args ...string) *exec.Cmd {
	return exec.CommandContext(patient(n.T), n.binary, append([]string{"--home", n.home}, args...)...)
}

func (n node) run(args ...string) string {
	n.Helper()
	var log bytes.Buffer
	command := n.command(args...)
	command.Stderr = &log
	output, err := command.Output()
	if err != nil {
		n.Fatalf("mbrb %s: %v\n%s", args[0], err, &log)
	}
	return strings.TrimSpace(string(output))
}

func (n node) save(name, content string) string {
	n.Helper()
	path := filepath.Join(n.home, name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		n.Fatal(err)
	}
	return path
}

// join starts the node on loopback, and returns its process once it listens.
func (n node) join(swarmFile, mode string, peers []string) *exec.Cmd {
	n.Helper()
	args := []string{"join", swarmFile, "--mode", mode, "--listen", "/ip4/127.0.0.1/tcp/0"}
	for _, address := range peers {
		args = append(args, "--peer", address)
	}
	process := n.command(args...)
	background(n.T, process)
	testenv.Wait(n, "a node to listen", func() bool { return len(n.status().Addrs) > 0 })
	return process
}

// delivery waits for a position of the node's log.
func (n node) delivery(position int) (e event) {
	n.Helper()
	line := n.run("listen", "--json", "--from", fmt.Sprint(position), "--count", "1", "--timeout", testenv.Patience.String())
	if err := json.Unmarshal([]byte(line), &e); err != nil {
		n.Fatal(err)
	}
	return e
}

type status struct {
	Addrs     []string
	Peers     []struct{ Connected bool }
	Transfers []struct{}
	Counters  struct {
		CodedBytes uint64 `json:"coded_bytes"`
	}
}

// status is empty until the node answers.
func (n node) status() (s status) {
	n.Helper()
	if output, err := n.command("status", "--json").Output(); err == nil {
		if err := json.Unmarshal(output, &s); err != nil {
			n.Fatal(err)
		}
	}
	return s
}

func (s status) connected() (peers int) {
	for _, peer := range s.Peers {
		if peer.Connected {
			peers++
		}
	}
	return peers
}

// A client is the JavaScript member.
type client struct {
	*testing.T
	input  io.WriteCloser
	events *json.Decoder
}

type order struct {
	Swarm     string   `json:"swarm,omitempty"`
	Peers     []string `json:"peers,omitempty"`
	Broadcast []string `json:"broadcast,omitempty"`
}

// An event is a line of the client's, or a delivery that mbrb printed.
type event struct{ Event, ID, Text, Reason string }

func startClient(t *testing.T) client {
	t.Helper()
	command := script(t, "client.js")
	input, err := command.StdinPipe()
	if err != nil {
		t.Fatal(err)
	}
	output, err := command.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	background(t, command)
	return client{t, input, json.NewDecoder(output)}
}

func (c client) tell(o order) {
	c.Helper()
	if err := json.NewEncoder(c.input).Encode(o); err != nil {
		c.Fatal(err)
	}
}

// next returns the client's next event of a kind.
func (c client) next(kind string) event {
	c.Helper()
	for {
		var e event
		if err := c.events.Decode(&e); err != nil {
			c.Fatalf("waiting for the client's %s: %v", kind, err)
		}
		switch e.Event {
		case kind:
			return e
		case "up", "down":
			c.Log("a stream is", e.Event, e.Reason)
		default:
			c.Fatalf("waiting for the client's %s, got %.200v", kind, e)
		}
	}
}

// leave returns once the client has exited.
func (c client) leave() {
	c.Helper()
	if err := c.input.Close(); err != nil {
		c.Fatal(err)
	}
	for c.events.Decode(new(event)) == nil {
		c.Log("the client had more to say")
	}
}
