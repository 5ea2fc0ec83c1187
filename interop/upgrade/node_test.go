package upgrade_test

import (
	"bytes"
	"fmt"
	"net"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/internal/base/localaddr"
	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
)

// node is a home, and the process that runs in it.
type node struct {
	t          testing.TB
	name, home string
	listen     string // port 0, at an address where its last port stays free
	binary     binary // for the node and for the commands that talk to it

	process *exec.Cmd
	exited  chan struct{}
	log     bytes.Buffer
}

func newNode(b binary, name string) *node {
	n := &node{t: b.t, name: name, home: b.t.TempDir(), listen: fmt.Sprintf("/ip4/%s/tcp/0", localaddr.Unshared()), binary: b}
	n.t.Cleanup(func() {
		if n.exited != nil {
			<-n.exited // the test's context has killed it
		}
		if n.t.Failed() {
			n.t.Logf("the log of %s:\n%s", name, &n.log)
		}
	})
	return n
}

// startSwarm returns connected members, one for each key type given. Its swarm
// file has no addresses: the others are told where the first member is.
func startSwarm(b binary, keyTypes ...string) (members []*node, swarmFile string) {
	args := []string{"swarm", "new", "upgrade"}
	for i, keyType := range keyTypes {
		member := newNode(b, fmt.Sprint("member", i))
		member.run("init", "--type", keyType)
		members, args = append(members, member), append(args, member.name+"="+member.run("id"))
	}
	swarmFile = save(b.t, "swarm.toml", b.run(args...))
	members[0].join(swarmFile)
	for _, member := range members[1:] {
		member.join(swarmFile, "--peer", members[0].status().Addrs[0])
	}
	for _, member := range members {
		member.awaitReachable(len(members))
	}
	return members, swarmFile
}

func (n *node) String() string { return fmt.Sprintf("%s (%s)", n.name, n.binary.name) }

func (n *node) command(args ...string) *exec.Cmd {
	return n.binary.command(append([]string{"--home", n.home}, args...)...)
}

func (n *node) run(args ...string) string {
	n.t.Helper()
	return output(n.t, n.command(args...))
}

// join starts the node, and returns once it answers. It names loopback each
// time, so a node that forgets its flags still listens nowhere else.
func (n *node) join(args ...string) {
	n.t.Helper()
	process := n.command(append([]string{"join", "--listen", n.listen}, args...)...)
	process.Stderr = &n.log
	must(n.t, process.Start())
	exited := make(chan struct{})
	n.process, n.exited = process, exited
	go func() {
		_ = process.Wait() // its status is in process.ProcessState
		close(exited)
	}()
	testenv.Wait(n.t, n.String()+" to answer", func() bool {
		if isClosed(exited) {
			n.t.Fatalf("%s did not start: %v", n, process.ProcessState)
		}
		return n.command("status").Run() == nil
	})
}

func (n *node) stop(signal syscall.Signal) {
	n.t.Helper()
	must(n.t, n.process.Process.Signal(signal))
	<-n.exited
}

// upgrade restarts a stopped node with another binary, from its home alone.
func (n *node) upgrade(to binary) {
	n.t.Helper()
	n.binary = to
	n.join()
}

type status struct {
	ID, Swarm, Order string
	Addrs, Listen    []string
	Reachable        int
}

func (n *node) status() status {
	n.t.Helper()
	return parse[status](n.t, n.run("status", "--json"))
}

func (s status) hostPort() string {
	addr := ma.StringCast(s.Listen[0])
	return net.JoinHostPort(addr[0].Value(), addr[1].Value())
}

func (n *node) awaitReachable(members int) {
	n.t.Helper()
	testenv.Wait(n.t, fmt.Sprintf("%s to reach %d members", n, members), func() bool { return n.status().Reachable == members })
}

// delivery is a line of "listen --json". A gap has no ID.
type delivery struct {
	Pos                  uint64
	ID, Name, Time, Text string
}

func (n *node) deliveries() (log []delivery) {
	n.t.Helper()
	for line := range strings.Lines(n.run("listen", "--from", "1", "--no-follow", "--json")) {
		log = append(log, parse[delivery](n.t, line))
	}
	return log
}

// firstMessage waits until the log has one.
func (n *node) firstMessage() string {
	n.t.Helper()
	return n.run("listen", "--from", "1", "--count", "1", "--raw", "--timeout", testenv.Patience.String())
}
