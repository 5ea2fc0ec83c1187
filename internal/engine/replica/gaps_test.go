package replica

import (
	"fmt"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/repair"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func (g *rig) describeLog() string {
	var entries []string
	for _, e := range g.logged {
		switch {
		case e.Gap():
			name := map[wire.Cause]string{wire.Pruned: "gap", wire.Split: "split", wire.Skipped: "skipped", wire.Missed: "missed"}[e.Cause]
			entries = append(entries, fmt.Sprintf("%s %d-%d", name, e.First, e.Last))
		case e.Late:
			entries = append(entries, fmt.Sprint("late ", e.First))
		default:
			entries = append(entries, fmt.Sprint("slot ", e.First))
		}
	}
	return fmt.Sprint(entries)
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
			g.hear(wire.Have{Sender: 1, Floor: 2, Prefix: 3}, c.pruned...)
			g.claims(6, 0, 3)
			g.answerFetches(func(mbrb.Member) uint64 { return c.archive })
		})
		expect(t, c.name, g.describeLog(), c.want)
	}
}

func TestLiarsDoNotSetTheExtentOfAGap(t *testing.T) {
	g := newRig(t, modes.Full)
	g.pass(time.Minute, func() {
		g.claims(2, 1000, 1000)
		g.claims(3, 900, 900)
		g.claims(4, 2, 2)
	})
	expect(t, "the log", g.describeLog(), "[gap 1-2]")
}

func TestAGapWaitsForSlowerSummariesAndCountsOnlyPresentMembers(t *testing.T) {
	g := newRig(t, modes.Full)
	g.claims(4, 2, 2)
	g.pass(10 * time.Second)
	g.pass(time.Minute, func() { g.hear(wire.Have{Sender: 1, Floor: 2, Prefix: 2}, 2, 3) })
	pruned := func() { g.hear(wire.Have{Sender: 1, Floor: 2, Prefix: 2}, 2, 3, 4) }
	g.pass(1900*time.Millisecond, pruned)
	expect(t, "the log before the wait is over", g.describeLog(), "[]")
	g.pass(time.Second, pruned)
	expect(t, "the log", g.describeLog(), "[gap 1-2]")
}

// The liar claims every sender's slots, so that it is never free to fail on this one.
func TestLaterDeliveriesDoNotRestartTheLimitOnAFalseClaim(t *testing.T) {
	for _, answers := range []bool{false, true} {
		g := newRig(t, modes.Full)
		started, top := g.clock, uint64(1)
		for len(g.logged) == 0 && g.clock.Sub(started) < time.Hour {
			top++
			g.Receive(1, g.certificate(top))
			g.pass(30*time.Second, func() {
				g.hear(wire.Have{Sender: 1, Floor: 1, Prefix: top}, 2, 3, 4)
				for sender := range mbrb.Member(7) {
					g.hear(wire.Have{Sender: sender, Prefix: top}, 6)
				}
				for _, send := range g.take(func(memberSend) bool { return true }) {
					if answers && send.Frame.Fetch != nil {
						g.Receive(send.To, wire.Frame{Fetched: send.Frame.Fetch})
					}
				}
			})
		}
		if len(g.logged) == 0 || g.logged[0].Time.Sub(started) > repair.GapLimit+time.Second {
			t.Errorf("answers %v: after %v the log is %s", answers, g.clock.Sub(started), g.describeLog())
		}
	}
}

func TestAGapDoesNotHideWhatIsKeptBelowIt(t *testing.T) {
	g := newRig(t, modes.Full)
	g.Receive(5, g.certificate(1))
	g.Receive(5, g.certificate(3))
	g.pass(10*time.Second, func() { g.hear(wire.Have{Sender: 1, Floor: 2, Prefix: 3}, 2, 3, 4) })
	expect(t, "the log", g.describeLog(), "[slot 1 gap 2-2 slot 3]")
	expect(t, "the floor", g.log.Sender(1).Floor, 0)
}

func TestASlotThatIsGivenUpLosesItsVoteAndStaysClosed(t *testing.T) {
	g := newRig(t, modes.Full)
	g.Receive(1, wire.Frame{Bundle: g.bundle(1, 1)})
	g.pass(time.Minute, func() { g.hear(wire.Have{Sender: 1, Floor: 1, Prefix: 1}, 2, 3, 4) })
	_, stored := g.round.Store.NextVote(1, 1)
	expect(t, "a vote or its value is kept", stored || len(g.votes.Of(1)) > 0 || g.round.Store.Value(mbrb.Slot{Sender: 1, Seq: 1}) != nil, false)
	g.Receive(5, g.certificate(1))
	g.runRound()
	expect(t, "the log", g.describeLog(), "[gap 1-1]")
}

// split has member 1 sign two values as a seq.
func (g *rig) split(seq uint64) {
	g.Receive(1, wire.Frame{Bundle: g.bundle(seq, 1)})
	g.runRound()
	g.Receive(2, wire.Frame{Bundle: bare(g.bundleOf(mbrb.Slot{Sender: 1, Seq: seq}, "other", 1, 2))})
}

func TestASplitSlotIsPassedOverAndNeverClosed(t *testing.T) {
	g := newRig(t, modes.Full)
	g.split(1)
	g.pass(time.Minute)
	g.Receive(3, g.certificate(2))
	g.pass(time.Second)
	expect(t, "the log without a later slot, and then a wait", g.describeLog(), "[]")
	g.pass(2 * time.Second)
	expect(t, "the log", g.describeLog(), "[split 1-1 slot 2]")
	expect(t, "it acknowledges the split slot", g.log.Sender(1).Covers(1), false)

	g.start(Config{})
	g.pass(time.Minute, func() {
		g.claims(4, 0, 2)
		g.answerFetches(func(mbrb.Member) uint64 { return 9 })
	})
	expect(t, "the log once a peer has its certificate", g.describeLog(), "[split 1-1 slot 2 late 1]")
}

func TestAPassedSlotIsBelievedFromItsSenderOrMoreThanTMembers(t *testing.T) {
	for cause, name := range map[wire.Cause]string{wire.Split: "split", wire.Skipped: "skipped"} {
		for witnesses, want := range map[string]string{"23": "[]", "234": "[" + name + " 1-2 slot 3]", "1": "[" + name + " 1-2 slot 3]"} {
			g := newRig(t, modes.Full)
			g.Receive(5, g.certificate(3))
			g.pass(time.Minute, func() {
				for _, peer := range witnesses {
					g.hear(wire.Have{Sender: 1, Floor: 3, Prefix: 3, Holes: []wire.Hole{{Range: wire.Range{First: 1, Last: 2}, Cause: cause}}}, mbrb.Member(peer-'0'))
				}
			})
			expect(t, "the log on the word of "+witnesses, g.describeLog(), want)
		}
	}
}

func TestASlotThatNobodyHasIsSkippedOnlyOnceItsSenderHasLeftIt(t *testing.T) {
	for _, c := range []struct {
		later   uint64
		lacking []mbrb.Member
		want    string
	}{
		{mbrb.Window, []mbrb.Member{2, 3, 4, 5, 6}, "[]"},
		{mbrb.Window + 1, []mbrb.Member{2, 3, 4}, "[]"},
		{mbrb.Window + 1, []mbrb.Member{2, 3, 4, 5}, "[skipped 1-1]"},
	} {
		g := newRig(t, modes.Full)
		g.Receive(5, g.certificate(c.later))
		g.pass(9*time.Second, func() { g.hear(wire.Have{Sender: 1}, c.lacking...) })
		expect(t, "the log within the wait", g.describeLog(), "[]")
		g.pass(3*time.Minute, func() { g.hear(wire.Have{Sender: 1}, c.lacking...) })
		expect(t, fmt.Sprint("the log for ", c), g.describeLog(), c.want)
	}
}

func TestTheHolesOfASenderThatKeepsSplittingAreBounded(t *testing.T) {
	for order, want := range map[modes.Order]string{modes.BySender: "32 holes, floor 15, 40 gaps", modes.ByArrival: "16 holes, floor 0, 16 gaps"} {
		g := newRig(t, modes.Full)
		g.start(Config{Order: order})
		for seq := uint64(1); seq < 80; seq += 2 {
			g.split(seq)
			g.Receive(3, g.certificate(seq+1))
			g.pass(3 * time.Second)
		}
		state := g.log.Sender(1)
		expect(t, string(order), fmt.Sprintf("%d holes, floor %d, %d gaps", len(state.Holes), state.Floor, g.Status().Gaps), want)
	}
}

func TestASenderCannotDrawOutGapsOneSeqAtATime(t *testing.T) {
	const far = 1 << 40
	for _, order := range []modes.Order{modes.BySender, modes.ByArrival} {
		g := newRig(t, modes.Full)
		g.start(Config{Order: order})
		g.Receive(5, g.certificate(far))
		g.pass(time.Minute, func() {
			next := g.log.Sender(1).FirstMissing()
			hole := wire.Hole{Range: wire.Range{First: next, Last: next}, Cause: wire.Skipped}
			g.hear(wire.Have{Sender: 1, Floor: far, Prefix: far, Holes: []wire.Hole{hole}}, 1)
		})
		expect(t, "gaps", g.Status().Gaps, mbrb.Window+1)
		expect(t, "the prefix", g.log.Sender(1).Prefix, far)
	}
}

// Peers have pruned seq 1, and their signatures are of no use for the value voted for here.
func TestAHoleThatCannotBeFilledDoesNotStarveLaterOnes(t *testing.T) {
	g := newRig(t, modes.Full)
	g.split(1)
	g.split(3)
	g.Receive(3, g.certificate(2))
	g.Receive(3, g.certificate(4))
	g.pass(5 * time.Second)
	g.pass(time.Minute, func() {
		g.hear(wire.Have{Sender: 1, Floor: 2, Prefix: 4}, 2, 3)
		for _, s := range g.take(func(s memberSend) bool { return s.Frame.Fetch != nil && s.To <= 3 }) {
			if s.Frame.Fetch.First == 3 {
				g.Receive(s.To, wire.Frame{Repair: true, Bundle: g.certificate(3).Bundle})
			}
			g.Receive(s.To, wire.Frame{Fetched: s.Frame.Fetch, Served: true})
		}
	})
	expect(t, "the log", g.describeLog(), "[split 1-1 slot 2 split 3-3 slot 4 late 3]")
}

// Member 2 alone has delivered seq 1, and has pruned it. Its word is not enough for a gap,
// but the signatures that it still has are.
func TestASlotThatOnePeerHasPrunedEndsInAGap(t *testing.T) {
	for signers, want := range map[int]string{5: "[slot 2 skipped 1-1]", 4: "[slot 2]"} {
		g := newRig(t, modes.Full)
		g.start(Config{Order: modes.ByArrival})
		g.Receive(5, g.certificate(2))
		g.pass(3*time.Minute, func() {
			g.hear(wire.Have{Sender: 1, Floor: 1, Prefix: 2}, 2)
			g.hear(wire.Have{Sender: 1}, 3, 4, 5)
			for _, s := range g.fetchesAndPolls() {
				if s.To == 2 {
					g.Receive(2, wire.Frame{Repair: true, Bundle: bare(g.bundle(1, []mbrb.Member{1, 2, 3, 4, 5}[:signers]...))})
				}
				g.Receive(s.To, wire.Frame{Fetched: s.Frame.Fetch, Served: s.To == 2})
			}
		})
		expect(t, fmt.Sprint("the log with ", signers, " signatures"), g.describeLog(), want)
	}
}

// Those who are present have pruned the slot without its signatures. One who is away may have them.
func TestASenderWaitsForAbsentMembersBeforeItGivesUpItsOwnSlot(t *testing.T) {
	for present, want := range map[int][2]string{6: {"[gap 1-1]", "[gap 1-1]"}, 4: {"[]", "[gap 1-1]"}, 3: {"[]", "[]"}} {
		g := newRig(t, modes.Full)
		g.Submit([][]byte{[]byte("own")})
		g.pass(10 * time.Second)
		for i, wait := range []time.Duration{time.Minute, 2 * time.Minute} {
			g.pass(wait, func() {
				g.hear(wire.Have{Sender: 0, Floor: 1, Prefix: 1}, []mbrb.Member{1, 2, 3, 4, 5, 6}[:present]...)
				for _, s := range g.take(func(s memberSend) bool { return s.Frame.Fetch != nil && int(s.To) <= present }) {
					g.Receive(s.To, wire.Frame{Fetched: s.Frame.Fetch})
				}
			})
			expect(t, fmt.Sprint("the log with ", present, " present, after wait ", i), g.describeLog(), want[i])
		}
	}
}
