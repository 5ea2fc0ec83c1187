package replica

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/backstop"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func TestNoSignatureIsVerifiedTwiceOrAfterTheQuorum(t *testing.T) {
	for _, together := range []bool{true, false} {
		for valueAt := range 4 {
			g := newRig(t, modes.Full)
			for i, from := range slices.Insert([]mbrb.Member{2, 3, 4, 5, 6}, valueAt, 1) {
				if i == valueAt {
					g.Receive(from, wire.Frame{Bundle: g.bundle(1, 1)})
				} else {
					g.Receive(from, g.vote(1, from))
				}
				if !together {
					g.runRound()
				}
			}
			g.runRound()
			expect(t, "deliveries", len(g.logged), 1)
			expect(t, "different signatures verified", len(g.checked), 4)
			expect(t, "verifications", g.Status().Verified, 4)
		}
	}
}

func TestAForgedVoteDoesNotHideTheGoodOnesBehindIt(t *testing.T) {
	g := newRig(t, modes.Full)
	forged := g.vote(1, 3)
	forged.Bundle.Signatures[1].Bytes = []byte("bad")
	g.Receive(1, wire.Frame{Bundle: g.bundle(1, 1)})
	g.Receive(2, forged)
	for _, from := range []mbrb.Member{3, 4, 5} {
		g.Receive(from, g.vote(1, from))
	}
	g.runRound()
	expect(t, "deliveries", len(g.logged), 1)
	expect(t, "the forger is known", g.Status().Members[2].Forger, true)
	expect(t, "its victim is blamed", g.Status().Members[3].Forger, false)
}

func TestAForgerGetsFewChecks(t *testing.T) {
	g := newRig(t, modes.Full)
	seq := uint64(0)
	g.pass(10*time.Second, func() {
		for g.Room(2) {
			seq++
			forged := g.vote(seq, 2)
			forged.Bundle.Signatures[0].Bytes = nil
			g.Receive(2, forged)
		}
	})
	if most := uint64(jobChecks + (10*time.Second+forgerBurst)/forgerCost + 2); g.Status().Verified > most {
		t.Fatalf("%d checks, where %d are allowed", g.Status().Verified, most)
	}
}

func TestAForgerGetsFewValuesHashed(t *testing.T) {
	g := newRig(t, modes.Full)
	forged := g.bundle(1, 1)
	forged.Value = wire.AppendMessage(nil, make([]byte, 1<<20))
	g.pass(10*time.Second, func() {
		if g.Room(2) {
			g.Receive(2, wire.Frame{Bundle: forged})
		}
	})
	if hashed := g.Status().Forged; hashed > 20 {
		t.Fatalf("%d MiB were hashed in ten seconds", hashed)
	}
}

func TestACertificateCountsWhenItsSlotChangesInTheSameJob(t *testing.T) {
	g := newRig(t, modes.Full)
	other := g.bundle(2)
	other.Seq = 1
	g.Receive(2, g.vote(1, 2))
	g.runRound()
	g.Receive(3, wire.Frame{Bundle: g.signed(*other, 1)})
	g.Receive(4, g.certificate(1))
	g.runRound()
	expect(t, "deliveries", len(g.logged), 1)
	expect(t, "the value", string(g.round.Store.Value(other.Slot)), "\x011")
}

func TestTheBackstopSendsTheWholeBundleOnceToWhoeverHasNotAcknowledged(t *testing.T) {
	g := newRig(t, modes.Full)
	g.Receive(1, wire.Frame{Bundle: g.bundle(1, 1)})
	g.Receive(2, g.vote(1, 2))
	g.claims(6, 0, 1)
	g.pass(baseGrace / 2)
	expect(t, "within the grace", fmt.Sprint(g.lines()), "[]")
	g.pass(baseGrace)
	expect(t, "a vote is no acknowledgement", fmt.Sprint(g.lines()), "[7→1 7→2 7→3 7→4 7→5]")

	g.Receive(3, g.certificate(1))
	g.claims(1, 0, 1)
	g.claims(2, 0, 1)
	g.pass(time.Minute)
	expect(t, "after the delivery", fmt.Sprint(g.lines()), "[10→3 10→4 10→5]")
}

func TestAPeerThatKeepsMakingProgressOnlyDelaysTheBackstop(t *testing.T) {
	g := newRig(t, modes.Full)
	g.Receive(3, g.certificate(1))
	g.links[2].Backlog = 1
	news := uint64(0)
	g.pass(backstop.MaxDelay+time.Second, func() {
		news++
		g.Receive(2, wire.Frame{Haves: []wire.Have{{Sender: 4, Floor: news, Prefix: news}}})
	})
	expect(t, "the last to get line 10", g.lines()[5], "10→2")
}

func TestAForgedVoteIsNoProgressAndDoesNotDelayTheBackstop(t *testing.T) {
	g := newRig(t, modes.Full)
	g.Receive(3, g.certificate(1))
	forged := g.vote(2, 2)
	forged.Bundle.Signatures[0].Bytes = []byte("bad")
	g.pass(2*baseGrace, func() { g.Receive(2, forged) })
	expect(t, "line 10", fmt.Sprint(g.lines()), "[10→1 10→2 10→3 10→4 10→5 10→6]")
}

func TestWhatNeverLeftTheQueueIsSentAfterARestart(t *testing.T) {
	for _, mode := range []modes.Mode{modes.Full, modes.Paper} {
		g := newRig(t, mode)
		g.Receive(3, g.certificate(1))
		g.links[2].Backlog = 1
		g.pass(2 * backstop.MaxDelay)
		expect(t, "copies of line 10", len(g.lines()), 6)

		g.links[2] = engine.LinkState{}
		g.start(Config{Mode: mode})
		g.pass(baseGrace / 2)
		g.links[2].Up = true
		g.pass(time.Minute)
		expect(t, "after the restart", fmt.Sprint(g.lines()), "[10→2]")
	}
}

func TestTheBackstopDoesNoWorkWhileNothingIsOwed(t *testing.T) {
	// In paper mode nothing else looks at the links of an idle node.
	g := newRig(t, modes.Paper)
	g.Receive(3, g.certificate(1))
	g.links[2].Backlog = 1
	g.pass(time.Second)
	g.polls = 0
	g.pass(time.Second)
	expect(t, "looks at the one link that has not sent line 10", g.polls, int(time.Second/engine.TickInterval))

	g.links[2].Backlog = 0
	g.pass(engine.TickInterval)
	g.polls = 0
	g.pass(time.Minute)
	expect(t, "looks at the links once it has", g.polls, 0)

	g = newRig(t, modes.Full)
	g.Receive(3, g.certificate(1))
	for peer := range mbrb.Member(7) {
		g.claims(peer, 0, 1)
	}
	g.pass(time.Second)
	g.polls = 0
	g.pass(time.Minute)
	expect(t, "looks at the links in full mode, where each gets a summary every 2 s", g.polls, 6*30)
}

func TestAVoteIsOwedAgainToAPeerThatTakesItsAcknowledgementBack(t *testing.T) {
	g := newRig(t, modes.Full)
	g.claims(6, 0, 1)
	g.Receive(1, wire.Frame{Bundle: g.bundle(1, 1)})
	g.pass(time.Minute)
	expect(t, "while it is acknowledged", fmt.Sprint(g.lines()), "[7→1 7→2 7→3 7→4 7→5]")
	g.claims(6, 0, 0)
	g.pass(2 * backstop.MaxDelay)
	expect(t, "after the peer has lost its store", fmt.Sprint(g.lines()), "[7→6]")
}

func TestAnIdleSenderDoesNotWaitAndABusyOneBatches(t *testing.T) {
	g := newRig(t, modes.Full)
	for range 100 {
		g.Submit([][]byte{[]byte("x")})
		g.runRound()
	}
	g.pass(linger)
	expect(t, "slots", len(g.placed), 2)
	expect(t, "the first", g.placed[0].Count, 1)
	expect(t, "the second", fmt.Sprint(g.placed[1].First, g.placed[1].Count), "2 99")
}

func TestAStalledSenderStaysInItsWindowAndLosesNothing(t *testing.T) {
	g := newRig(t, modes.Full)
	submitted := 0
	g.pass(20*time.Second, func() {
		g.Submit([][]byte{nil})
		submitted++
	})
	g.pass(2 * storeAfter)
	expect(t, "slots", len(g.placed), mbrb.Window)

	g.start(Config{})
	delivered := 0
	for i := 0; i < len(g.placed); i++ {
		g.certifyOwn(g.placed[i])
		g.runRound()
		expect(t, "the next seq", g.logged[i].First, uint64(i+1))
		delivered += int(g.logged[i].Count)
	}
	expect(t, "messages", delivered, submitted)
}

func TestOnlyAStreamWaitsToFillItsBatch(t *testing.T) {
	g := newRig(t, modes.Full)
	deliverAll := func() {
		for _, p := range g.placed {
			g.certifyOwn(p)
		}
	}
	chunk := [][]byte{make([]byte, streamBytes)}
	for i := range 3 {
		deliverAll()
		g.Submit(chunk)
		g.runRound()
		expect(t, "slots for one message after another", len(g.placed), i+1)
	}

	g.placed = nil
	for range 20 {
		g.clock = g.clock.Add(time.Millisecond)
		g.Tick(g.clock)
		g.Submit(chunk)
		g.runRound()
	}
	expect(t, "slots during the stream", len(g.placed), 0)
	g.pass(streamGap)
	expect(t, "the batch after it", g.placed[0].Count, 20)
}

// flood is a large value of member 2's, which this member signs.
func (g *rig) flood(seq uint64, signers ...mbrb.Member) wire.Frame {
	value := wire.AppendMessage(nil, make([]byte, 3<<20))
	statement := mbrb.Statement{Slot: mbrb.Slot{Sender: 2, Seq: seq}, Digest: sha256.Sum256(value)}
	return wire.Frame{Bundle: g.signed(mbrb.Bundle{Statement: statement, Value: value}, signers...)}
}

func TestOneSenderCannotKeepTheBackstopFromAnother(t *testing.T) {
	for name, signers := range map[string][]mbrb.Member{"votes that it evicts": {2}, "deliveries": {2, 3, 4, 5, 6}} {
		g := newRig(t, modes.Full)
		for i := range uint64(20) {
			g.Receive(2, g.flood(1+32*i, signers...))
			if i == 1 || i == 8 {
				g.Receive(3, g.certificate(i))
			}
			g.pass(2 * time.Second)
		}
		honest := g.take(func(s memberSend) bool {
			return s.To == 6 && s.Frame.Line == mbrb.LineQuorum && s.Frame.Bundle.Sender == 1
		})
		expect(t, "copies of line 10 beside "+name, len(honest), 2)
	}
}

func TestABusyPeerStillGetsItsBackstopSteadily(t *testing.T) {
	g := newRig(t, modes.Full)
	for seq := range uint64(100) {
		g.Receive(3, g.certificate(seq+1))
	}
	news := uint64(0)
	g.pass(2*backstop.MaxDelay, func() {
		news++
		g.Receive(2, wire.Frame{Haves: []wire.Have{{Sender: 4, Floor: news, Prefix: news}}})
	})
	expect(t, "copies", len(g.take(func(s memberSend) bool { return s.To == 2 && s.Frame.Line != 0 })), 100)
}

func TestRepeatingOneGoodSignatureBuysNoChecks(t *testing.T) {
	g := newRig(t, modes.Full)
	g.Receive(1, wire.Frame{Bundle: g.bundle(1000, 1)})
	g.runRound()
	for range 10 {
		g.Receive(1, wire.Frame{Bundle: g.bundle(1, slices.Repeat([]mbrb.Member{1}, 512)...)})
		g.runRound()
	}
	expect(t, "verifications", g.Status().Verified, 1)
}

func TestLargeValuesDoNotHoldUpAnotherPeersVotes(t *testing.T) {
	g := newRig(t, modes.Full)
	g.Receive(2, g.flood(1, 2))
	g.Receive(4, g.flood(2, 2))
	g.Receive(5, g.flood(3, 2))
	for seq := range uint64(50) {
		g.Receive(3, g.certificate(seq+1))
	}
	job := g.Plan()
	job.Run()
	g.Apply(job)
	expect(t, "slots after one job", g.Status().Slots, 50)
	expect(t, "large values in it", len(g.Status().Pending), 2)
}
