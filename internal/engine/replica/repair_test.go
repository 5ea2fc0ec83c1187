package replica

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/catchup"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/orderedlog"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func TestLiarsThatReconnectDoNotStarveCatchUp(t *testing.T) {
	const slots = 20 * catchup.AnswerSlots
	for liarServes := range uint64(2) {
		g := newRig(t, modes.Full)
		g.pass(4*time.Second, func() {
			for _, peer := range []mbrb.Member{2, 3, 4} {
				if g.claims(peer, 0, slots); peer != 4 {
					g.Connected(peer)
				}
			}
			g.answerFetches(func(peer mbrb.Member) uint64 {
				return map[mbrb.Member]uint64{2: liarServes, 3: liarServes, 4: slots}[peer]
			})
		})
		expect(t, "slots caught up", len(g.logged), slots)
	}
}

func TestALiarsLongTimeoutDoesNotHoldUpARealRepair(t *testing.T) {
	g := newRig(t, modes.Full)
	lie := func() { g.claims(2, 0, 1000) }
	g.pass(3*time.Minute, lie)
	g.sent = nil
	g.pass(2*time.Second, lie, func() {
		g.claims(4, 0, 1)
		g.answerFetches(func(peer mbrb.Member) uint64 { return map[mbrb.Member]uint64{4: 1}[peer] })
	})
	expect(t, "slots repaired", len(g.logged), 1)
}

func TestAGapNeedsMoreThanTMembersAndNobodyWhoServesTheSlot(t *testing.T) {
	for _, c := range []struct {
		name    string
		pruned  []mbrb.Member
		archive uint64 // the slots that member 6, who claims all, really serves at a time
		want    string
	}{
		{"t liars", []mbrb.Member{2, 3}, 0, "[]"},
		{"t+1, and a false archive", []mbrb.Member{2, 3, 4}, 0, "[gap 1-2 slot 3]"},
		{"t+1, and a slow archive", []mbrb.Member{2, 3, 4}, 1, "[slot 1 slot 2 slot 3]"},
	} {
		g := newRig(t, modes.Full)
		g.Receive(5, g.certificate(3))
		g.pass(time.Minute, func() {
			for _, peer := range c.pruned {
				g.claims(peer, 2, 3)
			}
			g.claims(6, 0, 3)
			g.answerFetches(func(mbrb.Member) uint64 { return c.archive })
		})
		expect(t, c.name, g.describeLog(), c.want)
	}
}

func (g *rig) describeLog() string {
	var entries []string
	for _, e := range g.logged {
		if e.Gap() {
			entries = append(entries, fmt.Sprintf("gap %d-%d", e.First, e.Last))
		} else {
			entries = append(entries, fmt.Sprint("slot ", e.First))
		}
	}
	return fmt.Sprint(entries)
}

func TestAPeerThatKeepsAskingGetsABoundedShare(t *testing.T) {
	g := newRig(t, modes.Full)
	for seq := range uint64(catchup.AnswerSlots) {
		g.Receive(3, g.certificate(seq+1))
	}
	g.pass(time.Second/2, func() {
		for range 100 {
			g.Receive(2, wire.Frame{Fetch: &wire.Fetch{Sender: 1, Range: wire.Range{First: 1, Last: mbrb.MaxSeq}}})
		}
	})
	served := len(g.take(func(s memberSend) bool { return s.Frame.Repair && s.Bulk }))
	if most := memberRate/8/memberFrameCost + 2*catchup.AnswerSlots; served == 0 || served > most {
		t.Fatalf("served %d slots in half a second, where %d are allowed", served, most)
	}
}

func TestSlotsInAnyOrderAreLoggedOnceAndInOrderWithASmallSummary(t *testing.T) {
	const slots = 1000
	g := newRig(t, modes.Full)
	random := rand.New(rand.NewPCG(1, 2))
	for i, n := range random.Perm(2 * slots) {
		g.Receive(3, g.certificate(uint64(n%slots+1)))
		if g.runRound(); i%300 == 0 {
			g.start(Config{})
		}
		if ranges := len(g.log.SummarySince(0)[0].Ranges); ranges > wire.MaxRanges {
			t.Fatalf("the summary has %d ranges", ranges)
		}
	}
	expect(t, "entries", len(g.logged), slots)
	for i, e := range g.logged {
		expect(t, "seq", e.First, uint64(i+1))
	}
}

func TestASenderThatSkipsSeqsCannotFillTheDisk(t *testing.T) {
	g := newRig(t, modes.Full)
	g.start(Config{Retention: orderedlog.Retention{Bytes: 4 << 10}})
	var sizes []int
	for seq := uint64(2); seq <= 4000; seq += 2 {
		g.Receive(3, g.certificate(seq))
		if g.runRound(); seq == 400 || seq == 4000 {
			sizes = append(sizes, g.disk.Size())
		}
	}
	if sizes[1] > sizes[0]*11/10 {
		t.Fatalf("ten times the slots took the disk from %d to %d bytes", sizes[0], sizes[1])
	}
	g.start(Config{})
	g.logged = nil
	g.Receive(3, g.certificate(1))
	g.Receive(3, g.certificate(2))
	g.runRound()
	expect(t, "pruned and skipped slots delivered again", len(g.logged), 0)
}

func TestRetentionByAgeKeepsTheNewestSlot(t *testing.T) {
	g := newRig(t, modes.Full)
	g.start(Config{Retention: orderedlog.Retention{Age: 10 * time.Second}})
	for seq := range uint64(3) {
		g.Receive(3, g.certificate(seq+1))
		g.pass(4 * time.Second)
	}
	expect(t, "pruned after 12 s", g.log.SummarySince(0)[0].Floor, 1)
	g.pass(time.Minute)
	expect(t, "pruned in the end", g.log.SummarySince(0)[0].Floor, 2)
}

func TestSwitchingToArrivalOrderLogsWhatWasHeldBack(t *testing.T) {
	g := newRig(t, modes.Full)
	g.Receive(3, g.certificate(2))
	g.runRound()
	g.start(Config{Order: modes.ByArrival})
	g.start(Config{Order: modes.BySender})
	g.Receive(3, g.certificate(1))
	g.runRound()
	expect(t, "the log", g.describeLog(), "[slot 2 slot 1]")
}

func TestAGapDoesNotHideWhatIsKeptBelowIt(t *testing.T) {
	g := newRig(t, modes.Full)
	g.Receive(5, g.certificate(1))
	g.Receive(5, g.certificate(3))
	g.pass(10*time.Second, func() {
		for _, peer := range []mbrb.Member{2, 3, 4} {
			g.claims(peer, 2, 3)
		}
	})
	expect(t, "the log", g.describeLog(), "[slot 1 gap 2-2 slot 3]")
	expect(t, "the floor", g.log.SummarySince(0)[0].Floor, 0)
}

func TestASlotThatFewHoldIsSentBeforeItIsPruned(t *testing.T) {
	for acknowledged, want := range map[mbrb.Member]string{3: "[10→4 10→5 10→6]", 4: "[]"} {
		g := newRig(t, modes.Full)
		g.start(Config{Retention: orderedlog.Retention{Bytes: 1}})
		g.Receive(3, g.certificate(1))
		g.runRound()
		for peer := range acknowledged {
			g.claims(peer+1, 0, 1)
		}
		g.Receive(3, g.certificate(2))
		g.runRound()
		expect(t, "the floor", g.log.SummarySince(0)[0].Floor, 1)
		expect(t, "line 10", fmt.Sprint(g.lines()), want)
	}
}
