package replica

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/outbox"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func TestABatchStaysWithinItsSizeAndItsCount(t *testing.T) {
	for _, c := range []struct {
		sizes []int
		want  string
	}{
		{[]int{1, wire.MaxMessage, 1}, "[1 1 1]"},
		{slices.Repeat([]int{engine.BatchBytes/4 - 5}, 5), "[4 1]"},
		{slices.Repeat([]int{engine.BatchBytes/4 - 4}, 5), "[3 2]"},
		{make([]int, wire.MaxBatch+1), "[65536 1]"},
	} {
		g := newRig(t, modes.Full)
		for _, size := range c.sizes {
			g.Submit([][]byte{make([]byte, size)})
		}
		g.pass(2 * storeAfter)
		var counts []uint64
		for b := range outbox.List(g.round.Store.View(), 0) {
			counts = append(counts, b.Count)
		}
		expect(t, "the batches' counts", fmt.Sprint(counts), c.want)
	}
}

func TestASenderHasOnlySoMuchInFlight(t *testing.T) {
	large := strings.Repeat("x", engine.BatchBytes)
	for busy, want := range map[mbrb.Member]int{0: 4, 4: 4, 5: 1} {
		g := newRig(t, modes.Full)
		for sender := range busy {
			g.Receive(sender+1, wire.Frame{Bundle: g.bundleOf(mbrb.Slot{Sender: sender + 1, Seq: 1}, large, sender+1)})
		}
		g.submit(slices.Repeat([]string{large}, 6)...)
		expect(t, fmt.Sprint("slots beside ", busy, " busy senders"), len(g.placed), want)
	}

	g := newRig(t, modes.Paper)
	g.setLinks(false, 4, 5, 6)
	g.Submit(make([][]byte, 40))
	g.pass(time.Second)
	expect(t, "slots in paper mode without a quorum", len(g.placed), 0)
	g.setLinks(true, 4)
	g.pass(time.Second)
	expect(t, "slots with one", len(g.placed), 16)
	g.pass(2 * time.Second)
	expect(t, "slots two seconds later", len(g.placed), 32)
}

func TestAnAnswerIsBoundedInSlotsAndInBytes(t *testing.T) {
	g := newRig(t, modes.Full)
	for seq := range uint64(300) {
		if g.Receive(3, g.certificate(seq+1)); seq < 3 {
			g.Receive(4, g.flood(seq+1, 2, 3, 4, 5, 6))
		}
		g.runRound()
	}
	for _, c := range []struct {
		fetch wire.Fetch
		want  string
	}{
		{wire.Fetch{Sender: 1, Range: wire.Range{First: 2, Last: mbrb.MaxSeq}}, "256 256 true"},
		{wire.Fetch{Sender: 1, Range: wire.Range{First: 7, Last: 9}, Bare: true}, "3 0 true"},
		{wire.Fetch{Sender: 1, Range: wire.Range{First: 301, Last: 309}}, "0 0 false"},
		{wire.Fetch{Sender: 2, Range: wire.Range{First: 1, Last: 9}}, "2 2 true"},
	} {
		g.sent = nil
		g.Receive(5, wire.Frame{Fetch: &c.fetch})
		g.pass(time.Second / 2)
		answer, whole := g.take(func(s memberSend) bool { return s.Frame.Repair || s.Frame.Fetched != nil }), 0
		for _, send := range answer {
			if expect(t, "it takes the catch-up stream", send.Bulk, true); send.Frame.Repair && send.Frame.Bundle.Whole() {
				whole++
			}
		}
		expect(t, fmt.Sprint("bundles, values and served for ", c.fetch), fmt.Sprint(len(answer)-1, whole, answer[len(answer)-1].Frame.Served), c.want)
	}
}

func TestAFetchOfASenderThatIsNoMemberIsIgnored(t *testing.T) {
	for _, mode := range []modes.Mode{modes.Full, modes.Paper} {
		g := newRig(t, mode)
		for _, sender := range []mbrb.Member{7, mbrb.MaxMembers - 1} {
			g.Receive(2, wire.Frame{Fetch: &wire.Fetch{Sender: sender, Range: wire.Range{First: 1, Last: 1}}})
			g.pass(time.Second)
		}
		expect(t, "answers", len(g.take(func(s memberSend) bool { return s.Frame.Fetched != nil })), 0)
	}
}

// runJob returns how many signatures one job checks.
func (g *rig) runJob() uint64 {
	before, job := g.Status().Verified, g.Plan()
	expect(g.t, "a second job is out", g.Plan() != nil, false)
	job.Run()
	g.Apply(job)
	return g.Status().Verified - before
}

func TestAJobAndAPeersQueueAreBounded(t *testing.T) {
	g := newRig(t, modes.Full)
	frames := uint64(0)
	for ; g.Room(3); frames++ {
		g.Receive(3, g.certificate(frames+1))
	}
	g.Receive(3, g.certificate(frames+1))
	expect(t, "frames taken, and dropped", fmt.Sprint(frames, g.Status().Overflowed), "1024 1")
	expect(t, "checks in one job", g.runJob(), jobChecks)
}

// Each certificate is first checked only in part, and then taken back, since one of
// the signatures in that part is forged.
func TestAQueuesSizeIsCountedRightAfterASecondCheck(t *testing.T) {
	g := newRig(t, modes.Full)
	f := g.flood(1, 2, 3, 4, 5, 6, 1)
	f.Bundle.Signatures[1].Bytes = []byte("bad")
	g.Receive(3, f)
	g.pass(10 * time.Second)
	expect(t, "the log", g.describeLog(), "[slot 1]")
	expect(t, "room in an empty queue", g.Room(3), true)
	g.Receive(3, g.flood(2, 2))
	expect(t, "room behind 3 MiB", g.Room(3), false)
}

func (g *rig) summariesToMember2() (prefixes []uint64) {
	for _, send := range g.take(func(s memberSend) bool { return s.To == 2 }) {
		for _, have := range send.Frame.Haves {
			prefixes = append(prefixes, have.Prefix)
		}
	}
	return prefixes
}

func TestAPeerIsToldOfAChangeSoonAndOfEverythingWhenItComes(t *testing.T) {
	g := newRig(t, modes.Full)
	g.Receive(3, g.certificate(1))
	g.pass(90 * time.Millisecond)
	expect(t, "summaries while the change waits for a frame", fmt.Sprint(g.summariesToMember2()), "[]")
	g.pass(time.Second)
	expect(t, "summaries after that", fmt.Sprint(g.summariesToMember2()), "[1]")

	vote := g.bundle(2, 1)
	g.Receive(1, wire.Frame{Bundle: vote})
	g.runRound()
	g.sent = nil
	g.Connected(2)
	g.runRound()
	expect(t, "frames for a peer that has come", len(g.sent), 2)
	expect(t, "the vote among them", g.sent[1].Frame.Bundle.Statement, vote.Statement)
	expect(t, "the summary among them", fmt.Sprint(g.summariesToMember2()), "[1]")
	g.pass(4 * time.Second)
	expect(t, "repeats in four seconds", fmt.Sprint(g.summariesToMember2()), "[1 1]")
}

func TestASmallerClaimIsBelievedOnlyAfterAWhileOrAReconnection(t *testing.T) {
	g := newRig(t, modes.Full)
	for seq := range uint64(9) {
		g.Receive(3, g.certificate(seq+1))
	}
	lag := func() uint64 { return g.Status().Members[2].Lag }
	g.claims(2, 0, 9)
	g.pass(4*time.Second, func() { g.claims(2, 0, 5) })
	expect(t, "the lag while frames may be reordered", lag(), 0)
	g.pass(2*time.Second, func() { g.claims(2, 0, 5) })
	expect(t, "the lag after that", lag(), 4)
	g.Connected(2)
	g.claims(2, 0, 1)
	expect(t, "the lag after a reconnection", lag(), 8)
}

func TestTheStatusTellsAnOldStoreFromASecondMachine(t *testing.T) {
	g := newRig(t, modes.Full)
	adoption := func() string { return fmt.Sprint(g.Status().Adopted, g.Status().KeyRunsTwice) }
	g.submit("own")
	expect(t, "after an own broadcast", adoption(), "0 false")
	g.recall(g.own(3, "old"))
	expect(t, "after a recall", adoption(), "3 false")
	g.submit("new")
	g.Receive(1, wire.Frame{Bundle: g.own(5, "other")})
	g.runRound()
	expect(t, "after a later slot from a peer", adoption(), "5 true")
}

func TestARecallIsAnsweredWithTheHighestSlotOfAnyKind(t *testing.T) {
	g := newRig(t, modes.Full)
	for want, f := range []wire.Frame{{}, g.certificate(1), {Bundle: g.bundle(2, 1)}, g.vote(3, 2), g.certificate(4)} {
		g.Receive(3, f)
		g.pass(time.Second)
		g.Receive(1, wire.Frame{Recall: true})
		g.runRound()
		answer := g.take(func(s memberSend) bool { return s.Frame.Recalled })[0].Frame.Bundle
		expect(t, "the recalled seq", cmp.Or(answer, &mbrb.Bundle{}).Seq, uint64(want))
	}
}

func TestEvidenceIsKeptOnceAndOutlivesARestart(t *testing.T) {
	g := newRig(t, modes.Full)
	for seq := uint64(1); seq <= 2; seq++ {
		g.split(seq)
		g.pass(time.Second)
		g.start(Config{})
	}
	evidence, _ := g.round.Store.Evidence(1)
	expect(t, "who is accused, and for which seq", fmt.Sprint(g.Status().Members[1].Accused, g.Status().Members[2].Accused, evidence.Seq), "true false 1")
}
