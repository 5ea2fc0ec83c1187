package replica

import (
	"fmt"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/shards"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// invented is a piece of a value that nobody has signed.
func invented(at mbrb.Slot, piece wire.Piece) wire.Frame {
	piece.Size = wire.MaxValue
	return wire.Frame{Bundle: &mbrb.Bundle{Statement: mbrb.Statement{Slot: at}}, Piece: &piece}
}

func TestPiecesOfAnotherSlotAreNoAnswer(t *testing.T) {
	for _, seq := range []uint64{2, 999} {
		g, asked := newPieceRig(t), 0
		g.pass(time.Minute, func() {
			g.hear(wire.Have{Sender: 1, Prefix: 2}, 2)
			for _, s := range g.fetches() {
				f := s.Frame.Fetch
				for offset := 0; offset < f.Limit; offset += pieceBytes {
					junk := invented(mbrb.Slot{Sender: 1, Seq: seq}, wire.Piece{Offset: offset, Data: []byte(noise(pieceBytes))})
					junk.Repair = true
					g.Receive(2, junk)
				}
				g.Receive(2, wire.Frame{Fetched: f})
				if asked++; asked > 20 {
					t.Fatalf("a peer that sends only seq %d is asked again and again", seq)
				}
			}
		})
		expect(t, "it was asked", asked > 0, true)
	}
}

func TestAFetchDoesNotResumeWhatAThirdMemberHasPushed(t *testing.T) {
	for pusher, want := range map[mbrb.Member]int{2: pieceBytes, 3: 0} {
		g := newPieceRig(t)
		g.Receive(pusher, plainPieces(g.large(1, 3, 1), mbrb.LineVote)[0])
		g.pass(time.Second, func() { g.hear(wire.Have{Sender: 1, Prefix: 1}, 2) })
		expect(t, fmt.Sprint("the offset after a push by ", pusher), g.fetches()[0].Frame.Fetch.Offset, want)
	}
}

// Member 2 is asked. Member 3 slips in a wrong piece before the last one of the answer.
func TestOnlyThePeerThatWasAskedCanAnswerInPieces(t *testing.T) {
	for name, wrong := range map[string]int{"a new start": 0, "the next piece": 1} {
		g := newPieceRig(t)
		answer := plainPieces(g.large(1, 2, 1, 2, 3, 4, 5), 0)
		for i := range answer {
			answer[i].Repair = true
		}
		claim := func() { g.hear(wire.Have{Sender: 1, Prefix: 1}, 2) }
		g.pass(time.Second, claim)
		asked := g.fetches()
		expect(t, name+": fetches", len(asked), 1)

		g.Receive(2, answer[0])
		g.Receive(3, spoilt(answer[wrong]))
		g.Receive(2, answer[1])
		g.Receive(2, wire.Frame{Fetched: asked[0].Frame.Fetch})
		g.runRound()
		for m, status := range g.Status().Members {
			expect(t, fmt.Sprint(name, ": member ", m, " is a forger"), status.Forger, false)
		}
		expect(t, name+": the log", g.describeLog(), "[slot 1]")
		g.pass(5*time.Second, claim)
		expect(t, name+": further fetches", len(g.fetches()), 0)
	}
}

// The relays are correct, and forward whatever member 3 gives them.
func TestOneSendersShardsDoNotEvictAnothers(t *testing.T) {
	g := newPieceRig(t)
	c := code(g.large(1, 3, 1))
	for _, relay := range []mbrb.Member{2, 5, 6} {
		g.Receive(relay, c.relayed(0, relay))
		for offset := range 1000 {
			g.Receive(relay, invented(mbrb.Slot{Sender: 3, Seq: 1}, wire.Piece{Offset: offset, Shard: 1, Data: []byte{1}}))
		}
	}
	g.Receive(1, c.fromSender(0))
	g.runRound()
	expect(t, "votes", g.signatures(c.Statement), 6)
}

// Decoding takes time by the cube of the shards needed, however small they are.
func TestASenderAloneCannotHaveAStripeDecoded(t *testing.T) {
	for name, c := range map[string]struct {
		shards int
		relay  mbrb.Member
		votes  int
	}{"sound": {6, 2, 6}, "more shards than relays": {7, 2, 0}, "its own relay": {6, 1, 0}} {
		g := newPieceRig(t)
		stripe := coded{Bundle: g.large(1, 3, 1)}
		described, all := new(shards.Coder).Encode(stripe.Value, 2, c.shards)
		stripe.stripes, stripe.shards = []*wire.Stripe{described}, [][][]byte{all}
		g.Receive(1, stripe.fromSender(0))
		g.Receive(c.relay, stripe.relayed(0, 4))
		g.runRound()
		expect(t, name, g.signatures(stripe.Statement), c.votes)
	}
}

func TestARoundTakesBackOneSendersBulkOnce(t *testing.T) {
	g := newPieceRig(t)
	g.links[2].BulkBacklog = 1
	for round := range uint64(2) {
		for prefix := range uint64(100) {
			g.Receive(2, wire.Frame{Haves: []wire.Have{{Sender: 1, Prefix: round + prefix}, {Sender: 200}}, Progress: []wire.Progress{{Sender: 1, Enough: prefix == 7}}})
		}
		out, err := g.Flush()
		expect(t, "the cancels", fmt.Sprint(out.Cancels, err), fmt.Sprintf("[{%d 1 %d true 0}] <nil>", shuffled.Handle(2), round+99))
	}
}

func TestSmallBundlesDoNotProlongTheHoldOnALargeOne(t *testing.T) {
	g := newPieceRig(t)
	g.Receive(1, wire.Frame{Bundle: g.large(1, 3, 1, 2, 3, 4, 5)})
	for second := range uint64(11 * 60) {
		g.Receive(6, wire.Frame{Progress: []wire.Progress{{Sender: 2, Seq: 1}}})
		if second%60 == 0 {
			g.Receive(2, wire.Frame{Bundle: g.bundleOf(mbrb.Slot{Sender: 2, Seq: second/60 + 1}, "small", 2)})
		}
		g.clock = g.clock.Add(time.Second)
		g.runRound()
	}
	expect(t, "pieces for the busy member", len(g.take(func(s memberSend) bool { return s.To == 6 && s.Frame.Piece != nil })), 3)
}

func TestAShardThatItsStripeDoesNotHaveIsBad(t *testing.T) {
	g := newPieceRig(t)
	c := code(g.large(1, 3, 1))
	g.Receive(1, c.fromSender(0))
	for _, number := range []int{7, 8, wire.MaxShards} {
		f := c.relayed(0, 2)
		f.Piece.Shard = number
		g.Receive(2, f)
	}
	expect(t, "bad shards", g.Status().BadShards, 3)
}

// Each answer of members 2 and 3 breaks off after a piece. Member 6 claims an earlier slot,
// and gets its turns in between.
func TestAFetchOfAnotherSlotKeepsWhatHasCome(t *testing.T) {
	g := newPieceRig(t)
	g.start(Config{Order: modes.ByArrival})
	pieces := plainPieces(g.large(2, 20, 1, 2, 3, 4, 5), 0)
	g.pass(3*time.Minute, func() {
		g.hear(wire.Have{Sender: 1, Ranges: []wire.Range{{First: 2, Last: 2}}}, 2, 3)
		g.hear(wire.Have{Sender: 1, Prefix: 1}, 6)
		for _, s := range g.fetches() {
			answer := pieces[s.Frame.Fetch.Offset/pieceBytes]
			if s.To == 6 {
				answer = invented(mbrb.Slot{Sender: 1, Seq: 1}, wire.Piece{Data: []byte{1}})
			}
			answer.Repair = true
			g.Receive(s.To, answer)
			g.Receive(s.To, wire.Frame{Fetched: s.Frame.Fetch})
		}
	})
	expect(t, "the log", g.describeLog(), "[slot 2]")
}
