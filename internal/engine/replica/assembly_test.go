package replica

import (
	"fmt"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/shards"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func (g *rig) large(seq uint64, pieces int, signers ...mbrb.Member) *mbrb.Bundle {
	return g.bundleOf(mbrb.Slot{Sender: 1, Seq: seq}, noise(pieces*pieceBytes-8), signers...)
}

func frames(sends []engine.Send) (all []wire.Frame) {
	for _, send := range sends {
		all = append(all, send.Frame)
	}
	return all
}

func plainPieces(b *mbrb.Bundle, line mbrb.Line) []wire.Frame {
	var out engine.Outgoing
	out.SendPieces(wire.Frame{Line: line, Bundle: b}, wire.Piece{Size: len(b.Value), Data: b.Value}, pieceBytes, 0)
	return frames(out.Sends)
}

// coded is a value in stripes of six shards, of which four are needed. The rig's member
// relays the first.
type coded struct {
	*mbrb.Bundle
	stripes []*wire.Stripe
	shards  [][][]byte
}

func code(b *mbrb.Bundle) coded {
	c := coded{Bundle: b}
	for data := range slices.Chunk(b.Value, 4*pieceBytes) {
		stripe, all := new(shards.Coder).Encode(data, 4, 6)
		c.stripes, c.shards = append(c.stripes, stripe), append(c.shards, all)
	}
	return c
}

func (c coded) frame(stripe, shard int, described *wire.Stripe) wire.Frame {
	var out engine.Outgoing
	piece := wire.Piece{Size: len(c.Value), Offset: stripe * 4 * pieceBytes, Shard: shard, Stripe: described, Data: c.shards[stripe][shard-1]}
	out.SendPiece(wire.Frame{Bundle: c.Bundle}, piece, 0)
	return out.Sends[0].Frame
}

func (c coded) fromSender(stripe int) wire.Frame { return c.frame(stripe, 1, c.stripes[stripe]) }

func (c coded) relayed(stripe int, by mbrb.Member) wire.Frame { return c.frame(stripe, int(by), nil) }

func (g *rig) bringStripe(c coded, stripe int) {
	g.Receive(1, c.fromSender(stripe))
	for _, relay := range []mbrb.Member{2, 5, 6} {
		g.Receive(relay, c.relayed(stripe, relay))
	}
}

func spoilt(f wire.Frame) wire.Frame {
	piece := *f.Piece
	piece.Data = slices.Clone(piece.Data)
	piece.Data[len(piece.Data)-1] ^= 1
	f.Piece = &piece
	return f
}

func TestAValueIsRebuiltFromGoodShardsInAnyOrder(t *testing.T) {
	g := newPieceRig(t)
	c := code(g.large(1, 7, 1))
	g.Receive(6, c.relayed(1, 6))
	g.Receive(3, spoilt(c.relayed(0, 3)))
	g.Receive(1, c.fromSender(0))
	g.Receive(1, c.fromSender(1))
	g.Receive(4, spoilt(c.relayed(1, 5)))
	for _, relay := range []mbrb.Member{2, 2, 5} {
		g.Receive(relay, c.relayed(1, relay))
		g.Receive(relay, c.relayed(0, relay))
	}
	g.runRound()
	expect(t, "votes with a shard missing", g.signatures(c.Statement), 0)
	g.Receive(6, c.relayed(0, 6))
	g.runRound()
	expect(t, "votes", g.signatures(c.Statement), 6)
	expect(t, "bad shards and forged bundles", fmt.Sprint(g.Status().BadShards, g.Status().Forged), "2 0")
}

func TestShardsThatMakeAnotherValueGetNoVoteAndBlameTheirSender(t *testing.T) {
	g := newPieceRig(t)
	b := g.large(1, 3, 1)
	b.Value[100] ^= 1
	g.bringStripe(code(b), 0)
	g.runRound()
	expect(t, "votes", g.signatures(b.Statement), 0)
	for m, status := range g.Status().Members {
		expect(t, fmt.Sprint("member ", m, " is a forger"), status.Forger, m == 1)
	}
}

func TestPiecesThatMakeNoBatchGetNoVote(t *testing.T) {
	g := newPieceRig(t)
	b := g.signedValue(mbrb.Slot{Sender: 1, Seq: 1}, slices.Repeat([]byte{0xff}, 2*pieceBytes), 1)
	for _, f := range plainPieces(b, 0) {
		g.Receive(1, f)
	}
	g.runRound()
	expect(t, "votes", g.signatures(b.Statement), 0)
}

func TestABundleInPiecesBringsItsSignaturesWithOrWithoutNeedOfItsValue(t *testing.T) {
	for _, hasValue := range []bool{false, true} {
		g := newPieceRig(t)
		if hasValue {
			g.Receive(1, wire.Frame{Bundle: g.large(1, 3, 1)})
			g.runRound()
		}
		for _, f := range plainPieces(g.large(1, 3, 1, 2, 3, 4, 5), mbrb.LineQuorum) {
			g.Receive(4, f)
		}
		g.runRound()
		expect(t, "the log", g.describeLog(), "[slot 1]")
	}
}

func heapBytes() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

func TestWhatLiarsCanMakeANodeBufferIsBounded(t *testing.T) {
	const size = 64 << 10
	limits := engine.DefaultLimits()
	hashes := make([]byte, 6*wire.HashSize)
	for name, c := range map[string]struct {
		frames, most int
		piece        func(i int) (seq int, piece wire.Piece)
	}{
		"unfinished values": {2000, limits.PartialBytes, func(i int) (int, wire.Piece) {
			return i / 200, wire.Piece{Offset: i % 200 * size, Data: make([]byte, size)}
		}},
		"tiny values": {20_000, 1 << 20, func(i int) (int, wire.Piece) { return i, wire.Piece{Data: []byte{1}} }},
		"tiny stripes": {200_000, limits.PartialBytes, func(i int) (int, wire.Piece) {
			return 0, wire.Piece{Offset: i, Stripe: &wire.Stripe{Length: 1, Needed: 1, Hashes: slices.Clone(hashes)}}
		}},
		"shards with no hashes": {2000, limits.EarlyBytes, func(i int) (int, wire.Piece) {
			return 0, wire.Piece{Offset: i, Shard: 1, Data: make([]byte, size)}
		}},
	} {
		g := newPieceRig(t)
		before := heapBytes()
		for i := range c.frames {
			seq, piece := c.piece(i)
			from := mbrb.Member(1)
			if piece.Relayed() {
				from = 2
			}
			g.Receive(from, invented(mbrb.Slot{Sender: 1, Seq: uint64(seq) + 1}, piece))
		}
		if grown := heapBytes() - before; grown > c.most*11/10 {
			t.Errorf("%s took %d bytes, where %d are allowed", name, grown, c.most)
		}
		g.pass(11 * time.Minute)
		if grown := heapBytes() - before; grown > 1<<20 {
			t.Errorf("%s still take %d bytes after eleven minutes", name, grown)
		}
		runtime.KeepAlive(g)
	}
}

// The sender repeats its signature while its value is still leaving.
func TestArrivingShardsPutOffAFetchUpToACap(t *testing.T) {
	g := newPieceRig(t)
	c := code(g.large(1, 40, 1))
	for stripe := range 8 {
		g.bringStripe(c, stripe)
		g.Receive(1, wire.Frame{Bundle: bare(c.Bundle)})
		g.pass(4 * time.Second)
	}
	g.pass(5*time.Second, func() { g.hear(wire.Have{}, 1) })
	expect(t, "fetches", len(g.fetches()), 0)
	g.pass(1500*time.Millisecond, func() { g.hear(wire.Have{}, 1) })
	expect(t, "where the fetch resumes", g.fetches()[0].Frame.Fetch.Offset, 8*4*pieceBytes)
}

// More relays froze than the parity covers, and the sender codes around them only later.
func TestAStripeThatLaterOnesHavePassedEndsTheWaitForItsPush(t *testing.T) {
	g := newPieceRig(t)
	c := code(g.large(1, 80, 1))
	g.bringStripe(c, 0)
	g.Receive(1, c.fromSender(1))
	for stripe := 2; stripe < 14; stripe++ {
		expect(t, fmt.Sprint("whether it fetches before stripe ", stripe), len(g.fetches()) > 0, stripe == 13)
		g.bringStripe(c, stripe)
		g.Receive(1, wire.Frame{Bundle: bare(c.Bundle)})
		g.pass(time.Second)
	}
}

func TestAReceiverThatLagsSaysEnoughAndFetchesTheRest(t *testing.T) {
	g := newPieceRig(t)
	c := code(g.large(1, 40, 1))
	g.Receive(2, wire.Frame{Bundle: bare(g.large(1, 40, 1, 2, 3, 4))})
	var said []bool
	for stripe := range 6 {
		g.bringStripe(c, stripe)
		g.pass(500 * time.Millisecond)
		reports := g.take(func(s memberSend) bool { return s.To == 4 && s.Frame.Progress != nil })
		last := reports[len(reports)-1].Frame.Progress[0]
		said = append(said, last.Enough)
		expect(t, "the bytes reported", last.Bytes, (stripe+1)*4*pieceBytes)
		expect(t, fmt.Sprint("a fetch after stripe ", stripe), g.Status().Fetches > 0, last.Enough)
	}
	expect(t, "enough", fmt.Sprint(said), "[false false false false true true]")
}

// slowLink answers the rig's fetches of one certificate, a piece at a time.
type slowLink struct {
	*rig
	certificate *mbrb.Bundle
	lies        func(mbrb.Member, wire.Frame) (wire.Frame, bool) // false drops the frame
	queue       []memberSend
	nextAt      time.Time
	bytes       int
	sources     map[mbrb.Member]bool
}

const pieceTime = 130 * time.Millisecond // at 1 Mbit/s

func (l *slowLink) step() {
	l.hear(wire.Have{Sender: 1, Prefix: 1}, 2, 3, 4, 5)
	for _, s := range l.fetches() {
		f, value := s.Frame.Fetch, l.certificate.Value
		var out engine.Outgoing
		part := wire.Piece{Size: len(value), Offset: f.Offset, Data: value[f.Offset:min(f.Offset+f.Limit, len(value))]}
		out.SendPieces(wire.Frame{Repair: true, Bundle: l.certificate}, part, pieceBytes, 0)
		for _, frame := range append(frames(out.Sends), wire.Frame{Fetched: f}) {
			if frame, sent := l.lies(s.To, frame); sent {
				l.queue = append(l.queue, memberSend{engine.Send{Frame: frame}, s.To})
			}
		}
	}
	for ; len(l.queue) > 0 && !l.clock.Before(l.nextAt); l.queue = l.queue[1:] {
		if s := l.queue[0]; s.Frame.Piece != nil {
			l.bytes, l.nextAt, l.sources[s.To] = l.bytes+len(s.Frame.Piece.Data), l.clock.Add(pieceTime), true
		}
		l.Receive(l.queue[0].To, l.queue[0].Frame)
	}
}

func TestASlowFetchResumesFromAnyPeerAndTakesAboutOneCopy(t *testing.T) {
	const pieces = 256
	answered := 0
	for name, c := range map[string]struct {
		lies         func(mbrb.Member, wire.Frame) (wire.Frame, bool)
		copies, time float64
	}{
		"no fault": {func(_ mbrb.Member, f wire.Frame) (wire.Frame, bool) { return f, true }, 1, 1.05},
		"each source dies in turn": {func(from mbrb.Member, f wire.Frame) (wire.Frame, bool) {
			answered++
			return f, int(from) >= min(2+answered/60, 5)
		}, 1, 1.3},
		"t corrupt": {func(from mbrb.Member, f wire.Frame) (wire.Frame, bool) {
			if from <= 3 && f.Piece != nil {
				f = spoilt(f)
			}
			return f, true
		}, 4.2, 4.4},
	} {
		g := newPieceRig(t)
		l := &slowLink{rig: g, certificate: g.large(1, pieces, 1, 2, 3, 4, 5), lies: c.lies, sources: map[mbrb.Member]bool{}}
		for end := g.clock.Add(time.Duration(c.time * float64(pieces*pieceTime))); len(g.logged) == 0 && g.clock.Before(end); {
			g.pass(engine.TickInterval, l.step)
		}
		copies := float64(l.bytes) / float64(len(l.certificate.Value))
		if len(g.logged) != 1 || copies > c.copies || len(l.sources) < 2 || g.Status().Forged > 0 {
			t.Errorf("%s: %d deliveries after %.2f copies from %d peers, and %d called forged", name, len(g.logged), copies, len(l.sources), g.Status().Forged)
		}
	}
}

func TestAnAnswerInPiecesKeepsToItsOffsetAndLimit(t *testing.T) {
	g := newPieceRig(t)
	g.Receive(3, wire.Frame{Bundle: g.large(1, 10, 1, 2, 3, 4, 5)})
	g.Receive(3, g.certificate(2))
	g.Receive(3, wire.Frame{Bundle: g.large(3, 10, 1, 2, 3, 4, 5)})
	g.runRound()
	g.start(Config{}) // so that the values are read from the disk
	for _, c := range []struct {
		offset, limit int
		want          string
	}{
		{0, 0, "[1 2 3]"},
		{0, 1, "[1@0]"},
		{8 * pieceBytes, 2*pieceBytes - 100, "[1@8 1@9]"},
		{8 * pieceBytes, 4*pieceBytes - 100, "[1@8 1@9! 2 3@0 3@1]"},
		{10 * pieceBytes, pieceBytes, "[1@0]"},
	} {
		g.Receive(2, wire.Frame{Fetch: &wire.Fetch{Sender: 1, Range: wire.Range{First: 1, Last: 3}, Offset: c.offset, Limit: c.limit}})
		g.pass(100 * time.Millisecond)
		var parts []string
		for _, s := range g.take(func(s memberSend) bool { return s.Frame.Repair }) {
			part := fmt.Sprint(s.Frame.Bundle.Seq)
			if p := s.Frame.Piece; p != nil {
				if part += fmt.Sprint("@", p.Offset/pieceBytes); s.Frame.Bundle.Signatures != nil {
					part += "!"
				}
			}
			parts = append(parts, part)
		}
		expect(t, fmt.Sprint("from ", c.offset, " up to ", c.limit), fmt.Sprint(parts), c.want)
	}
}

func TestASenderThatRestartsItsPushIsFollowed(t *testing.T) {
	g := newPieceRig(t)
	b := g.large(1, 7, 1)
	g.Receive(1, code(b).fromSender(0))
	for _, f := range plainPieces(b, 0) {
		g.Receive(1, f)
	}
	g.runRound()
	expect(t, "votes", g.signatures(b.Statement), 6)
}

func TestNeitherSignaturesNorLateShardsGetAroundTheBound(t *testing.T) {
	head := func(seq int) *mbrb.Bundle {
		return &mbrb.Bundle{Statement: mbrb.Statement{Slot: mbrb.Slot{Sender: 1, Seq: uint64(seq)}}}
	}
	stripe, all := new(shards.Coder).Encode(make([]byte, 5*wire.MaxPiece), 5, 5)
	for name, lie := range map[string]func(*rig){
		"signatures": func(g *rig) {
			for seq := range 100 {
				b := head(seq + 1)
				b.Signatures = []mbrb.Signature{{Bytes: make([]byte, 1<<20)}}
				g.Receive(1, wire.Frame{Bundle: b, Piece: &wire.Piece{Size: stripe.Length, Stripe: &wire.Stripe{Length: 1 + seq%2*(stripe.Length-1), Needed: 5, Hashes: stripe.Hashes}}})
			}
		},
		"late shards": func(g *rig) {
			for seq := range 15 {
				g.Receive(1, wire.Frame{Bundle: head(seq + 1), Piece: &wire.Piece{Size: wire.MaxValue, Stripe: stripe}})
			}
			for i := range 15 * 5 {
				g.Receive(2, wire.Frame{Bundle: head(i/5 + 1), Piece: &wire.Piece{Size: wire.MaxValue, Shard: i%5 + 1, Data: all[i%5]}})
			}
		},
	} {
		g := newPieceRig(t)
		before := heapBytes()
		lie(g)
		if grown, most := heapBytes()-before, engine.DefaultLimits().PartialBytes; grown > most {
			t.Errorf("%s took %d bytes, where %d are allowed", name, grown, most)
		}
		runtime.KeepAlive(g)
	}
}

// An equivocator's certificate may be for another value, so it is fetched with its value.
func TestAnEquivocatorsValueIsFetchedToItsEndThoughItIsHere(t *testing.T) {
	g := newPieceRig(t)
	g.Receive(1, wire.Frame{Bundle: g.large(1, 20, 1)})
	g.runRound()
	g.Receive(1, wire.Frame{Bundle: g.bundle(1, 1)})
	honest := func(_ mbrb.Member, f wire.Frame) (wire.Frame, bool) { return f, true }
	l := &slowLink{rig: g, certificate: g.large(1, 20, 1, 2, 3, 4, 5), lies: honest, sources: map[mbrb.Member]bool{}}
	g.pass(10*time.Second, l.step)
	expect(t, "the log", g.describeLog(), "[slot 1]")
}
