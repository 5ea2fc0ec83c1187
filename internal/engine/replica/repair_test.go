package replica

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/catchup"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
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

func TestOnlyThePeerThatWasAskedCanEndAFetch(t *testing.T) {
	for ender, want := range map[mbrb.Member]uint64{2: 1, 4: 2} {
		g := newRig(t, modes.Full)
		g.claims(4, 0, 1)
		g.pass(300 * time.Millisecond)
		asked := g.fetchesAndPolls()
		expect(t, "fetches", len(asked), 1)
		g.Receive(ender, wire.Frame{Fetched: asked[0].Frame.Fetch})
		g.pass(600 * time.Millisecond)
		expect(t, fmt.Sprint("fetches within the timeout, after an empty answer from ", ender), g.Status().Fetches, want)
	}
}

// The part of the certificate that is checked first has a forged signature, and the rest is enough.
func TestAnAnswerIsRatedOnlyAfterTheSecondCheckOfItsBundles(t *testing.T) {
	g := newRig(t, modes.Full)
	g.Receive(1, wire.Frame{Bundle: g.bundle(1, 1)})
	g.claims(4, 0, 2)
	g.pass(300 * time.Millisecond)
	b := bare(g.bundle(1, 1, 2, 3, 4, 5, 6))
	b.Signatures[1].Bytes = []byte("bad")
	g.Receive(4, wire.Frame{Repair: true, Bundle: b})
	g.Receive(4, wire.Frame{Fetched: g.fetchesAndPolls()[0].Frame.Fetch, Served: true})
	g.runRound()
	expect(t, "the log", g.describeLog(), "[slot 1]")
	expect(t, "fetches that follow at once", len(g.fetchesAndPolls()), 1)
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
	g.pass(time.Second)
	expect(t, "entries", len(g.logged), slots)
	for i, e := range g.logged {
		expect(t, "seq", e.First, uint64(i+1))
	}
}

func TestAnAnswerWaitsUntilTheLinkHasSentTheLast(t *testing.T) {
	g := newRig(t, modes.Full)
	g.Receive(3, g.certificate(1))
	g.runRound()
	answers := func() int { return len(g.take(func(s memberSend) bool { return s.Frame.Fetched != nil })) }
	g.links[2].BulkBacklog = catchup.AnswerBytes
	g.Receive(2, wire.Frame{Fetch: &wire.Fetch{Sender: 1, Range: wire.Range{First: 1, Last: 1}}})
	g.pass(time.Second)
	expect(t, "answers behind a backlog", answers(), 0)
	g.links[2].BulkBacklog--
	g.pass(engine.TickInterval)
	expect(t, "answers once it has shrunk", answers(), 1)
}

// A peer that never answers is asked again after its timeout and a pause, both capped.
func TestRepairsPatienceIsCapped(t *testing.T) {
	for answers, limit := range map[bool]time.Duration{false: 69 * time.Second, true: 5 * time.Second} {
		g := newRig(t, modes.Full)
		var longest time.Duration
		askedAt := g.clock
		g.pass(10*time.Minute, func() {
			g.claims(2, 0, 1)
			for _, send := range g.take(func(memberSend) bool { return true }) {
				if send.Frame.Fetch != nil {
					if askedAt = g.clock; answers {
						g.Receive(2, wire.Frame{Fetched: send.Frame.Fetch})
					}
				}
			}
			longest = max(longest, g.clock.Sub(askedAt))
		})
		if longest > limit || longest < limit/2 {
			t.Errorf("the longest wait was %v, and the limit is %v", longest, limit)
		}
	}
}

func TestLiveTrafficThatNeverBringsASlotDelaysItsFetchOnlySoLong(t *testing.T) {
	g := newRig(t, modes.Full)
	g.links[1].Receiving = true
	serve := func() {
		g.claims(4, 0, 1)
		g.answerFetches(func(mbrb.Member) uint64 { return 1 })
	}
	g.pass(4*time.Second, serve)
	expect(t, "slots fetched while the sender's values come in", len(g.logged), 0)
	g.pass(2*time.Second, serve)
	expect(t, "slots fetched after that", len(g.logged), 1)
}

func TestAStalledVoteIsRepeatedUntilItIsAcknowledged(t *testing.T) {
	g := newRig(t, modes.Full)
	b := g.bundle(1, 1)
	g.Receive(1, wire.Frame{Bundle: b})
	g.pass(5*time.Minute, func() { g.claims(2, 0, 1) })
	g.sent = nil
	g.pass(time.Minute, func() { g.claims(2, 0, 1) })
	expect(t, "repeats in a minute, to five peers", g.signatures(b.Statement), 2*5)
}

func TestAPaperMemberAnswersAndSaysWhatItHas(t *testing.T) {
	g := newRig(t, modes.Paper)
	g.Receive(3, g.certificate(1))
	g.runRound()
	g.sent = nil
	g.Receive(1, wire.Frame{Recall: true, Fetch: &wire.Fetch{Sender: 1, Range: wire.Range{First: 1, Last: 9}, Bare: true}})
	g.pass(time.Minute)
	expect(t, "frames", len(g.sent), 3)
	expect(t, "the recalled seq", g.sent[0].Frame.Bundle.Seq, 1)
	expect(t, "signatures", len(g.sent[1].Frame.Bundle.Signatures), 5)
	expect(t, "the end", fmt.Sprint(g.sent[2].Frame.Haves[0].Prefix, g.sent[2].Frame.Served), "1 true")
}

func TestAStuckSenderPollsAndOffersItsValueOnlyToThoseWhoAnnounceNothing(t *testing.T) {
	g := newRig(t, modes.Full)
	g.submit("pay")
	g.sent = nil
	g.pass(4*time.Second, func() { g.hear(wire.Have{}, 1, 2, 3, 4) })
	polled, offered := map[mbrb.Member]int{}, map[mbrb.Member]int{}
	for _, send := range g.sent {
		if f := send.Frame; f.Fetch != nil {
			polled[send.To]++
		} else if f.Bundle != nil && f.Bundle.Whole() && f.Line == 0 {
			offered[send.To]++
		}
	}
	expect(t, "polls and values", fmt.Sprint(polled, offered), "map[5:2 6:2] map[5:1 6:1]")
}
