package replica

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/peers"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/shards"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const pieceBytes = 16 << 10

// newPieceRig has links that take pieces, and always have room.
func newPieceRig(t *testing.T) *rig {
	g := newRig(t, modes.Full)
	for i := range g.links {
		g.links[i].Pieces, g.links[i].Room = true, 1<<30
	}
	return g
}

func noise(size int) string {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return string(data)
}

func (g *rig) takePieces() []memberSend {
	return g.take(func(s memberSend) bool { return s.Frame.Piece != nil })
}

// describeFirstPieces says how the first bytes of an own value have left for each member.
func (g *rig) describeFirstPieces() string {
	ways := slices.Repeat([]string{"-"}, 7)
	for _, s := range slices.Backward(g.take(func(s memberSend) bool { return s.Frame.Bundle != nil })) {
		switch p := s.Frame.Piece; {
		case p == nil && s.Bulk:
			ways[s.To] = "bulk"
		case p == nil:
			ways[s.To] = "whole"
		case p.Stripe == nil:
			ways[s.To] = "plain"
		case p.Shard == 0:
			ways[s.To] = "hashes"
		default:
			ways[s.To] = fmt.Sprintf("%d/%d", p.Stripe.Needed, p.Stripe.Shards())
		}
	}
	return fmt.Sprint(ways[1:])
}

func TestASenderChoosesHowAValueLeaves(t *testing.T) {
	all := func(change func(*engine.LinkState)) func(*rig) {
		return func(g *rig) {
			for i := range g.links {
				change(&g.links[i])
			}
		}
	}
	pushing := func(senders int) func(*rig) {
		return func(g *rig) {
			for sender := range mbrb.Member(senders) {
				g.Receive(sender+1, plainPieces(g.bundleOf(mbrb.Slot{Sender: sender + 1, Seq: 1}, noise(2*pieceBytes), sender+1), 0)[0])
			}
		}
	}
	const coded = "[4/6 4/6 4/6 4/6 4/6 4/6]"
	for _, c := range []struct {
		name  string
		size  int
		setUp func(*rig)
		want  string
	}{
		{"small", pieceBytes - 4, func(*rig) {}, "[whole whole whole whole whole whole]"},
		{"in doubt", pieceBytes, func(*rig) {}, coded},
		{"one away", 1 << 20, func(g *rig) { g.links[2] = engine.LinkState{} }, "[4/5 - 4/5 4/5 4/5 4/5]"},
		{"t away", 1 << 20, func(g *rig) { g.links[2], g.links[3] = engine.LinkState{}, engine.LinkState{} }, "[4/4 - - 4/4 4/4 4/4]"},
		{"one takes no pieces", 1 << 20, func(g *rig) { g.links[1].Pieces = false }, "[whole 4/5 4/5 4/5 4/5 4/5]"},
		{"one lags", 1 << 20, func(g *rig) { g.links[1].Room = -1 << 20 }, "[hashes 4/5 4/5 4/5 4/5 4/5]"},
		{"one has enough", 1 << 20, func(g *rig) { g.Receive(6, wire.Frame{Progress: []wire.Progress{{Enough: true}}}) }, "[4/5 4/5 4/5 4/5 4/5 -]"},
		{"one machine", 1 << 20, all(func(l *engine.LinkState) { l.Local, l.Uplink = true, 100<<20 }), "[bulk bulk bulk bulk bulk bulk]"},
		{"a fast LAN", 1 << 20, all(func(l *engine.LinkState) { l.Uplink, l.LeastRoundTrip = 100<<20, time.Millisecond }), coded},
		{"fast and far", 1 << 19, all(func(l *engine.LinkState) { l.Uplink, l.LeastRoundTrip = 100<<20, 80*time.Millisecond }), "[bulk bulk bulk bulk bulk bulk]"},
		{"three others send", 1 << 20, pushing(3), coded},
		{"four others send", 1 << 20, pushing(4), "[plain plain plain plain plain plain]"},
	} {
		g := newPieceRig(t)
		c.setUp(g)
		g.submit(noise(c.size))
		expect(t, c.name, g.describeFirstPieces(), c.want)
	}
}

// A peer never takes its Enough back. It only stops saying it.
func TestAPeerThatSaidEnoughIsPushedToOnceItsWordExpires(t *testing.T) {
	for after, want := range map[time.Duration]string{
		peers.ProgressLife - engine.TickInterval: "[4/5 4/5 4/5 4/5 4/5 -]",
		peers.ProgressLife:                       "[4/6 4/6 4/6 4/6 4/6 4/6]",
	} {
		g := newPieceRig(t)
		g.Receive(6, wire.Frame{Progress: []wire.Progress{{Enough: true}}})
		g.pass(after)
		g.submit(noise(1 << 20))
		expect(t, fmt.Sprint("a value after ", after), g.describeFirstPieces(), want)
	}
}

func TestOnOneMachineASenderTriesPlainPiecesBeforeItCodes(t *testing.T) {
	const plain, coded = "[plain plain plain plain plain plain]", "[4/6 4/6 4/6 4/6 4/6 4/6]"
	g := newPieceRig(t)
	next := func(after time.Duration, uplink int) string {
		for i := range g.links {
			g.links[i].Local, g.links[i].Uplink, g.links[i].Room = true, uplink, 0
		}
		g.pass(after)
		g.sent = nil // the backstop's
		for i := range g.links {
			g.links[i].Room = 1
		}
		g.runRound()
		return g.describeFirstPieces()
	}
	next(0, 0)
	g.submit(noise(1 << 20))
	expect(t, "the first piece", g.describeFirstPieces(), plain)
	expect(t, "once the links prove slow", next(200*time.Millisecond, 6<<20), coded)
	expect(t, "at the next trial", next(5*time.Second, 6<<20), plain)
	expect(t, "once they prove fast", next(200*time.Millisecond, 100<<20), plain)
}

func TestASendersShardsMakeItsValueAndCostOneAndAHalfCopies(t *testing.T) {
	g, message := newPieceRig(t), noise(1<<20)
	g.submit(message)
	var coder shards.Coder
	var value []byte
	uploaded := 0
	for stripe := range slices.Chunk(g.takePieces(), 6) {
		some := make([][]byte, 6)
		for i, s := range stripe {
			if uploaded += len(s.Frame.Piece.Data); i >= 2 {
				some[s.Frame.Piece.Shard-1] = s.Frame.Piece.Data
			}
			expect(t, "a piece has the signature", len(s.Frame.Bundle.Signatures) == 1, s.Frame.Piece.Last())
		}
		value = append(value, bytes.Join(coder.Decode(stripe[0].Frame.Piece.Stripe, some), nil)...)
	}
	expect(t, "the value is right", bytes.Equal(value, wire.AppendMessage(nil, []byte(message))), true)
	expect(t, "hundredths of a copy", 100*uploaded/len(message), 150)
}

func TestAValueLeavesAsTheMedianLinkHasRoom(t *testing.T) {
	g := newPieceRig(t)
	room := func(bytes int, peers ...mbrb.Member) {
		for _, peer := range peers {
			g.links[peer].Room = bytes
		}
	}
	room(0, 1, 2, 3, 4)
	g.submit(noise(1 << 20))
	expect(t, "pieces while two links have room", len(g.takePieces()), 0)
	room(1, 4)
	g.runRound()
	expect(t, "pieces once a third has a little", len(g.takePieces()), 6)

	room(0, 4)
	g.certifyOwn(g.placed[0])
	g.runRound()
	rest := g.takePieces()
	expect(t, "a settled value waits for no link", rest[len(rest)-1].Frame.Piece.Last(), true)
}

func TestAShardIsRelayedOnceAndOnlyFromItsSender(t *testing.T) {
	g := newPieceRig(t)
	g.links[2].Pieces = false
	g.Receive(3, wire.Frame{Progress: []wire.Progress{{Sender: 1, Enough: true}}})
	g.claims(4, 0, 1)
	c := code(g.bundleOf(mbrb.Slot{Sender: 1, Seq: 1}, noise(3*pieceBytes), 1))
	g.Receive(5, c.fromSender(0))
	g.Receive(5, c.relayed(0, 5))
	g.Receive(1, c.fromSender(0))
	g.runRound()
	var to []mbrb.Member
	for _, s := range g.takePieces() {
		to = append(to, s.To)
		expect(t, "the shard, without its hashes", s.Frame.Piece.Relayed() && s.Frame.Piece.Shard == 1, true)
	}
	expect(t, "relayed to", fmt.Sprint(to), "[5 6]")
}

func TestWhatAPeerHasNoUseForIsTakenBack(t *testing.T) {
	g := newPieceRig(t)
	g.links[2].RelayBacklog = 1
	hole := []wire.Hole{{Range: wire.Range{First: 1, Last: 1}}}
	g.Receive(2, wire.Frame{
		Haves:    []wire.Have{{Sender: 1, Prefix: 4}, {Sender: 5, Prefix: 4, Holes: hole}},
		Progress: []wire.Progress{{Sender: 3, Enough: true}, {Sender: 4}},
	})
	out, _ := g.Flush()
	var covered []string
	for sender := range mbrb.Member(7) {
		for _, seq := range []uint64{4, 5} {
			b := &mbrb.Bundle{Statement: mbrb.Statement{Slot: mbrb.Slot{Sender: sender, Seq: seq}}}
			for i, f := range []wire.Frame{{Bundle: b}, {Bundle: b, Line: mbrb.LineQuorum, Piece: &wire.Piece{Size: 2}}, {Bundle: b, Repair: true}, {Bundle: b, Line: mbrb.LineQuorum}} {
				if slices.ContainsFunc(out.Cancels, func(c engine.Cancel) bool { return c.To == shuffled.Handle(2) && c.Covers(f) }) {
					covered = append(covered, fmt.Sprintf("%d/%d %s", sender, seq, []string{"push", "backstop", "answer", "end"}[i]))
				}
			}
		}
	}
	expect(t, "taken back", fmt.Sprint(covered), "[1/4 push 1/4 backstop 3/4 push 3/5 push]")
}

func TestTheBackstopHoldsALargeBundleWhileItsPeerDownloadsUpToACap(t *testing.T) {
	g := newPieceRig(t)
	g.Receive(3, wire.Frame{Bundle: g.bundleOf(mbrb.Slot{Sender: 1, Seq: 1}, noise(3*pieceBytes), 1, 2, 3, 4, 5)})
	g.Receive(3, wire.Frame{Bundle: g.bundleOf(mbrb.Slot{Sender: 2, Seq: 1}, "small", 1, 2, 3, 4, 5)})
	downloading := func() { g.Receive(6, wire.Frame{Progress: []wire.Progress{{Sender: 1, Seq: 1}}}) }
	sentTo6 := func() (pieces, whole int) {
		for _, s := range g.take(func(s memberSend) bool { return s.To == 6 && s.Frame.Line != 0 }) {
			if s.Frame.Piece != nil {
				pieces++
			} else {
				whole++
			}
		}
		return pieces, whole
	}
	g.pass(9*time.Minute, downloading)
	expect(t, "pieces and whole BUNDLEs", fmt.Sprint(sentTo6()), "0 1")
	g.pass(2*time.Minute, downloading)
	expect(t, "after the cap", fmt.Sprint(sentTo6()), "4 0")
}

func TestASenderCountsWhatHasReachedAQuorum(t *testing.T) {
	g := newPieceRig(t)
	g.submit(noise(1 << 20))
	for peer, bytes := range []int{1: 900, 2: 100, 3: 700, 4: 1 << 30, 5: 500} {
		g.Receive(mbrb.Member(peer), wire.Frame{Progress: []wire.Progress{{Seq: 1, Bytes: bytes}}})
	}
	expect(t, "the transfer", fmt.Sprint(g.Status().Transfers), "[{{0 1} 500 1048579}]")
}

// Otherwise every member would fetch its own copy from the sender.
func TestAValueThatCouldNotLeaveIsCodedOnceAQuorumIsConnected(t *testing.T) {
	for _, restart := range []bool{false, true} {
		g := newPieceRig(t)
		linked := g.links
		g.links = [7]engine.LinkState{1: linked[1]}
		if g.submit(noise(1 << 20)); restart {
			g.start(Config{})
		}
		expect(t, "pieces without a quorum", len(g.takePieces()), 0)
		g.links = linked
		g.hear(wire.Have{Prefix: 1}, 6)
		g.runRound()
		expect(t, "with one", g.describeFirstPieces(), "[4/5 4/5 4/5 4/5 4/5 -]")
	}
}

// A member on a slow link may go unheard for long enough that every backstop begins a copy.
func TestTheBackstopGivesWayToAFetchAndOwesItsBundleAgain(t *testing.T) {
	for name, signers := range map[string][]mbrb.Member{"a vote": {1}, "a delivery": {1, 2, 3, 4, 5}} {
		g := newPieceRig(t)
		g.Receive(1, wire.Frame{Bundle: g.large(1, 3, signers...)})
		var pieces []memberSend
		awaitCopy := func(within time.Duration, each ...func()) {
			g.links[6].BulkBacklog, pieces = 0, nil
			for end := g.clock.Add(within); len(pieces) == 0 && g.clock.Before(end); {
				g.pass(engine.TickInterval, each...)
				pieces = g.take(func(s memberSend) bool { return s.To == 6 && s.Frame.Piece != nil })
			}
			expect(t, name+": pieces", len(pieces), 3)
			g.links[6].BulkBacklog, g.cancels = 1, nil
		}
		says := func(enough bool) func() {
			return func() { g.Receive(6, wire.Frame{Progress: []wire.Progress{{Sender: 1, Seq: 1, Enough: enough}}}) }
		}
		cancelled := func() bool {
			return slices.ContainsFunc(g.cancels, func(c engine.Cancel) bool { return c.To == pieces[0].Send.To && c.Covers(pieces[1].Frame) })
		}

		awaitCopy(time.Minute)
		g.pass(time.Second, says(false))
		expect(t, name+": taken back from a member that only gets this copy", cancelled(), false)
		g.pass(time.Second, says(true))
		expect(t, name+": taken back from one that fetches", cancelled(), true)

		awaitCopy(10*time.Minute+time.Second, says(true))
		g.pass(time.Second, says(true))
		expect(t, name+": taken back after the longest hold", cancelled(), false)
	}
}
