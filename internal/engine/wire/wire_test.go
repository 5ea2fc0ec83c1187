package wire_test

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"reflect"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"
	"pgregory.net/rapid"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func reread(f wire.Frame) (wire.Frame, error) {
	return wire.Read(bufio.NewReader(bytes.NewReader(wire.Append(nil, f))), wire.MaxFrame)
}

func TestAFrameComesBackAsItWent(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		member := func() mbrb.Member { return mbrb.Member(rapid.IntRange(0, 255).Draw(t, "member")) }
		seq := func() uint64 { return rapid.Uint64Range(1, mbrb.MaxSeq-9).Draw(t, "seq") }
		some := func() []byte { return rapid.SliceOfN(rapid.Byte(), 1, 300).Draw(t, "bytes") }
		first := seq()
		f := wire.Frame{
			Ping: rapid.Uint64().Draw(t, "ping"), Pong: seq(), Recalled: rapid.Bool().Draw(t, "recalled"),
			Haves:   []wire.Have{{Sender: member(), Prefix: first, Ranges: []wire.Range{{First: first + 2, Last: first + 9}}}},
			Fetched: &wire.Fetch{Sender: member(), Range: wire.Range{First: first, Last: first}, Bare: true},
			Line:    mbrb.LineVote, Repair: rapid.Bool().Draw(t, "repair"),
			Bundle: &mbrb.Bundle{Statement: mbrb.Statement{Slot: mbrb.Slot{Sender: member(), Seq: seq()}, Digest: mbrb.Digest{1}}},
		}
		for range rapid.IntRange(0, 4).Draw(t, "count") {
			f.Bundle.Signatures = append(f.Bundle.Signatures, mbrb.Signature{Signer: member(), Bytes: some()})
			f.Bundle.Value = wire.AppendMessage(f.Bundle.Value, some())
		}
		if got, err := reread(f); err != nil || !reflect.DeepEqual(got, f) {
			t.Fatalf("got %+v, %v", got, err)
		}
	})
}

func TestTheLargestHonestFrameFitsAndOneMoreOfAnythingDoesNot(t *testing.T) {
	largest := func() wire.Frame {
		f := wire.Frame{Bundle: &mbrb.Bundle{Value: wire.AppendMessage(nil, make([]byte, wire.MaxMessage))}}
		f.Bundle.Seq = mbrb.MaxSeq
		for member := range mbrb.Member(roster.MaxSeats) {
			have := wire.Have{Sender: member, Floor: 1 << 50, Prefix: 1 << 50}
			for i := range uint64(wire.MaxRanges) {
				have.Ranges = append(have.Ranges, wire.Range{First: 1<<52 + 2*i, Last: 1<<52 + 2*i})
			}
			f.Haves = append(f.Haves, have)
			if member < mbrb.MaxMembers {
				f.Bundle.Signatures = append(f.Bundle.Signatures, mbrb.Signature{Signer: member, Bytes: make([]byte, 1024)})
			}
		}
		return f
	}
	_, err := reread(largest())
	must(t, err)
	for name, grow := range map[string]func(*wire.Frame){
		"bytes":    func(f *wire.Frame) { f.Bundle.Value = append(f.Bundle.Value, 0) },
		"messages": func(f *wire.Frame) { f.Bundle.Value = make([]byte, wire.MaxBatch+1) },
		"haves":    func(f *wire.Frame) { f.Haves = append(f.Haves, wire.Have{}) },
		"ranges": func(f *wire.Frame) {
			f.Haves[0].Ranges = append(f.Haves[0].Ranges, wire.Range{First: mbrb.MaxSeq, Last: mbrb.MaxSeq})
		},
		"signatures": func(f *wire.Frame) { f.Bundle.Signatures = make([]mbrb.Signature, 513) },
	} {
		f := largest()
		grow(&f)
		if _, err := reread(f); !errors.Is(err, wire.ErrMalformed) {
			t.Errorf("too many %s: %v", name, err)
		}
	}
}

func TestEachBoundIsExact(t *testing.T) {
	slot := func(i int) wire.Range { return wire.Range{First: uint64(2*i + 2), Last: uint64(2*i + 2)} }
	piece := func(p wire.Piece) wire.Frame {
		return wire.Frame{Bundle: &mbrb.Bundle{Statement: mbrb.Statement{Slot: mbrb.Slot{Seq: 1}}}, Piece: &p}
	}
	stripe := func(length, shards int) wire.Frame {
		return piece(wire.Piece{Size: wire.MaxValue, Stripe: &wire.Stripe{Length: length, Needed: 1, Hashes: make([]byte, shards*wire.HashSize)}})
	}
	for _, c := range []struct {
		name  string
		most  int
		frame func(n int) wire.Frame
	}{
		{"haves", 1024, func(n int) wire.Frame { return wire.Frame{Haves: make([]wire.Have, n)} }},
		{"progress entries", 1024, func(n int) wire.Frame { return wire.Frame{Progress: make([]wire.Progress, n)} }},
		{"signatures", 512, func(n int) wire.Frame {
			return wire.Frame{Bundle: &mbrb.Bundle{Statement: mbrb.Statement{Slot: mbrb.Slot{Seq: 1}}, Signatures: make([]mbrb.Signature, n)}}
		}},
		{"ranges", 32, func(n int) wire.Frame {
			var h wire.Have
			for i := range n {
				h.Ranges = append(h.Ranges, slot(i))
			}
			return have(h)
		}},
		{"holes", 32, func(n int) wire.Frame {
			h := wire.Have{Prefix: 99}
			for i := range n {
				h.Holes = append(h.Holes, wire.Hole{Range: slot(i)})
			}
			return have(h)
		}},
		{"bytes in a piece's value", 16<<20 + 4, func(n int) wire.Frame { return piece(wire.Piece{Size: n, Data: []byte{1}}) }},
		{"bytes in a piece", 256 << 10, func(n int) wire.Frame { return piece(wire.Piece{Size: wire.MaxValue, Data: make([]byte, n)}) }},
		{"bytes in a shard", 256 << 10, func(n int) wire.Frame { return stripe(n, 1) }},
		{"shards", 255, func(n int) wire.Frame { return stripe(1, n) }},
		{"as a shard's number", 255, func(n int) wire.Frame { return piece(wire.Piece{Size: 1, Shard: n, Data: []byte{1}}) }},
	} {
		if _, err := reread(c.frame(c.most)); err != nil {
			t.Errorf("%d %s: %v", c.most, c.name, err)
		}
		if _, err := reread(c.frame(c.most + 1)); !errors.Is(err, wire.ErrMalformed) {
			t.Errorf("%d %s: got %v, want it malformed", c.most+1, c.name, err)
		}
	}
}

// FuzzDecode checks that any bytes are refused, or mean a frame that keeps its
// meaning when it is written again. The vectors seed it with every kind of piece.
func FuzzDecode(f *testing.F) {
	for _, v := range vectors(f, newKeyring(f, "vectors")) {
		data := v.data(f)
		_, prefix := binary.Uvarint(data)
		if v.Zeros == 0 { // a large seed slows every mutation
			f.Add(data[prefix:])
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		frame, err := wire.Decode(data)
		if errors.Is(err, wire.ErrMalformed) {
			return
		}
		must(t, err)
		again, err := reread(frame)
		if err != nil || !bytes.Equal(wire.Append(nil, again), wire.Append(nil, frame)) {
			t.Fatalf("%+v came back as %+v, %v", frame, again, err)
		}
	})
}

func TestAFrameDoesNotKeepItsPaddingAlive(t *testing.T) {
	sent := newKeyring(t, "vectors").bundle(nil, 1)
	data := wire.Append(nil, sent)
	_, prefix := binary.Uvarint(data)
	data = protowire.AppendBytes(protowire.AppendTag(data[prefix:], 99, protowire.BytesType), make([]byte, 2<<10))
	got, err := wire.Decode(data)
	must(t, err)
	if clear(data); !reflect.DeepEqual(got, sent) {
		t.Fatal("the frame shares the padded buffer")
	}
}
