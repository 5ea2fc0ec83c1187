//go:build unix

package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/mbrb-p2p/go-mbrb/internal/base/localaddr"
	"github.com/mbrb-p2p/go-mbrb/internal/base/terminal"
	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// alone starts a swarm of one.
func alone(t *testing.T, name string, flags ...string) *person {
	t.Parallel()
	p := newSwarmByHand(t, name)[0]
	p.join(flags...)
	return p
}

func TestAnyBytesComeOutTheSame(t *testing.T) {
	p := alone(t, "me")
	for i, message := range []string{"", "\x00", "\xff\xfe\x00", "a final newline\n", "\ufeffa mark\r\n"} {
		p.ok(message, "broadcast")
		if got := p.ok("", "listen", "--raw", "--no-follow", "--from", fmt.Sprint(i+1)); got != message {
			t.Errorf("%q came out as %q", message, got)
		}
	}
	p.ok("not this", "broadcast", "")
	if got := p.ok("", "listen", "--json", "--no-follow"); !strings.Contains(got, `"base64":"//4A"}`) || !strings.HasSuffix(got, `"text":""}`+"\n") {
		t.Errorf("got %s", got)
	}
}

func TestLinesAreNeitherCutNorDropped(t *testing.T) {
	p := alone(t, "me")
	want := []string{"crlf", "", strings.Repeat("long ", 300_000), "no final newline"}
	acks := p.ok(strings.Join(want, "\r\n"), "broadcast", "--lines", "--json")
	var got []string
	var wantAcks string
	for _, e := range p.entries(0) {
		got, wantAcks = append(got, e.Text), wantAcks+fmt.Sprintf(`{"id":%q,"state":"delivered"}`+"\n", e.ID)
	}
	if !slices.Equal(got, want) || acks != wantAcks {
		t.Errorf("got %.40q, acknowledged as %s", got, acks)
	}
}

func TestABroadcastBeforeAnyPeerIsKeptThroughAKill(t *testing.T) {
	t.Parallel()
	people := newSwarmByHand(t, "alice", "bob")
	people[0].join()
	people[0].ok("", "broadcast", "--no-wait", "early")
	people[0].stop(syscall.SIGKILL)
	joinAll(people...)
	if log := people[1].entries(1); log[0].Text != "early" {
		t.Errorf("got %v", log)
	}
}

func TestAStalledReaderSlowsNobodyAndMissesNothing(t *testing.T) {
	p := alone(t, "me")
	p.ok("", "broadcast", "start")
	lines := numberedLines(20_000) // far more than the buffers on the way hold
	_, output := p.background(nil, "listen", "--from=1", "--count=20001", "--lines")
	reader := bufio.NewReader(output)
	if first, err := reader.ReadString('\n'); first != "start\n" {
		t.Fatalf("got %q, %v", first, err)
	}
	p.ok(lines, "broadcast", "--lines")
	if got, err := io.ReadAll(reader); err != nil || string(got) != lines {
		t.Errorf("read %d of %d bytes: %v", len(got), len(lines), err)
	}

	_, stalled := p.background(nil, "listen", "--from=1")
	if _, err := stalled.Read(make([]byte, 1)); err != nil {
		t.Fatal(err)
	}
	if status := p.stop(syscall.SIGINT); status != exitDone {
		t.Errorf("with a stalled reader, the node ended with status %d", status)
	}
}

func TestListenEndsQuietlyWhenItsPipeCloses(t *testing.T) {
	p := alone(t, "me")
	p.ok(numberedLines(5000), "broadcast", "--lines")
	starts := []string{"1"}
	if runtime.GOOS == "linux" { // it notices with nothing more to write
		starts = append(starts, "5000")
	}
	for _, from := range starts {
		listen, output := p.background(nil, "listen", "--from", from)
		if _, err := bufio.NewReader(output).ReadString('\n'); err != nil {
			t.Fatal(err)
		}
		if err := errors.Join(output.Close(), listen.Wait()); err != nil {
			t.Errorf("from %s: %v", from, err)
		}
	}
	p.fails(exitTimedOut, "timed out after 100ms with 0 of 2 messages", "listen", "--from=now", "--count=2", "--timeout=100ms")
}

func TestAReaderBehindRetentionIsToldOfTheGap(t *testing.T) {
	p := alone(t, "me", "--retain-bytes", "1")
	for _, message := range []string{"one", "two", "three"} {
		p.ok("", "broadcast", message)
	}
	const gap = "gap: this node no longer keeps positions 1 to 2\n"
	testenv.Wait(t, "pruning", func() bool { return strings.HasPrefix(p.ok("", "listen", "--from=1", "--no-follow"), "2  "+gap) })
	if got := p.run("", "listen", "--from=1", "--count=1", "--raw"); got != (outcome{"three", "mbrb: " + gap, exitDone}) {
		t.Errorf("got %+v", got)
	}
	p.fails(exitFailed, "no message at position 1", "proof", "1")
}

func TestEscapeCodesStayText(t *testing.T) {
	const codes = "\x1b[2J\u009b\u202e\a"
	p := alone(t, codes)
	p.ok("", "broadcast", codes+"\nforged line")
	proof := p.ok("", "proof", "1")
	for what, output := range map[string]string{
		"listen": p.ok("", "listen", "--no-follow"), "listen --json": p.ok("", "listen", "--no-follow", "--json"),
		"status": p.ok("", "status"), "status --json": p.ok("", "status", "--json"),
		"proof": proof, "verify": p.ok(proof, "verify", "--swarm", p.swarm, "-"),
		"an error": p.run("", "listen", "--sender", "x"+codes).stderr, "the log": p.logged(),
	} {
		if !strings.Contains(output, "[2J") || strings.Contains(output, "\nforged") ||
			strings.ContainsFunc(strings.ReplaceAll(output, "\n", ""), terminal.Unsafe) {
			t.Errorf("%s: %q", what, output)
		}
	}
}

func TestOneFlagGovernsEveryLogAndJSONStaysJSON(t *testing.T) {
	t.Parallel()
	people := newSwarmByHand(t, "loud", "quiet")
	loud, quiet := people[0], people[1]
	loud.join("--log-level", "debug", "--log-format", "json", "--listen", "/ip4/127.0.0.1/udp/0/quic-v1")
	quiet.join("--log-level", "error", "--peer", loud.addr())
	quiet.ok("", "broadcast", "hello")
	testenv.Wait(t, "lines from mbrb, libp2p and pubsub", func() bool {
		log := loud.logged()
		return strings.Contains(log, `"logger":"mbrb"`) && strings.Contains(log, `"logger":"swarm2"`) && strings.Contains(log, `"logger":"pubsub`)
	})
	if log := quiet.logged(); log != "" {
		t.Errorf("at level error: %s", log)
	}
	refusal := loud.run("", "join", "--log-format", "json").stderr
	loud.stop(syscall.SIGTERM)
	for line := range strings.Lines(loud.logged() + refusal) {
		if !json.Valid([]byte(line)) {
			t.Errorf("not JSON: %s", line)
		}
	}
}

func (p *person) getFromMetricsPort(path string) []byte {
	p.t.Helper()
	var url string
	testenv.Wait(p.t, "the address in the log", func() bool { url = regexp.MustCompile(`http://[\d.:]+`).FindString(p.logged()); return url != "" })
	response, err := http.Get(url + path)
	p.must(err)
	body, err := io.ReadAll(response.Body)
	p.must(errors.Join(err, response.Body.Close()))
	return body
}

func TestMetricsAreServedOnRequest(t *testing.T) {
	p := alone(t, "me", "--metrics", "127.0.0.1:0")
	p.ok("", "broadcast", "hello")
	for path, want := range map[string]string{"/health": "ok\n", "/metrics": "\nmbrb_delivered_messages_total 1\n"} {
		body := p.getFromMetricsPort(path)
		if !strings.Contains(string(body), want) {
			t.Errorf("%s: got %s", path, body)
		}
		// These are the checks of `promtool check metrics`.
		if problems, err := promlint.New(bytes.NewReader(body)).Lint(); path == "/metrics" && (len(problems) > 0 || err != nil) {
			t.Errorf("the metrics have %v, %v", problems, err)
		}
	}
}

func TestAHomeHasOneNodeEvenWhileItIsFrozen(t *testing.T) {
	p := alone(t, "me")
	p.signal(syscall.SIGSTOP)
	p.fails(exitFailed, fmt.Sprintf("a node is already running in %s (process %d)", p.home, p.node.Process.Pid), "join", p.swarm, "--listen", anyLoopbackPort)
	p.fails(exitTimedOut, "does not answer", "status", "--timeout", "100ms")
	if !testing.Short() {
		p.fails(exitTimedOut, "may have been kept: if so, `mbrb outbox`", "broadcast", "--timeout", "100ms", "hello")
	}
	p.signal(syscall.SIGCONT)
	p.ok("", "broadcast", "still here")

	p.stop(syscall.SIGKILL)
	for _, args := range [][]string{{"status"}, {"broadcast", "x"}, {"broadcast", "--lines"}, {"listen"}, {"invite"}, {"proof", "1"}, {"evidence"}} {
		p.fails(exitFailed, "no node is running", args...)
	}
}

func TestAPortInUseIsNamed(t *testing.T) {
	t.Parallel()
	p := newSwarmByHand(t, "me")[0]
	tcp, tcpErr := net.Listen("tcp", "127.0.0.1:0")
	udp, udpErr := net.ListenPacket("udp", "127.0.0.1:0")
	if err := errors.Join(tcpErr, udpErr); err != nil {
		t.Fatal(err)
	}
	defer tcp.Close()
	defer udp.Close()
	tcpPort, udpPort := fmt.Sprint(tcp.Addr().(*net.TCPAddr).Port), fmt.Sprint(udp.LocalAddr().(*net.UDPAddr).Port)
	p.fails(exitFailed, "TCP port "+tcpPort, "join", p.swarm, "--listen", "/ip4/127.0.0.1/tcp/"+tcpPort)
	p.fails(exitFailed, "UDP port "+udpPort, "join", p.swarm, "--listen", anyLoopbackPort, "--listen", "/ip4/127.0.0.1/udp/"+udpPort+"/quic-v1")
	p.fails(exitFailed, tcpPort+": bind: address already in use", "join", p.swarm, "--listen", anyLoopbackPort, "--metrics", tcp.Addr().String())
}

func TestAMessageOverTheLimitIsRefused(t *testing.T) {
	p := alone(t, "me")
	file := filepath.Join(t.TempDir(), "large")
	if err := os.WriteFile(file, make([]byte, p2p.MaxMessage+1), 0o600); err != nil {
		t.Fatal(err)
	}
	p.fails(exitBadInput, "limit of 16 MiB", "broadcast", "--file", file)
	p.fails(exitBadInput, "limit of 16 MiB", "broadcast", "--file", file, "--lines")
	if log := p.entries(0); len(log) != 0 {
		t.Errorf("%d parts of it were sent", len(log))
	}
}

func TestABareJoinKeepsTheLastFlagsAndPort(t *testing.T) {
	t.Parallel()
	p := newSwarmByHand(t, "me")[0]
	p.start("join", p.swarm, "--listen", fmt.Sprintf("/ip4/%s/tcp/0", localaddr.Unshared()), "--members-only", "--order", "arrival")
	addr := p.addr()
	p.stop(syscall.SIGTERM)
	p.start("join", "--order", "sender")
	if invitation := p.ok("", "invite", "--json"); !strings.Contains(invitation, `"members_only":true`) {
		t.Errorf("the node opened up: %s", invitation)
	}
	if status := p.ok("", "status", "--json"); !strings.Contains(status, `"order":"sender","addrs":["`+addr+`"]`) {
		t.Errorf("got %s, want the order sender and %s", status, addr)
	}
}
