package wire_test

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"reflect"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"
	"pgregory.net/rapid"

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
		for member := range mbrb.Member(mbrb.MaxMembers) {
			have := wire.Have{Sender: member, Floor: 1 << 50, Prefix: 1 << 50}
			for i := range uint64(wire.MaxRanges) {
				have.Ranges = append(have.Ranges, wire.Range{First: 1<<52 + 2*i, Last: 1<<52 + 2*i})
			}
			f.Haves = append(f.Haves, have)
			f.Bundle.Signatures = append(f.Bundle.Signatures, mbrb.Signature{Signer: member, Bytes: make([]byte, 1024)})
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

// FuzzDecode checks that any bytes are refused, or mean a frame that keeps its
// meaning when it is written again.
func FuzzDecode(f *testing.F) {
	for _, v := range vectors(f, newKeyring(f, "vectors")) {
		data, err := hex.DecodeString(v.Bytes)
		must(f, err)
		_, prefix := binary.Uvarint(data)
		f.Add(data[prefix:])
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
