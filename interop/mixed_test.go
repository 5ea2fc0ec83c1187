//go:build unix

package interop

import (
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/interop/internal/release"
)

// A member is a node that can be stopped and started again.
type member struct {
	node
	process *exec.Cmd // nil while it is stopped
}

// mixedSwarm has four current members, two released ones and the client. With t=1 its
// quorum is five, so it goes on without the client and one more.
type mixedSwarm struct {
	*testing.T
	file              string
	current, released []*member
	js                client
	jsID              string

	random *rand.ChaCha8
	log    []event // one value is sent at a time, so every member logs this
}

func TestLargeValuesCrossAMixedSwarm(t *testing.T) {
	testenv.NeedLong(t)
	needNode(t)
	s := startMixedSwarm(t)

	// A node codes only until it has measured its links as fast, so this value goes first.
	s.broadcastCoded(3 << 20)
	s.awaitLastEverywhere()
	if s.current[0].status().Counters.CodedBytes == 0 {
		t.Error("the first value was not coded, so the test misses shards")
	}
	s.broadcast(s.released[0], 2<<20+1)
	s.awaitLastEverywhere()

	text := s.text(2<<20 + 2)
	s.js.tell(order{Broadcast: []string{text}})
	s.log = append(s.log, event{ID: s.jsID + "/1/0", Text: text})
	s.awaitLastEverywhere()

	s.broadcast(s.current[1], 16<<20)
	s.awaitLastEverywhere()

	// The client keeps its BUNDLEs for a member that is away, which would spare it the catch-up.
	s.js.leave()
	s.checkCatchUp(s.current)
	s.checkCatchUp(s.released)
}

func startMixedSwarm(t *testing.T) *mixedSwarm {
	released, current := release.Binary(t, ".."), testenv.Binary(t)
	s := &mixedSwarm{T: t, js: startClient(t), random: rand.NewChaCha8([32]byte{1})}
	s.jsID = s.js.next("id").ID

	dir := shortTempDir(t)
	create := []string{"swarm", "new", "mixed", "-t", "1", "-d", "1", s.jsID}
	add := func(version, binary string, count int) (members []*member) {
		for i := range count {
			name := fmt.Sprint(version, i)
			m := &member{node: node{t, binary, filepath.Join(dir, name)}}
			m.run("init")
			members, create = append(members, m), append(create, name+"="+m.run("id"))
		}
		return members
	}
	s.current, s.released = add("current", current, 4), add("released", released, 2)
	s.file = s.released[0].save("mixed.toml", s.released[0].run(create...))

	members := slices.Concat(s.current, s.released)
	s.start(members...)
	s.js.tell(order{Swarm: s.file, Peers: s.addresses()})
	for range members {
		s.js.next("up")
	}
	s.awaitLinks(len(members))
	return s
}

// checkCatchUp has the first member of a version miss a value, and come back when only
// the other version runs.
func (s *mixedSwarm) checkCatchUp(version []*member) {
	late, others := version[0], version[1:]
	s.stop(late)
	s.broadcast(others[0], 3<<20+3)
	s.awaitLast(s.running()...)
	s.stop(others...)
	s.start(late)
	s.awaitLast(late)

	s.start(others...)
	s.awaitLinks(len(s.running()) - 1)
}

func (s *mixedSwarm) running() []*member {
	return slices.DeleteFunc(slices.Concat(s.current, s.released), func(m *member) bool { return m.process == nil })
}

func (s *mixedSwarm) addresses() (addresses []string) {
	for _, m := range s.running() {
		addresses = append(addresses, m.status().Addrs[0])
	}
	return addresses
}

func (s *mixedSwarm) start(members ...*member) {
	for _, m := range members {
		m.process = m.join(s.file, "full", s.addresses())
	}
}

func (s *mixedSwarm) stop(members ...*member) {
	for _, m := range members {
		s.signal(syscall.SIGTERM, m)
		if err := m.process.Wait(); err != nil {
			s.Fatalf("%s: %v", m.home, err)
		}
		m.process = nil
	}
}

func (s *mixedSwarm) awaitLinks(count int) {
	for _, m := range s.running() {
		testenv.Wait(s, fmt.Sprintf("%d links of %s", count, m.home), func() bool { return m.status().connected() == count })
	}
}

// text is random, so that a misplaced piece shows, and printable, as the client needs.
func (s *mixedSwarm) text(size int) string {
	data := make([]byte, size)
	_, _ = s.random.Read(data) // it never fails
	return base64.StdEncoding.EncodeToString(data)[:size]
}

func (s *mixedSwarm) broadcast(from *member, size int) {
	text := s.text(size)
	id := from.run("broadcast", "--timeout", testenv.Patience.String(), "--file", from.save("message", text))
	s.log = append(s.log, event{ID: id, Text: text})
}

// broadcastCoded has the first current member send a value as shards. On loopback it first tries
// plain pieces for 100 ms, in which a fast machine sends everything. So the members that take
// pieces are frozen until that trial is over, and the links then measure as slow.
func (s *mixedSwarm) broadcastCoded(size int) {
	const pastTrial = 200 * time.Millisecond
	from, relays, text := s.current[0], s.current[1:], s.text(size)
	s.signal(syscall.SIGSTOP, relays...)
	var id strings.Builder
	sending := from.command("broadcast", "--timeout", testenv.Patience.String(), "--file", from.save("message", text))
	sending.Stdout = &id
	background(s.T, sending)
	testenv.Wait(s, "the value to start leaving", func() bool { return len(from.status().Transfers) > 0 })
	time.Sleep(pastTrial)
	s.signal(syscall.SIGCONT, relays...)
	if err := sending.Wait(); err != nil {
		s.Fatal(err)
	}
	s.log = append(s.log, event{ID: strings.TrimSpace(id.String()), Text: text})
}

func (s *mixedSwarm) signal(signal syscall.Signal, members ...*member) {
	for _, m := range members {
		if err := m.process.Process.Signal(signal); err != nil {
			s.Fatal(err)
		}
	}
}

// awaitLastEverywhere begins with the client, which stands still until its output is read.
func (s *mixedSwarm) awaitLastEverywhere() {
	s.Helper()
	expect(s.T, "the client", s.js.next("delivery"), s.log[len(s.log)-1])
	s.awaitLast(s.running()...)
}

// awaitLast checks that members deliver the newest value.
func (s *mixedSwarm) awaitLast(members ...*member) {
	s.Helper()
	for _, m := range members {
		expect(s.T, m.home, m.delivery(len(s.log)), s.log[len(s.log)-1])
	}
}
