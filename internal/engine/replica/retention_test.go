package replica

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/orderedlog"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// readTime outlasts the time for which a logged slot is spared.
const readTime = 1100 * time.Millisecond

func keeping(bytes uint64) Config { return Config{Retention: orderedlog.Retention{Bytes: bytes}} }

func TestASenderThatSkipsSeqsCannotFillTheDisk(t *testing.T) {
	for _, order := range []modes.Order{modes.BySender, modes.ByArrival} {
		g := newRig(t, modes.Full)
		g.start(Config{Order: order, Retention: orderedlog.Retention{Bytes: 4 << 10}})
		var sizes []int
		for seq := uint64(2); seq <= 4000; seq += 2 {
			g.Receive(3, g.certificate(seq))
			if g.runRound(); seq%200 == 0 {
				g.pass(readTime)
			}
			if seq == 400 || seq == 4000 {
				sizes = append(sizes, g.disk.Size())
			}
		}
		if sizes[1] > sizes[0]*11/10 {
			t.Fatalf("in %s order, ten times the slots took the disk from %d to %d bytes", order, sizes[0], sizes[1])
		}
		g.start(Config{Order: order})
		g.logged = nil
		g.Receive(3, g.certificate(1))
		g.Receive(3, g.certificate(2))
		g.runRound()
		expect(t, "the log in "+string(order)+" order", g.describeLog(), map[modes.Order]string{modes.BySender: "[slot 1 slot 2]", modes.ByArrival: "[]"}[order])
	}
}

func TestAFullRetentionMakesNoGapWhilePeersHaveTheSlot(t *testing.T) {
	for _, order := range []modes.Order{modes.BySender, modes.ByArrival} {
		g := newRig(t, modes.Full)
		g.start(Config{Order: order, Retention: orderedlog.Retention{Bytes: 1000}})
		for seq := uint64(2); seq <= 20; seq++ {
			g.Receive(3, g.certificate(seq))
			g.pass(readTime / 4)
		}
		g.pass(readTime)
		if kept := g.Status().Members[1].Bytes; kept > 1000 {
			t.Errorf("in %s order it keeps %d bytes", order, kept)
		}
		g.pass(5*time.Second, func() {
			g.claims(4, 0, 20)
			g.answerFetches(func(mbrb.Member) uint64 { return 20 })
		})
		expect(t, "slots, and nothing else, in "+string(order)+" order", fmt.Sprint(strings.Count(g.describeLog(), "slot"), len(g.logged)), "20 20")
	}
}

func TestWhatRetentionWouldDropAgainIsNotFetched(t *testing.T) {
	g := newRig(t, modes.Full)
	g.start(keeping(1000))
	g.pass(time.Minute, func() {
		g.hear(wire.Have{Sender: 1, Ranges: []wire.Range{{First: 2, Last: 20}}}, 4)
		g.answerFetches(func(mbrb.Member) uint64 { return 20 })
	})
	expect(t, "fetches", g.Status().Fetches, 1)
}

func TestASlotThatWasDroppedIsNeverSignedAgain(t *testing.T) {
	for _, restart := range []bool{false, true} {
		g := newRig(t, modes.Full)
		g.start(keeping(1))
		g.Receive(3, g.certificate(2))
		g.Receive(3, g.certificate(3))
		if g.runRound(); restart {
			g.start(Config{})
		}
		expect(t, "seq 3 is settled", g.log.Settled(mbrb.Slot{Sender: 1, Seq: 3}), false)
		rival := g.bundleOf(mbrb.Slot{Sender: 1, Seq: 3}, "other", 1)
		g.Receive(1, wire.Frame{Bundle: rival})
		g.runRound()
		expect(t, "signatures on another value", g.signatures(rival.Statement), 0)
		g.Receive(3, g.certificate(1))
		g.Receive(1, wire.Frame{Bundle: g.bundle(3, 1)})
		g.runRound()
		expect(t, "the log, once the value is back", g.describeLog(), "[slot 1 slot 2 slot 3]")
	}
}

func TestASenderWaitsRatherThanLoseItsOwnSlot(t *testing.T) {
	for _, order := range []modes.Order{modes.BySender, modes.ByArrival} {
		g := newRig(t, modes.Full)
		g.start(Config{Order: order, Retention: orderedlog.Retention{Bytes: 1000}})
		everyoneHasAll := func() { g.hear(wire.Have{Prefix: g.log.Sender(0).Prefix}, 1, 2, 3, 4) }
		g.submit("first")
		for i := range 12 {
			g.submit(fmt.Sprint(i))
			g.pass(readTime/4, everyoneHasAll)
			g.certifyOwn(g.placed[len(g.placed)-1])
			g.runRound()
		}
		expect(t, "slots that it has broadcast", len(g.placed), 4)
		for i := 0; i < len(g.placed); i++ {
			g.certifyOwn(g.placed[i])
			g.pass(readTime, everyoneHasAll)
		}
		expect(t, "messages and gaps", fmt.Sprint(g.round.Store.Head().Messages, g.Status().Gaps), "13 0")
	}
}

func TestASenderKeepsItsSlotUntilAQuorumHasIt(t *testing.T) {
	g := newRig(t, modes.Full)
	g.start(keeping(1))
	for i := range 2 {
		g.submit("own")
		g.certifyOwn(g.placed[i])
		g.runRound()
	}
	g.pass(time.Minute, func() { g.hear(wire.Have{Prefix: 2}, 1, 2, 3) })
	expect(t, "the floor while four have it", g.log.Sender(0).Floor, 0)
	g.pass(time.Second, func() { g.hear(wire.Have{Prefix: 2}, 4) })
	expect(t, "the floor once five do", g.log.Sender(0).Floor, 1)
}

func TestAReaderHasAMomentToSeeASlotUnlessTooMuchIsSpared(t *testing.T) {
	g := newRig(t, modes.Full)
	g.start(keeping(1))
	for seq := range uint64(8) {
		g.Receive(3, g.flood(seq+1, 2, 3, 4, 5, 6))
		g.runRound()
	}
	expect(t, "the floor after 24 MiB", g.log.Sender(2).Floor, 3)
	g.pass(readTime)
	expect(t, "the floor a moment later", g.log.Sender(2).Floor, 7)
}

func TestRetentionByAgeKeepsTheNewestSlot(t *testing.T) {
	g := newRig(t, modes.Full)
	g.start(Config{Retention: orderedlog.Retention{Age: 10 * time.Second}})
	for seq := range uint64(3) {
		g.Receive(3, g.certificate(seq+1))
		g.pass(4 * time.Second)
	}
	expect(t, "pruned after 12 s", g.log.Sender(1).Floor, 1)
	g.pass(time.Minute)
	expect(t, "pruned in the end", g.log.Sender(1).Floor, 2)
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

func TestManyWaitingSlotsAreLoggedInBoundedSteps(t *testing.T) {
	const slots = 3000
	for _, order := range []modes.Order{modes.BySender, modes.ByArrival} {
		g := newRig(t, modes.Full)
		for seq := uint64(2); seq <= slots; seq++ {
			g.Receive(3, g.certificate(seq))
			g.runRound()
		}
		g.startUnanswered(Config{Order: order})
		g.Receive(3, g.certificate(1))
		before, most := 0, 0
		g.pass(time.Second, func() { before, most = len(g.logged), max(most, len(g.logged)-before) })
		if len(g.logged) != slots || most > 513 {
			t.Errorf("in %s order it logged %d slots, and up to %d in one round", order, len(g.logged), most)
		}
	}
}

func TestASlotThatFewHoldIsSentBeforeItIsPruned(t *testing.T) {
	for acknowledged, want := range map[mbrb.Member]string{3: "[10→4 10→5 10→6]", 4: "[]"} {
		g := newRig(t, modes.Full)
		c := keeping(1)
		c.Limits = engine.DefaultLimits()
		c.Limits.SpareBytes = 0
		g.start(c)
		g.Receive(3, g.certificate(1))
		// The peers keep making progress, so the backstop itself holds off.
		news := uint64(0)
		g.pass(readTime, func() {
			news++
			g.hear(wire.Have{Sender: 4, Floor: news, Prefix: news}, 1, 2, 3, 4, 5, 6)
		})
		for peer := range acknowledged {
			g.claims(peer+1, 0, 1)
		}
		g.Receive(3, g.certificate(2))
		g.runRound()
		expect(t, "the floor", g.log.Sender(1).Floor, 1)
		expect(t, "line 10", fmt.Sprint(g.lines()), want)
	}
}

func TestAPrunedSlotsSignaturesAreStillServedAndAskedFor(t *testing.T) {
	g := newRig(t, modes.Full)
	g.start(keeping(1))
	g.Receive(3, g.certificate(1))
	g.Receive(3, g.certificate(2))
	g.pass(readTime)
	g.Receive(1, wire.Frame{Fetch: &wire.Fetch{Sender: 1, Range: wire.Range{First: 1, Last: 1}}})
	g.runRound()
	remnant := g.take(func(s memberSend) bool { return s.Frame.Repair })[0].Frame
	expect(t, "the answer's value and signatures", fmt.Sprint(remnant.Bundle.Whole(), len(remnant.Bundle.Signatures)), "false 5")

	g = newRig(t, modes.Full)
	g.Receive(1, wire.Frame{Bundle: g.bundle(1, 1)})
	g.pass(time.Second, func() {
		g.hear(wire.Have{Sender: 1, Floor: 1, Prefix: 1}, 2)
		for range g.fetchesAndPolls() {
			g.Receive(2, remnant)
		}
	})
	expect(t, "the log of a member that had the value", g.describeLog(), "[slot 1]")
}

func TestTheValuesOfUnfinishedSlotsAreBoundedAndCounted(t *testing.T) {
	g := newRig(t, modes.Full)
	for seq := range uint64(20) {
		g.Receive(2, g.flood(seq+1, 2))
		g.runRound()
	}
	for range 2 {
		if kept := g.Status().Members[2].PendingBytes; kept > 32<<20 || kept < 30<<20 || g.disk.Size() > 32<<20 {
			t.Fatalf("it counts %d bytes, and has %d on disk", kept, g.disk.Size())
		}
		g.start(Config{})
	}
	rival := g.bundleOf(mbrb.Slot{Sender: 2, Seq: 1}, "other", 2)
	g.Receive(2, wire.Frame{Bundle: rival})
	g.runRound()
	expect(t, "signatures on another value", g.signatures(rival.Statement), 0)

	g.Receive(4, g.flood(1, 2, 3, 4, 5))
	g.Receive(3, wire.Frame{Bundle: bare(g.flood(2, 2, 3, 4, 5).Bundle)})
	g.pass(time.Second, func() { g.hear(wire.Have{Sender: 2}, 3) })
	expect(t, "the log", g.describeLog(), "[slot 1]")
	fetch := g.fetches()[0].Frame.Fetch
	expect(t, "the value that it asks for", fetch.First, 2)
	g.Receive(3, g.flood(2, 2))
	g.runRound()
	expect(t, "the log once that has come", g.describeLog(), "[slot 1 slot 2]")
}

// They may be the only copies.
func TestTheValuesOfOwnUnfinishedSlotsAreNeverDropped(t *testing.T) {
	g, limits := newRig(t, modes.Full), engine.DefaultLimits()
	limits.PendingBytes = 1
	g.start(Config{Limits: limits})
	g.submit("a", "b")
	expect(t, "the outbox", g.describeOutbox(), "[a] pending 1, [b] pending 2")
}

func TestALateSlotIsKeptAsLongAsTheOthersLoggedWithIt(t *testing.T) {
	g := newRig(t, modes.Full)
	g.start(keeping(8 << 10))
	deliver := func(first, last uint64) {
		for seq := first; seq <= last; seq++ {
			g.Receive(3, g.certificate(seq))
			g.pass(time.Second)
		}
	}
	kept := func(seq uint64) bool {
		_, found := g.round.Store.Certificate(mbrb.Slot{Sender: 1, Seq: seq})
		return found
	}
	g.split(1)
	deliver(2, 59)
	deliver(1, 1)
	for seq := uint64(60); seq < 120; seq++ {
		deliver(seq, seq)
		if late := kept(1); late != kept(59) && late != kept(60) {
			t.Fatalf("after seq %d, the late slot is kept: %v, unlike those before and after it", seq, late)
		}
	}
	expect(t, "kept in the end", kept(1), false)
}

func TestALateSlotDoesNotOutliveTheHighest(t *testing.T) {
	g := newRig(t, modes.Full)
	g.start(keeping(1))
	g.split(1)
	g.Receive(3, g.certificate(2))
	g.pass(5 * time.Second)
	g.Receive(3, g.certificate(1))
	g.pass(5 * time.Second)
	c, _ := g.round.Store.NextCertificate(1, 1)
	expect(t, "the slot that stays", c.Seq, 2)
}

// If only this member had it, pruning it would leave the others with neither the slot nor
// the t+1 witnesses of a gap.
func TestASlotIsSparedWhileTooManyMembersSayThatTheyLackIt(t *testing.T) {
	g := newRig(t, modes.Full)
	g.start(keeping(1))
	g.Receive(3, g.certificate(1))
	g.Receive(3, g.certificate(2))
	g.pass(10*time.Second, func() { g.hear(wire.Have{Sender: 1}, 2, 3, 4) })
	expect(t, "the floor while three of seven lack it", g.log.Sender(1).Floor, 0)
	passed := wire.Have{Sender: 1, Prefix: 2, Holes: []wire.Hole{{Range: wire.Range{First: 1, Last: 1}, Cause: wire.Split}}}
	g.pass(10*time.Second, func() { g.hear(passed, 2, 3, 4) })
	expect(t, "the floor while they have passed over it", g.log.Sender(1).Floor, 0)
	g.pass(2*time.Second, func() { g.hear(wire.Have{Sender: 1, Prefix: 2}, 2) })
	expect(t, "the floor once two do", g.log.Sender(1).Floor, 1)
}
