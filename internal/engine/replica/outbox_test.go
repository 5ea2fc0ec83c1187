package replica

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/outbox"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/repair"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// submit waits until the messages are stored, each in a batch of its own.
func (g *rig) submit(messages ...string) {
	for _, message := range messages {
		g.Submit([][]byte{[]byte(message)})
		g.runRound()
		g.pass(storeAfter)
	}
}

func (g *rig) describeOutbox() string {
	var all []string
	for b, value := range outbox.List(g.round.Store.View(), 0) {
		messages, _ := wire.Messages(value)
		state := []string{"queued", "pending", "split", "unconfirmed", "restored"}[b.State]
		all = append(all, fmt.Sprintf("%s %s %d", messages, state, b.Seq))
	}
	return strings.Join(all, ", ")
}

// own is a certified slot of this member's, from another life of its store.
func (g *rig) own(seq uint64, message string) *mbrb.Bundle {
	return g.bundleOf(mbrb.Slot{Seq: seq}, message, 0, 1, 2, 3, 4)
}

// queue leaves the rig stopped, with messages that have no slot.
func (g *rig) queue(messages ...string) {
	g.setLinks(false, 1, 2, 3, 4, 5, 6)
	g.startUnanswered(Config{})
	g.submit(messages...)
	g.setLinks(true, 1, 2, 3, 4, 5, 6)
}

// recall restarts the rig, and tells it of its newest slot.
func (g *rig) recall(newest *mbrb.Bundle) {
	g.startUnanswered(Config{})
	g.answerRecall(bare(newest), 1, 2, 3, 4, 5, 6)
}

func TestRecallsTimeRunsOnlyWhileAQuorumIsConnected(t *testing.T) {
	for _, c := range []struct {
		answering []mbrb.Member
		wait      time.Duration
	}{{nil, 10 * time.Second}, {[]mbrb.Member{1, 2, 3}, time.Second}, {[]mbrb.Member{1, 2, 3, 4}, 100 * time.Millisecond}} {
		g := newRig(t, modes.Full)
		g.setLinks(false, 4, 5, 6)
		g.startUnanswered(Config{})
		g.submit("new")
		g.answerRecall(nil, c.answering...)
		g.pass(time.Minute)
		g.setLinks(true, 4)
		g.pass(c.wait - engine.TickInterval)
		expect(t, "the outbox during the wait", g.describeOutbox(), "[new] queued 0")
		g.pass(engine.TickInterval)
		expect(t, "the outbox after it", g.describeOutbox(), "[new] pending 1")
	}
}

// A job checks the sender's signature on a statement once, so a forged one can stand in for the true ones.
func TestAForgedAnswerDoesNotCutRecallShort(t *testing.T) {
	for liar := mbrb.Member(1); liar <= 6; liar++ {
		g := newRig(t, modes.Full)
		g.startUnanswered(Config{})
		g.submit("new")
		for peer := mbrb.Member(1); peer <= 6; peer++ {
			answer := bare(g.bundleOf(mbrb.Slot{Seq: 5}, "old", 0))
			if peer == liar {
				answer.Signatures[0].Bytes[0] ^= 1
			}
			g.Receive(peer, wire.Frame{Recalled: true, Bundle: answer})
		}
		job := g.Plan()
		job.Run()
		g.Apply(job)
		if _, err := g.Flush(); err != nil {
			t.Fatal(err)
		}
		g.pass(time.Second)
		expect(t, "the outbox", g.describeOutbox(), "[new] pending 6")
	}
}

func TestAFreezeDoesNotUseUpRecallsTime(t *testing.T) {
	g := newRig(t, modes.Full)
	g.startUnanswered(Config{})
	g.clock = g.clock.Add(time.Hour)
	g.submit("new")
	expect(t, "the outbox", g.describeOutbox(), "[new] queued 0")
	expect(t, "peers that are asked", len(g.take(func(s memberSend) bool { return s.Frame.Recall })), 6)
}

func TestABackupsQueueIsNotSentAgain(t *testing.T) {
	g := newRig(t, modes.Full)
	g.queue("pay", "pay", "pay")
	g.recall(g.own(2, "pay"))
	g.submit("new")
	g.Receive(1, wire.Frame{Bundle: g.own(2, "pay")})
	g.pass(time.Minute)
	expect(t, "slots broadcast before it has its own", len(g.placed), 0)

	g.start(Config{}) // the comparison outlasts a crash
	g.Receive(1, wire.Frame{Bundle: g.own(1, "pay")})
	g.runRound()
	expect(t, "the outbox", g.describeOutbox(), "[pay] pending 3, [new] pending 4")
}

func TestABackupsBatchTakesOverAnUnfinishedSlot(t *testing.T) {
	g := newRig(t, modes.Full)
	g.queue("pay")
	unfinished := g.bundleOf(mbrb.Slot{Seq: 1}, "pay", 0, 1)
	g.recall(unfinished)
	g.Receive(1, wire.Frame{Bundle: unfinished})
	g.runRound()
	expect(t, "the outbox", g.describeOutbox(), "[pay] pending 1")
	g.Receive(1, wire.Frame{Bundle: g.own(1, "pay")})
	g.runRound()
	expect(t, "the outbox after the delivery, and slots broadcast", fmt.Sprint(g.describeOutbox(), len(g.placed)), "0")
}

func TestANewMessageIsNotTakenForAnOldOneWithItsBytes(t *testing.T) {
	for restart, want := range map[bool]string{false: "[b] pending 3, [c] pending 4", true: "[b] restored 0, [c] pending 3"} {
		g := newRig(t, modes.Full)
		if g.queue("b", "c"); restart {
			g.startUnanswered(Config{})
		}
		g.Receive(1, wire.Frame{Bundle: g.own(1, "a")})
		g.answerRecall(g.own(2, "b"), 1, 2, 3, 4, 5, 6)
		expect(t, "the outbox", g.describeOutbox(), want)
	}
}

func TestAQueueThatCannotBeCheckedIsHeldForItsUser(t *testing.T) {
	g := newRig(t, modes.Full)
	g.queue("a", "b", "c")
	g.recall(g.own(2, "x"))
	g.submit("new")
	g.Receive(1, wire.Frame{Bundle: g.own(2, "x")})
	g.pass(5*time.Second, func() { g.hear(wire.Have{Floor: 1, Prefix: 2}, 1, 2, 3) })
	g.start(Config{})
	expect(t, "the outbox", g.describeOutbox(), "[a] restored 0, [b] restored 0, [c] restored 0, [new] pending 3")
	expect(t, "held messages", g.Status().Held, 3)

	expect(t, "released", g.Outbox().Release([]uint64{2, 4}), 1)
	expect(t, "withdrawn", g.Outbox().Withdraw([]uint64{1, 4, 99}), 1)
	g.runRound()
	expect(t, "the outbox", g.describeOutbox(), "[b] pending 4, [c] restored 0, [new] pending 3")
	g.Submit([][]byte{[]byte("not stored")})
	expect(t, "withdrawn", g.Outbox().Withdraw(nil), 2)
	g.runRound()
	expect(t, "the outbox", g.describeOutbox(), "[b] pending 4, [new] pending 3")
}

func TestAReleasedMessageIsNotHeldAgainByTheRestOfTheCheck(t *testing.T) {
	g := newRig(t, modes.Full)
	g.queue("a", "b")
	g.recall(g.own(3, "a"))
	g.Receive(1, wire.Frame{Bundle: g.own(1, "x")})
	g.Receive(1, wire.Frame{Bundle: g.own(2, "a")})
	g.runRound()
	expect(t, "the outbox while seq 3 is missing", g.describeOutbox(), "[a] restored 0, [b] queued 0")
	expect(t, "released", g.Outbox().Release(nil), 1)
	g.Receive(1, wire.Frame{Bundle: g.own(3, "a")})
	g.runRound()
	expect(t, "the outbox", g.describeOutbox(), "[a] pending 4, [b] pending 5")
}

func TestAMessageWhoseSlotGoesToAnotherValueIsSentAgain(t *testing.T) {
	for _, restart := range []bool{false, true} {
		g := newRig(t, modes.Full)
		if g.submit("new"); restart {
			g.start(Config{})
		}
		g.Receive(1, wire.Frame{Bundle: g.own(1, "old")})
		g.runRound()
		expect(t, "the outbox", g.describeOutbox(), "[new] pending 2")
	}
}

// Another life of the store lost the same slot, and has sent the message again already.
func TestAnInheritedMessageThatLostItsSlotIsCheckedAgainstLaterOnes(t *testing.T) {
	g := newRig(t, modes.Full)
	g.submit("new")
	g.recall(g.own(2, "new"))
	g.Receive(1, wire.Frame{Bundle: g.own(2, "new")})
	g.runRound()
	g.Receive(1, wire.Frame{Bundle: g.own(1, "old")})
	g.runRound()
	expect(t, "the outbox", g.describeOutbox(), "[new] restored 0")
}

func TestASenderPassesOverItsSplitSlotAndHoldsTheMessage(t *testing.T) {
	for winner, want := range map[string]string{"new": "", "old": fmt.Sprint("[new] pending ", mbrb.Window+2)} {
		g := newRig(t, modes.Full)
		g.submit("new")
		g.Receive(1, wire.Frame{Bundle: bare(g.bundleOf(mbrb.Slot{Seq: 1}, "old", 0, 1))})
		g.pass(time.Minute, func() { g.hear(wire.Have{}, 1, 2, 3) })
		expect(t, "the outbox without a quorum", g.describeOutbox(), "[new] pending 1")
		g.pass(11*time.Second, func() { g.hear(wire.Have{}, 1, 2, 3, 4) })
		expect(t, "the log", g.describeLog(), "[split 1-1]")
		for i := range mbrb.Window {
			g.submit("later")
			g.certifyOwn(g.placed[1+i])
			g.runRound()
		}
		g.start(Config{})
		expect(t, "the outbox a window later", g.describeOutbox(), "[new] split 1")
		g.Receive(1, wire.Frame{Bundle: g.own(1, winner)})
		g.runRound()
		expect(t, "the outbox once "+winner+" has won", g.describeOutbox(), want)
	}
}

func TestASenderPassesOverASlotWhoseValueWentWithItsStore(t *testing.T) {
	g := newRig(t, modes.Full)
	g.recall(g.bundleOf(mbrb.Slot{Seq: 2}, "lost", 0))
	g.submit("new")
	g.pass(15*time.Second, func() { g.hear(wire.Have{}, 1, 2, 3, 4) })
	expect(t, "the log and the outbox", g.describeLog()+g.describeOutbox(), "[skipped 1-2][new] pending 3")
}

func TestASenderGivesUpAPrunedSlotOnlyOnceNobodyHasItsSignatures(t *testing.T) {
	g := newRig(t, modes.Full)
	g.submit("pay")
	for _, c := range []struct {
		served bool
		want   string
	}{{true, "[pay] pending 1"}, {false, "[pay] unconfirmed 1"}} {
		g.pass(2*repair.GapLimit, func() {
			g.hear(wire.Have{Floor: 1, Prefix: 1}, 1, 2, 3)
			for _, send := range g.fetchesAndPolls() {
				g.Receive(send.To, wire.Frame{Fetched: send.Frame.Fetch, Served: c.served})
			}
		})
		expect(t, "the outbox", g.describeOutbox(), c.want)
	}
}

func TestASenderAsksAMemberWhoseSummaryWasLostBeforeItGivesUpASlot(t *testing.T) {
	g := newRig(t, modes.Full)
	g.submit("pay")
	const unheard = 6
	for _, answers := range []bool{false, true} {
		g.pass(10*time.Second, func() {
			g.hear(wire.Have{Floor: 1, Prefix: 1}, 1, 2, 3, 4, 5)
			g.Receive(unheard, wire.Frame{})
			for _, send := range g.fetchesAndPolls() {
				if send.To != unheard || answers {
					g.Receive(send.To, wire.Frame{Fetched: send.Frame.Fetch})
				}
			}
		})
		expect(t, "the outbox", g.describeOutbox(), map[bool]string{false: "[pay] pending 1", true: "[pay] unconfirmed 1"}[answers])
	}
}

func TestAVoteDoesNotHelpLiarsToHoldUpASendersGap(t *testing.T) {
	g := newRig(t, modes.Full)
	g.submit("pay")
	// Three members have given the slot up, two liars offer it and never answer, and one has only voted.
	const voter = 6
	g.pass(2*repair.GapLimit, func() {
		g.hear(wire.Have{Floor: 1, Prefix: 1}, 1, 2, 3)
		g.hear(wire.Have{Prefix: 1}, 4, 5)
		g.hear(wire.Have{}, voter)
		for _, send := range g.fetchesAndPolls() {
			if send.To <= 3 || send.To == voter {
				g.Receive(send.To, wire.Frame{Fetched: send.Frame.Fetch, Served: send.To == voter})
			}
		}
	})
	expect(t, "the outbox", g.describeOutbox(), "[pay] unconfirmed 1")
}

func TestPaperModeHoldsAMessageThatIsOvertaken(t *testing.T) {
	g := newRig(t, modes.Paper)
	g.submit("first")
	for i := range mbrb.Window {
		g.submit("later")
		g.certifyOwn(g.placed[1+i])
	}
	g.runRound()
	expect(t, "the outbox", g.describeOutbox(), "[first] unconfirmed 1")
}

func TestPaperModeWaitsForAQuorumUnlessItIsToBroadcastAtOnce(t *testing.T) {
	for atOnce, want := range map[bool]int{false: 0, true: 40} {
		g := newRig(t, modes.Paper)
		g.setLinks(false, 1, 2, 3, 4, 5, 6)
		g.start(Config{Mode: modes.Paper, AtOnce: atOnce})
		for range 40 {
			g.submit("alone")
		}
		expect(t, fmt.Sprint("slots with AtOnce ", atOnce), len(g.placed), want)
	}
}

func TestOnlyThisRunsMessagesHaveNumbers(t *testing.T) {
	g := newRig(t, modes.Full)
	g.queue("old")
	g.start(Config{})
	expect(t, "the first number", g.Submit([][]byte{nil}), 1)
	g.pass(linger)
	expect(t, "the batches' numbers and first messages", fmt.Sprint(g.placed[0].Number, g.placed[0].First, g.placed[1].Number, g.placed[1].First), "1 0 2 1")
}

func TestAFullOutboxTakesNoMore(t *testing.T) {
	g := newRig(t, modes.Full)
	g.queue()
	g.setLinks(false, 1, 2, 3, 4, 5, 6)
	taken, message := 0, make([]byte, 1<<20)
	fill := func() {
		for ; g.Accepts(); taken++ {
			g.Submit([][]byte{message})
		}
	}
	g.pass(time.Second, fill)
	expect(t, "MiB taken before it counts as stalled", taken, 4)
	g.pass(20*time.Second, fill)
	expect(t, "MiB taken in the end", taken, 256)
}

// submitOnce describes what the key knew: each part's batch, seq, index and count.
func (g *rig) submitOnce(key string, first uint64, messages string) string {
	var all [][]byte
	for _, message := range messages {
		all = append(all, []byte{byte(message)})
	}
	known, _, refusal := g.Outbox().SubmitOnce(outbox.NewKeyed(key, first, all))
	if refusal != nil {
		return fmt.Sprint("refused ", *refusal)
	}
	var parts []string
	for _, p := range known {
		parts = append(parts, fmt.Sprint(p.Batch.Number, p.Batch.Seq, p.Index, p.Count))
	}
	return strings.Join(parts, ", ")
}

func TestAKeyCoversEachMessageByItsNumber(t *testing.T) {
	g := newRig(t, modes.Full)
	g.Submit([][]byte{[]byte("x")})
	expect(t, "a new key", g.submitOnce("k", 0, "ab"), "")
	expect(t, "its next messages", g.submitOnce("k", 2, "c"), "")
	expect(t, "a retry before they are stored", g.submitOnce("k", 1, "bcd"), "1 0 2 1, 1 0 3 1")
	g.pass(storeAfter)
	g.certifyOwn(g.placed[0])
	g.runRound()

	g.start(Config{})
	expect(t, "a retry after a crash", g.submitOnce("k", 0, "abcd"), "1 1 1 2, 1 1 3 1, 2 2 0 1")
	expect(t, "other bytes", g.submitOnce("k", 0, "aXcde"), "refused {1 false}")
	expect(t, "another key", g.submitOnce("l", 5, "a"), "")
	expect(t, "a number before those known", g.submitOnce("l", 4, "za"), "refused {4 true}")
	expect(t, "withdrawn", g.Outbox().Withdraw(nil), 1)
	expect(t, "a key whose message was withdrawn", g.submitOnce("l", 5, "b"), "")
	g.pass(storeAfter)
	expect(t, "the outbox", g.describeOutbox(), "[d] pending 2, [b] pending 3")
}

func TestARetryMayBeginAnywhereInWhatIsNotStoredYet(t *testing.T) {
	for first := range uint64(3) {
		g := newRig(t, modes.Full)
		g.submitOnce("k", 0, "abc")
		expect(t, "the retry", g.submitOnce("k", first, "abc"[first:]), fmt.Sprint(1, 0, first, 3-first))
	}
}

func TestOnlyTheNewestKeysAreKept(t *testing.T) {
	g, limits := newRig(t, modes.Full), engine.DefaultLimits()
	limits.KeyBytes = 250 // two keys
	g.start(Config{Limits: limits})
	for _, key := range []string{"a", "b", "c"} {
		g.submitOnce(key, 0, "x")
		g.pass(storeAfter)
	}
	expect(t, "the second key and the first", g.submitOnce("b", 0, "x")+g.submitOnce("a", 0, "y"), "2 2 0 1")
}

func TestAKeysMessagesMaySpanBatches(t *testing.T) {
	g := newRig(t, modes.Paper)
	g.submitOnce("k", 7, "abc")
	g.runRound()
	expect(t, "a retry", g.submitOnce("k", 8, "bc"), "2 2 0 1, 3 3 0 1")
}

func TestAnUpgradedStoresOwnVotesEnterItsOutbox(t *testing.T) {
	g := newRig(t, modes.Full)
	g.submit("pay")
	g.round.Store.SetBatch(store.Batch{Number: 1, State: store.Withdrawn})
	g.round.Store.SetAccounted(store.FromFormat1)
	if err := g.round.Store.Commit(); err != nil {
		t.Fatal(err)
	}
	for range 2 {
		g.start(Config{})
		expect(t, "the outbox", g.describeOutbox(), "[pay] pending 1")
	}
}

func TestASilentClaimHoldsOffAnOwnGapOnlyUpToTheLimit(t *testing.T) {
	g := newRig(t, modes.Full)
	g.submit("a")
	peers := func() {
		g.hear(wire.Have{Floor: 1, Prefix: 1}, 2, 3, 4, 5, 6)
		g.hear(wire.Have{Prefix: 1}, 1)
		for _, s := range g.take(func(s memberSend) bool { return s.Frame.Fetch != nil && s.To != 1 }) {
			g.Receive(s.To, wire.Frame{Fetched: s.Frame.Fetch})
		}
	}
	g.pass(repair.GapLimit-time.Second, peers)
	expect(t, "before the limit", g.describeOutbox(), "[a] pending 1")
	g.pass(2*time.Second, peers)
	expect(t, "after it", g.describeOutbox(), "[a] unconfirmed 1")
}

func TestAHeldMessageThatIsDroppedKeepsItsKey(t *testing.T) {
	g := newRig(t, modes.Full)
	g.submitOnce("k", 0, "a")
	g.runRound()
	g.Receive(1, wire.Frame{Bundle: bare(g.signed(mbrb.Bundle{Statement: g.own(1, "b").Statement}, 0))})
	g.pass(15*time.Second, func() { g.hear(wire.Have{}, 1, 2, 3, 4, 5, 6) })
	expect(t, "the outbox", g.describeOutbox(), "[a] split 1")
	g.Outbox().Withdraw(nil)
	g.runRound()
	g.start(Config{})
	known, _, _ := g.Outbox().SubmitOnce(outbox.NewKeyed("k", 0, [][]byte{[]byte("a"), []byte("c")}))
	if g.runRound(); len(known) != 1 || known[0].Batch.State != store.Withdrawn {
		t.Fatalf("a retry found %+v", known)
	}
	expect(t, "the outbox", g.describeOutbox(), "[c] pending 2")
}
