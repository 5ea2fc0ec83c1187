//go:build linux

package p2p_test

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// lab runs the binary in network namespaces of its own making, which have no
// link to the machine's network.
type lab struct {
	t      *testing.T
	prefix string
	binary string
	dir    string
	ids    []string
	nodes  map[int]*os.Process
}

// newLab makes the homes of n members with t=0 and d=0, and the namespaces.
func newLab(t *testing.T, n int, namespaces ...string) *lab {
	testenv.NeedLong(t)
	testenv.NeedRoot(t)
	testenv.NeedProgram(t, "ip")
	testenv.NeedProgram(t, "nft")
	l := &lab{t: t, prefix: "mbrbtest-" + rand.Text()[:6] + "-", binary: testenv.Binary(t), dir: t.TempDir(), nodes: map[int]*os.Process{}}
	for _, name := range namespaces {
		l.run("", "ip", "netns", "add", l.prefix+name)
		t.Cleanup(func() { l.run("", "ip", "netns", "delete", l.prefix+name) })
		l.ip(name, "link set lo up")
	}
	for i := range n {
		l.run("", l.binary, "--home", l.home(i), "init")
		l.ids = append(l.ids, strings.TrimSpace(l.run("", l.binary, "--home", l.home(i), "id")))
	}
	file := l.run("", append([]string{l.binary, "swarm", "new", "lab", "-t", "0", "-d", "0"}, l.ids...)...)
	must(t, os.WriteFile(filepath.Join(l.dir, "swarm.toml"), []byte(file), 0o600))
	return l
}

func (l *lab) home(i int) string { return filepath.Join(l.dir, fmt.Sprint(i)) }

func (l *lab) run(input string, argv ...string) string {
	l.t.Helper()
	var stderr bytes.Buffer
	command := exec.Command(argv[0], argv[1:]...)
	command.Stdin, command.Stderr = strings.NewReader(input), &stderr
	output, err := command.Output()
	if err != nil {
		l.t.Fatalf("%s: %v: %s", argv, err, &stderr)
	}
	return string(output)
}

func (l *lab) ip(namespace string, commands ...string) {
	l.t.Helper()
	l.run(strings.Join(commands, "\n")+"\n", "ip", "-netns", l.prefix+namespace, "-batch", "-")
}

// cable joins two namespaces. Each end is named after the other's namespace.
func (l *lab) cable(a, addrA, b, addrB string) {
	l.ip(a, fmt.Sprintf("link add name %s type veth peer name %s netns %s", b, a, l.prefix+b))
	l.ip(a, "address add "+addrA+" dev "+b, "link set dev "+b+" up")
	l.ip(b, "address add "+addrB+" dev "+a, "link set dev "+a+" up")
}

func (l *lab) forward(namespace string) {
	l.run("1", "ip", "netns", "exec", l.prefix+namespace, "tee", "/proc/sys/net/ipv4/ip_forward")
}

// join starts a member, and returns what kills it.
func (l *lab) join(namespace string, i int, flags ...string) (kill func()) {
	var log bytes.Buffer
	command := exec.Command("ip", append([]string{
		"netns", "exec", l.prefix + namespace, l.binary, "--home", l.home(i), "join", filepath.Join(l.dir, "swarm.toml"),
	}, flags...)...)
	command.Stderr = &log
	must(l.t, command.Start())
	l.nodes[i] = command.Process
	kill = func() { _, _ = command.Process.Kill(), command.Wait() }
	l.t.Cleanup(func() {
		if kill(); l.t.Failed() {
			l.t.Logf("member %d:\n%s", i, &log)
		}
	})
	return kill
}

func (l *lab) signal(i int, signal syscall.Signal) { must(l.t, l.nodes[i].Signal(signal)) }

// status is zero while the member does not answer.
func (l *lab) status(i int) (status p2p.Status) {
	if output, err := exec.Command(l.binary, "--home", l.home(i), "status", "--json").Output(); err == nil {
		must(l.t, json.Unmarshal(output, &status))
	}
	return status
}

func (l *lab) awaitMesh() {
	l.t.Helper()
	for i := range l.ids {
		testenv.Wait(l.t, fmt.Sprint("a full mesh at member ", i), func() bool { return l.status(i).Reachable == len(l.ids) })
	}
}

func (l *lab) awaitPeer(from, to int, what string, holds func(p2p.PeerStatus) bool) {
	l.t.Helper()
	testenv.Wait(l.t, what, func() bool {
		for _, p := range l.status(from).Peers {
			if p.ID.String() == l.ids[to] {
				return p.Connected && holds(p)
			}
		}
		return false
	})
}

// pass sends a message that is past a public relay's cap.
func (l *lab) pass(from, to int) {
	l.t.Helper()
	message := noise(1, 1<<20)
	l.run(message, l.binary, "--home", l.home(from), "broadcast", "--timeout", "2m")
	if l.run("", l.binary, "--home", l.home(to), "listen", "--from", "1", "--count", "1", "--raw", "--timeout", "2m") != message {
		l.t.Error("the message changed on its way")
	}
}

func TestSixteenMembersBehindOneAddressMesh(t *testing.T) {
	l := newLab(t, 16, "office")
	l.ip("office", "address add 10.9.0.1/32 dev lo")
	join := func(i int) func() {
		return l.join("office", i, "--peer", "/ip4/10.9.0.1/tcp/4000/p2p/"+l.ids[0],
			"--listen", fmt.Sprint("/ip4/10.9.0.1/tcp/", 4000+i), "--listen", fmt.Sprintf("/ip4/10.9.0.1/udp/%d/quic-v1", 4000+i))
	}
	kills := make([]func(), 16)
	for i := range kills {
		kills[i] = join(i)
	}
	l.awaitMesh()
	for range 2 {
		for i := 1; i < 16; i++ {
			kills[i]()
			kills[i] = join(i)
		}
		l.awaitMesh()
	}
	l.pass(3, 15)
}

func TestTwoMembersBehindNAT(t *testing.T) {
	// A NAT that keeps a socket's port lets a hole be punched. One that picks a
	// new port for each destination leaves only the relay.
	for translation, transport := range map[string]string{"masquerade": "quic", "masquerade fully-random": "relay"} {
		t.Run(transport, func(t *testing.T) {
			l := newLab(t, 3, "wan", "public", "nat1", "home1", "nat2", "home2")
			l.forward("wan")
			l.cable("wan", "11.0.0.1/24", "public", "11.0.0.2/24")
			l.ip("public", "route add default via 11.0.0.1")
			l.join("public", 0, "--listen", "/ip4/0.0.0.0/tcp/4001", "--listen", "/ip4/0.0.0.0/udp/4001/quic-v1")
			for i := 1; i <= 2; i++ {
				nat, home := fmt.Sprint("nat", i), fmt.Sprint("home", i)
				l.cable("wan", fmt.Sprintf("11.0.%d.1/24", i), nat, fmt.Sprintf("11.0.%d.2/24", i))
				l.cable(nat, fmt.Sprintf("192.168.%d.1/24", i), home, fmt.Sprintf("192.168.%d.2/24", i))
				l.ip(nat, fmt.Sprintf("route add default via 11.0.%d.1", i))
				l.ip(home, fmt.Sprintf("route add default via 192.168.%d.1", i))
				l.forward(nat)
				l.run(`table ip nat {
					chain out { type nat hook postrouting priority 100; oifname "wan" `+translation+`; }
					chain in { type filter hook input priority 0; iifname "wan" drop; }
				}`, "ip", "netns", "exec", l.prefix+nat, "nft", "-f", "-")
				l.join(home, i, "--listen", "/ip4/0.0.0.0/tcp/4001", "--listen", "/ip4/0.0.0.0/udp/4001/quic-v1",
					"--peer", "/ip4/11.0.0.2/tcp/4001/p2p/"+l.ids[0], "--peer", "/ip4/11.0.0.2/udp/4001/quic-v1/p2p/"+l.ids[0])
			}
			l.awaitPeer(1, 2, "a link over "+transport, func(p p2p.PeerStatus) bool { return p.Transport == transport })
			l.pass(1, 2)
		})
	}
}

// Each has eight container bridges, whose addresses lead nowhere from the other.
func TestContainerBridgesHideNoRelay(t *testing.T) {
	l := newLab(t, 3, "hub", "home1", "home2")
	l.ip("hub", "address add 11.0.0.1/32 dev lo") // it forwards nothing, and does not say so
	l.join("hub", 0, "--listen", "/ip4/11.0.0.1/tcp/4001")
	for i := 1; i <= 2; i++ {
		home := fmt.Sprint("home", i)
		l.cable("hub", fmt.Sprintf("10.%d.0.1/24", i), home, fmt.Sprintf("10.%d.0.2/24", i))
		l.ip(home, fmt.Sprintf("route add default via 10.%d.0.1", i))
		for bridge := range 8 {
			l.ip(home, fmt.Sprintf("address add 172.%d.%d.1/32 dev lo", 16+i, bridge))
		}
		l.join(home, i, "--listen", "/ip4/0.0.0.0/tcp/4001", "--listen", "/ip4/0.0.0.0/udp/4001/quic-v1", "--peer", "/ip4/11.0.0.1/tcp/4001/p2p/"+l.ids[0])
	}
	l.awaitPeer(1, 2, "a link over the relay", func(p p2p.PeerStatus) bool { return p.Transport == "relay" })
}

func TestMDNSWorksWithoutIPv6AndStopsPromptly(t *testing.T) {
	l := newLab(t, 2, "left", "right")
	// Linux gives no IPv6 to an interface whose packets are under 1280 bytes.
	l.cable("left", "10.1.0.1/24", "right", "10.1.0.2/24")
	l.ip("left", "link set dev right mtu 1270")
	l.ip("right", "link set dev left mtu 1270")
	l.join("left", 0, "--mdns", "--listen", "/ip4/0.0.0.0/tcp/0")
	l.join("right", 1, "--mdns", "--listen", "/ip4/0.0.0.0/tcp/0")
	l.awaitMesh()
	l.signal(0, syscall.SIGTERM)
	testenv.Wait(t, "the node to end", func() bool {
		var status syscall.WaitStatus
		pid, _ := syscall.Wait4(l.nodes[0].Pid, &status, syscall.WNOHANG, nil)
		return pid > 0
	})
}

// A laptop sleeps until its peers have long given it up, and wakes on another network with
// container bridges of its own.
func TestAMemberThatSleepsAndWakesAtANewAddressCatchesUp(t *testing.T) {
	l := newLab(t, 2, "office", "laptop")
	l.cable("office", "10.1.0.1/24", "laptop", "10.1.0.2/24")
	l.ip("office", "address add 11.0.0.1/32 dev lo", "route add default via 10.1.0.2")
	l.ip("laptop", "route add default via 10.1.0.1")
	l.join("office", 0, "--listen", "/ip4/11.0.0.1/tcp/4001")
	l.join("laptop", 1, "--peer", "/ip4/11.0.0.1/tcp/4001/p2p/"+l.ids[0])
	l.awaitMesh()

	l.signal(1, syscall.SIGSTOP)
	l.ip("office", "link delete dev laptop")
	testenv.Wait(t, "a cause for its absence", func() bool {
		routes := l.status(0).FailedRoutes
		return slices.ContainsFunc(routes, func(r p2p.FailedRoute) bool { return strings.Contains(r.Cause, "no route") })
	})
	l.run("while it slept", l.binary, "--home", l.home(0), "broadcast", "--no-wait")
	l.cable("office", "10.2.0.1/24", "laptop", "10.2.0.2/24")
	l.ip("laptop", "route add default via 10.2.0.1", "address add 172.17.0.1/16 dev lo")
	l.signal(1, syscall.SIGCONT)
	if got := l.run("", l.binary, "--home", l.home(1), "listen", "--from", "1", "--count", "1", "--raw", "--timeout", "2m"); got != "while it slept" {
		t.Errorf("it has %q", got)
	}
}

func TestWhatThisMachineRefusesToSendIsExplained(t *testing.T) {
	l := newLab(t, 2, "alone")
	l.ip("alone", "route add prohibit 10.2.0.0/16", "route add unreachable 10.3.0.0/16")
	l.run("table ip wall { chain out { type filter hook output priority 0; udp dport 4001 drop; }; }", "ip", "netns", "exec", l.prefix+"alone", "nft", "-f", "-")
	causes := map[string]string{
		"/ip4/10.1.0.1/tcp/4001":          "this machine has no route",
		"/ip4/10.1.0.1/udp/4001/quic-v1":  "this machine has no route",
		"/ip4/10.2.0.1/tcp/4001":          "a firewall or a route on this machine",
		"/ip4/10.2.0.1/udp/4001/quic-v1":  "a firewall or a route on this machine",
		"/ip4/10.3.0.1/udp/4001/quic-v1":  "no machine is found",
		"/ip4/127.0.0.1/udp/4001/quic-v1": "a firewall or a route on this machine",
	}
	var flags []string
	for addr := range causes {
		flags = append(flags, "--peer", addr+"/p2p/"+l.ids[1])
	}
	l.join("alone", 0, flags...)
	var routes []p2p.FailedRoute
	testenv.Wait(t, "a cause for each address", func() bool { routes = l.status(0).FailedRoutes; return len(routes) == len(causes) })
	for _, r := range routes {
		if !strings.HasPrefix(r.Cause, causes[r.Addr]) {
			t.Errorf("%s: %s", r.Addr, r.Cause)
		}
	}
}

func TestMDNSFindsMembersAgainOnANewNetwork(t *testing.T) {
	l := newLab(t, 2, "left", "right")
	l.cable("left", "10.1.0.1/24", "right", "10.1.0.2/24")
	l.join("left", 0, "--mdns") // on the default wildcard addresses
	l.join("right", 1, "--mdns", "--listen", "/ip4/0.0.0.0/tcp/0")
	l.awaitMesh()

	// Both move, so nothing that either knew of the other still holds.
	l.ip("left", "link delete dev right")
	l.cable("left", "10.2.0.1/24", "right", "10.2.0.2/24")
	l.awaitPeer(0, 1, "a link on the new network", func(p p2p.PeerStatus) bool { return strings.Contains(p.Addr, "/10.2.0.2/") })
	l.pass(0, 1)
}
