package upgrade_test

import (
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
)

func TestALostKeyIsReplacedInAReleasedSwarmWhileLinesFlow(t *testing.T) {
	replaceALostKey(t, 4, 3)
}

// The stores have pruned slots that their seals would report, and kept no note of them.
func TestAReleasedSwarmThatHasPrunedChangesItsMembers(t *testing.T) {
	released, current := binaries(t)
	members, _ := startSwarm(released, "ed25519", "ed25519", "ed25519", "ed25519")
	for _, member := range members {
		member.stop(syscall.SIGTERM)
		member.join("--retain-bytes", "1KiB")
	}
	// So little is kept that a member which has only just restarted would miss the first ones for good.
	for range 10 {
		id := members[0].run("broadcast", "old")
		for _, member := range members {
			testenv.Wait(t, member.String()+" to have "+id, func() bool {
				return slices.ContainsFunc(member.deliveries(), func(d delivery) bool { return d.ID == id })
			})
		}
	}
	for _, member := range members {
		testenv.Wait(t, member.String()+" to prune", func() bool {
			log := member.deliveries()
			return len(log) > 0 && len(log) < 10 && log[len(log)-1].Pos == 10
		})
		member.stop(syscall.SIGTERM)
		member.upgrade(current)
	}
	for _, d := range []string{"1", "0"} {
		approve(members, members[0].run("members", "set", "-t", "0", "-d", d))
		members[0].run("broadcast", "new")
	}
	if id := members[0].run("broadcast", "last"); !strings.HasSuffix(id, "/13/0") {
		t.Errorf("the last message is %s, want seq 13", id)
	}
}

func TestAReleasedMemberIsNamedBeforeAChangeLeavesItBehind(t *testing.T) {
	released, current := binaries(t)
	members, _ := startSwarm(released, "ed25519", "ed25519", "ed25519", "ed25519")
	for _, member := range members[1:] {
		member.stop(syscall.SIGTERM)
		member.upgrade(current)
		member.awaitReachable(4)
	}
	proposal := parse[struct {
		ID         string
		LeftBehind []struct{ Name string } `json:"left_behind"`
	}](t, members[1].run("members", "set", "-t", "0", "--json"))
	if len(proposal.LeftBehind) != 1 || proposal.LeftBehind[0].Name != "member0" {
		t.Errorf("the proposal would leave behind %v, want member0", proposal.LeftBehind)
	}
	members[0].run("broadcast", "an open proposal changes nothing")

	approve(members[1:], proposal.ID)
	members[1].run("broadcast", "without it")
	members[0].stop(syscall.SIGTERM)
	members[0].upgrade(current)
	members[1].stop(syscall.SIGTERM)
	members[0].run("broadcast", "it votes again")
}

// BenchmarkPauseOfAReplacement reports the longest time between two deliveries of any sender on any
// member that stays, from before the proposal until the new key has broadcast.
func BenchmarkPauseOfAReplacement(b *testing.B) {
	var longest time.Duration
	for b.Loop() {
		longest = max(longest, replaceALostKey(b, 16, 3))
	}
	b.ReportMetric(float64(longest.Milliseconds()), "ms-pause")
}

// approve waits for the roster on the last of the members.
func approve(members []*node, id string) {
	for _, member := range members {
		member.run("members", "approve", id)
	}
	members[len(members)-1].run("members", "approve", id, "--wait")
}

// replaceALostKey returns the longest pause in a sender's deliveries.
func replaceALostKey(t testing.TB, n, sending int) (pause time.Duration) {
	released, current := binaries(t)
	members, _ := startSwarm(released, slices.Repeat([]string{"ed25519"}, n)...)
	var senders []*sender
	for _, member := range members[:sending] {
		senders = append(senders, &sender{node: member})
	}
	ticket := members[0].run("invite")
	startSending(senders)
	awaitProgress(senders)
	for _, s := range senders {
		s.finish()
	}
	lost, members := members[n-1], members[:n-1]
	lost.stop(syscall.SIGKILL)
	for _, member := range members {
		member.stop(syscall.SIGTERM)
		member.upgrade(current)
	}
	heir := newNode(current, "heir")
	heir.join(ticket)
	for _, member := range members {
		member.awaitReachable(n - 1)
	}

	startSending(senders)
	awaitProgress(senders)
	began := time.Now()
	approve(members, members[0].run("members", "replace", lost.name, heir.run("id")))
	testenv.Wait(t, "the heir to be a member", func() bool { return heir.command("broadcast", "mine").Run() == nil })
	awaitProgress(senders)

	finalLogs(senders)
	for _, member := range append(members, heir) {
		var log []delivery
		testenv.Wait(t, member.String()+" to have every line", func() bool {
			log = member.deliveries()
			return !slices.ContainsFunc(senders, func(s *sender) bool { return len(sentBy(s, log)) < s.written })
		})
		for _, s := range senders {
			if checkExactlyOnce(&sender{node: member}, s, sentBy(s, log)); member != heir {
				pause = max(pause, longestPause(t, log, s.name, began))
			}
		}
	}
	for _, member := range append(members, heir) {
		member.stop(syscall.SIGTERM)
	}
	return pause
}

func longestPause(t testing.TB, log []delivery, sender string, since time.Time) (longest time.Duration) {
	for _, d := range log {
		at, err := time.Parse(time.RFC3339Nano, d.Time)
		if must(t, err); d.Name == sender && at.After(since) {
			longest, since = max(longest, at.Sub(since)), at
		}
	}
	return longest
}
