package upgrade_test

import (
	"fmt"
	"slices"
	"syscall"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
)

// Four members all broadcast, and are upgraded one by one. The quorum is three,
// so while one is down every message needs the vote of each other member,
// whichever binary it runs.
func TestARollingUpgradeLosesNothing(t *testing.T) {
	released, current := binaries(t)
	// The keys are alike, since a quorum would outrun a member that signs more slowly.
	nodes, _ := startSwarm(released, "ed25519", "ed25519", "ed25519", "ed25519")
	var members []*sender
	for _, n := range nodes {
		members = append(members, &sender{node: n})
	}
	startSending(members)

	// Stores are left by both a clean stop and a kill, with and without unsent messages.
	var earlierLogs [][]delivery
	for i, step := range []struct {
		signal syscall.Signal
		unsent bool
	}{{syscall.SIGTERM, true}, {syscall.SIGKILL, false}, {syscall.SIGTERM, false}, {syscall.SIGKILL, true}} {
		member, others := members[i], slices.Delete(slices.Clone(members), i, i+1)
		awaitProgress(members)
		earlierLogs = append(earlierLogs, member.deliveries())
		if step.unsent {
			upgradeWithUnsentMessages(member, others, step.signal, current)
		} else {
			upgradeUnderLoad(member, others, step.signal, current)
		}
	}
	awaitProgress(members)

	logs := finalLogs(members)
	for i, member := range members {
		// Repair would refill a store that was lost, but at other times and positions.
		if earlier := earlierLogs[i]; len(logs[i]) < len(earlier) || !slices.Equal(logs[i][:len(earlier)], earlier) {
			t.Errorf("the log of %s does not begin with the %d messages that it had before the upgrade", member, len(earlier))
		}
		for _, from := range members {
			got := sentBy(from, logs[i])
			checkExactlyOnce(member, from, got)
			if !slices.Equal(got, sentBy(from, logs[0])) {
				t.Errorf("%s and %s differ on the messages of %s", member, members[0], from.name)
			}
		}
		t.Logf("%s wrote %d messages; acknowledged as delivered: %d, pending: %d, queued: %d", member.name, member.written,
			member.acknowledged("delivered"), member.acknowledged("pending"), member.acknowledged("queued"))
	}
}

func startSending(members []*sender) {
	for _, member := range members {
		member.start()
	}
}

func awaitProgress(members []*sender) {
	for _, member := range members {
		member.await(10*burst, "delivered")
	}
}

// upgradeUnderLoad stops the member in the middle of its broadcasts. The others
// go on, so it has to catch up afterwards.
func upgradeUnderLoad(member *sender, others []*sender, signal syscall.Signal, to binary) {
	member.stop(signal)
	member.finish()
	awaitProgress(others)
	member.upgrade(to)
	member.start()
}

// upgradeWithUnsentMessages takes the other members away first, and fills the
// member's window of slots. Its store is then the only copy of some messages
// that have a slot, and of some that wait for one.
func upgradeWithUnsentMessages(member *sender, others []*sender, signal syscall.Signal, to binary) {
	member.finish()
	for _, other := range others {
		other.stop(signal)
		other.finish()
	}
	member.start("--no-wait")
	member.await(3*burst, "queued")
	member.finish()
	if member.acknowledged("pending") == 0 {
		member.t.Fatalf("%s gave none of its unsent messages a slot, so the test misses that case", member)
	}
	member.stop(signal)
	member.upgrade(to)
	for _, other := range others {
		other.join()
	}
	startSending(append(others, member))
}

// finalLogs ends the load with one more message from each member, and returns
// each member's log once it has all of those.
func finalLogs(members []*sender) (logs [][]delivery) {
	var lastIDs []string
	for _, member := range members {
		member.finish()
		member.written++
		id := member.run("broadcast", "--timeout", testenv.Patience.String(), message(member.name, member.written))
		member.acks, lastIDs = append(member.acks, ack{id, "delivered", member.written}), append(lastIDs, id)
	}
	for _, member := range members {
		var log []delivery
		// A proof is no sign of this: a message has one while it is held back for earlier ones.
		testenv.Wait(member.t, fmt.Sprint(member, " to log ", lastIDs), func() bool {
			log = member.deliveries()
			return !slices.ContainsFunc(lastIDs, func(id string) bool {
				return !slices.ContainsFunc(log, func(d delivery) bool { return d.ID == id })
			})
		})
		for _, id := range lastIDs {
			member.run("proof", id)
		}
		logs = append(logs, log)
	}
	return logs
}

// numbered is what all members must agree on about a message.
type numbered struct {
	number int
	id     string
}

func sentBy(from *sender, log []delivery) (messages []numbered) {
	for _, d := range log {
		if d.Name != from.name {
			continue
		}
		var number int
		if _, err := fmt.Sscanf(d.Text, from.name+" %d", &number); err != nil || d.Text != message(from.name, number) || number > from.written {
			from.t.Fatalf("%s never sent %+v", from.name, d)
		}
		messages = append(messages, numbered{number, d.ID})
	}
	return messages
}

// checkExactlyOnce lets a message be missing only if its sender stopped before
// acknowledging it.
func checkExactlyOnce(member, from *sender, got []numbered) {
	ids, previous := map[int]string{}, 0
	for _, m := range got {
		if m.number <= previous {
			member.t.Errorf("%s logged message %d of %s after message %d", member, m.number, from.name, previous)
			return
		}
		ids[m.number], previous = m.id, m.number
	}
	for _, a := range from.acks {
		switch id, logged := ids[a.number]; {
		case !logged:
			member.t.Errorf("%s lacks message %d of %s, which was acknowledged as %s", member, a.number, from.name, a.State)
			return
		case a.ID != "" && id != a.ID:
			member.t.Errorf("%s logged message %d of %s as %s, but it was acknowledged as %s", member, a.number, from.name, id, a.ID)
			return
		}
	}
}
