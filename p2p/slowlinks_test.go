package p2p_test

import (
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// The times here are virtual, so they do not depend on the machine.

const megabit = 1_000_000

func floor(size, bitsPerSecond int) time.Duration { return timing.Cost(size, bitsPerSecond/8) }

func (v *virtualSwarm) capUplinks(bitsPerSecond int) {
	for _, m := range v.machines {
		m.link.Uplink.BitsPerSecond = bitsPerSecond
	}
}

func (v *virtualSwarm) expectEverywhere(message string, nodes []*p2p.Node) {
	v.t.Helper()
	for _, node := range nodes {
		if v.texts(node, 1)[0] != message {
			v.t.Fatal("a node delivered other bytes")
		}
	}
}

func TestALargeMessageCostsEachMemberAboutOneAndAHalfCopies(t *testing.T) {
	const size, rate = 1 << 20, 10 * megabit
	for _, lie := range []byzantine.Strategy{"", byzantine.Corrupt, byzantine.Withhold, byzantine.Trickle} {
		inVirtualTime(t, 7, 2, func(t *testing.T, v *virtualSwarm) {
			v.capUplinks(rate)
			for i := 5; i < 7 && lie != ""; i++ {
				v.hooks[i].Machine = func(c replica.Config) (replica.Machine, error) {
					return byzantine.New(lie, byzantine.Config{Config: c})
				}
			}
			v.startAll()
			time.Sleep(time.Second)
			message := noise(1, size)
			v.within(floor(size, rate)*5/2, "a message among liars that "+string(lie), func() {
				v.broadcast(0, message)
				v.expectEverywhere(message, v.nodes[:5])
			})
			time.Sleep(20 * time.Second)
			bad := uint64(0)
			for i, node := range v.nodes[:5] {
				c, copies := node.Status().Counters, float64(v.machines[i].uploaded.Load())/size
				if bad += c.BadShards; copies > 2 || c.Backstop+c.LostCopies+c.Fetches > 0 {
					t.Errorf("%q: member %d uploaded %.2f copies, with %+v", lie, i, copies, c)
				}
			}
			if (bad > 0) != (lie == byzantine.Corrupt) {
				t.Errorf("%q: %d bad shards", lie, bad)
			}
		})
	}
}

func TestAVoteOvertakesAnUpload(t *testing.T) {
	inVirtualTime(t, 4, 1, func(t *testing.T, v *virtualSwarm) {
		v.capUplinks(5 * megabit)
		v.start(0, 1, 2)
		v.awaitMesh()
		time.Sleep(2 * time.Second)
		_, err := v.nodes[0].Submit(v.ctx, []byte(noise(1, 3<<20)))
		must(t, err)
		for range 6 {
			time.Sleep(300 * time.Millisecond)
			v.within(500*time.Millisecond, "a small message", func() { v.broadcast(1, "hi") })
		}
		transfers := v.nodes[0].Status().Transfers
		if len(transfers) != 1 || !transfers[0].Outgoing || transfers[0].Bytes == 0 || transfers[0].Bytes >= transfers[0].Size {
			t.Errorf("the upload is not under way: %+v", transfers)
		}
	})
}

func TestASlowReceiverGetsOneCopyAndKeepsItsLinks(t *testing.T) {
	testenv.NeedLong(t)
	const size = 4 << 20
	for _, role := range []string{"member", "observer"} {
		inVirtualTime(t, 7, 2, func(t *testing.T, v *virtualSwarm) {
			slow := 6
			if role == "observer" {
				slow = v.addStranger()
				v.attach(slow)
			}
			v.machines[slow].link.Downlink.BitsPerSecond = megabit
			for i := range v.nodes {
				v.start(i)
			}
			time.Sleep(10 * time.Second)
			message := noise(1, size)
			v.within(floor(size, megabit)*3/2, "the message to the "+role, func() {
				v.broadcast(0, message)
				v.expectEverywhere(message, v.nodes)
			})
			time.Sleep(30 * time.Second)
			for i, node := range v.nodes {
				if c := node.Status().Counters; c.Backstop+c.LostCopies > 0 {
					t.Errorf("beside a slow %s, node %d has %+v", role, i, c)
				}
			}
		})
	}
}
