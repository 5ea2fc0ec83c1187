package wire_test

import (
	"bufio"
	"bytes"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"github.com/bufbuild/protocompile"
	"google.golang.org/protobuf/encoding/protodelim"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/dynamicpb"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func TestProtobufReadsWhatTheCodecWrites(t *testing.T) {
	forRandomFrames(t, func(frame wire.Frame, want proto.Message) {
		got := want.ProtoReflect().New().Interface()
		must(t, protodelim.UnmarshalFrom(bytes.NewReader(wire.Append(nil, frame)), got))
		if !proto.Equal(got, want) {
			t.Fatalf("protobuf read\n%v\nwhere the codec wrote\n%v", got, want)
		}
	})
}

func TestTheCodecReadsWhatProtobufWrites(t *testing.T) {
	marshal := protodelim.MarshalOptions{MarshalOptions: proto.MarshalOptions{Deterministic: true}}
	forRandomFrames(t, func(want wire.Frame, message proto.Message) {
		var stream bytes.Buffer
		_, err := marshal.MarshalTo(&stream, message)
		must(t, err)
		if got, err := wire.Read(bufio.NewReader(&stream), wire.MaxFrame); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("the codec read\n%+v, %v\nwhere protobuf wrote\n%v", got, err, message)
		}
	})
}

// forRandomFrames gives check each frame both as a Go value and as a message of
// frame.proto. It fails unless the frames set every field of the schema.
func forRandomFrames(t *testing.T, check func(wire.Frame, proto.Message)) {
	c := newConverter(t, "frame.proto")
	random := frameSource{rand.New(rand.NewPCG(1, 2))}
	for range 1000 {
		frame := random.frame()
		check(frame, c.convert(frame))
	}
	c.wantEveryFieldSet()
}

// converter copies Go structs into protobuf messages. It pairs their fields by
// name, so it knows no field number, and a field that is added to the Go types
// alone fails the test.
type converter struct {
	t        *testing.T
	messages protoreflect.MessageDescriptors
	everSet  map[protoreflect.FullName]bool
}

func newConverter(t *testing.T, schema string) converter {
	compiler := protocompile.Compiler{Resolver: &protocompile.SourceResolver{}}
	files, err := compiler.Compile(t.Context(), schema)
	must(t, err)
	return converter{t, files[0].Messages(), map[protoreflect.FullName]bool{}}
}

// convert returns the message that has the name of the value's type.
func (c converter) convert(value any) proto.Message {
	message := dynamicpb.NewMessage(c.messages.ByName(protoreflect.Name(reflect.TypeOf(value).Name())))
	c.fill(message, reflect.ValueOf(value))
	return message
}

func (c converter) wantEveryFieldSet() {
	for i := range c.messages.Len() {
		for fields, j := c.messages.Get(i).Fields(), 0; j < fields.Len(); j++ {
			if name := fields.Get(j).FullName(); !c.everSet[name] {
				c.t.Errorf("no random message sets %s", name)
			}
		}
	}
}

// schemaNames has the Go fields that a schema does not call by their own
// name in lower case.
var schemaNames = map[string]string{"Signature.Bytes": "signature"}

func (c converter) fill(message protoreflect.Message, from reflect.Value) {
	for _, goField := range reflect.VisibleFields(from.Type()) {
		if goField.Anonymous {
			continue
		}
		name, renamed := schemaNames[from.Type().Name()+"."+goField.Name]
		if !renamed {
			name = strings.ToLower(goField.Name)
		}
		field := message.Descriptor().Fields().ByName(protoreflect.Name(name))
		if field == nil {
			c.t.Fatalf("%s has no field for %s.%s", message.Descriptor().FullName(), from.Type(), goField.Name)
		}
		switch value := from.FieldByIndex(goField.Index); {
		case value.Kind() == reflect.Pointer && field.Message() != nil && !field.IsList():
			if !value.IsNil() {
				c.fill(message.Mutable(field).Message(), value.Elem())
			}
		case value.Kind() == reflect.Struct && field.Message() != nil && !field.IsList():
			c.fill(message.Mutable(field).Message(), value)
		case value.Kind() == reflect.Slice && field.Message() != nil && field.IsList():
			for _, item := range value.Seq2() {
				c.fill(message.Mutable(field).List().AppendMutable().Message(), item)
			}
		default:
			message.Set(field, c.scalar(field, value))
		}
		if message.Has(field) {
			c.everSet[field.FullName()] = true
		}
	}
}

// scalar insists on the protobuf type that fits the Go type, because several
// protobuf types write a small number with the same bytes.
func (c converter) scalar(field protoreflect.FieldDescriptor, from reflect.Value) protoreflect.Value {
	var kind protoreflect.Kind
	var value any
	switch from.Kind() {
	case reflect.Bool:
		kind, value = protoreflect.BoolKind, from.Bool()
	case reflect.Int:
		kind, value = protoreflect.Uint32Kind, uint32(from.Int())
	case reflect.Uint8:
		kind, value = protoreflect.Uint32Kind, uint32(from.Uint())
	case reflect.Uint64:
		kind, value = protoreflect.Uint64Kind, from.Uint()
	case reflect.String:
		kind, value = protoreflect.BytesKind, []byte(from.String())
	case reflect.Array, reflect.Slice:
		if from.Type().Elem().Kind() == reflect.Uint8 {
			data := make([]byte, from.Len())
			reflect.Copy(reflect.ValueOf(data), from)
			kind, value = protoreflect.BytesKind, data
		}
	}
	if field.Kind() != kind || field.IsList() {
		c.t.Fatalf("%s is %s %s, which does not fit the Go type %s", field.FullName(), field.Cardinality(), field.Kind(), from.Type())
	}
	return protoreflect.ValueOf(value)
}

// frameSource makes well-formed frames, in which any optional part may be absent.
type frameSource struct{ *rand.Rand }

func (s frameSource) frame() wire.Frame {
	f := wire.Frame{
		Ping: s.number(64), Pong: s.number(64), Fetch: s.fetch(), Fetched: s.fetch(),
		Served: s.coin(), Recall: s.coin(), Recalled: s.coin(), Line: mbrb.Line(s.number(8)), Repair: s.coin(), Bundle: s.bundle(),
		Epoch: s.number(64),
	}
	if s.coin() {
		f.Hello = &wire.Hello{Version: s.number(64), Swarm: [32]byte(s.bytes(32)), First: [32]byte(s.bytes(32)), Instance: s.number(64), Pieces: s.coin()}
	}
	if f.Bundle != nil && !f.Bundle.Whole() {
		f.Piece = s.piece()
	}
	for range s.IntN(3) {
		f.Progress = append(f.Progress, wire.Progress{Sender: s.member(), Seq: s.number(64), Bytes: int(s.number(24)), Enough: s.coin()})
	}
	for range s.IntN(3) {
		f.Haves = append(f.Haves, s.have())
	}
	return f
}

func (s frameSource) have() wire.Have {
	have := wire.Have{Sender: s.member(), Floor: s.number(48)}
	have.Prefix = have.Floor + s.number(48)
	for range s.IntN(3) {
		hole := wire.Hole{Range: s.rangeAbove(have.Prefix), Cause: wire.Cause(s.number(8))}
		have.Holes, have.Prefix = append(have.Holes, hole), hole.Last
	}
	for range s.IntN(4) {
		have.Ranges = append(have.Ranges, s.rangeAbove(have.Highest()))
	}
	return have
}

func (s frameSource) fetch() *wire.Fetch {
	if s.coin() {
		return nil
	}
	return &wire.Fetch{Sender: s.member(), Range: s.rangeAbove(0), Bare: s.coin(), Offset: int(s.number(24)), Limit: int(s.number(24))}
}

func (s frameSource) piece() *wire.Piece {
	p := &wire.Piece{Offset: int(s.number(22)), Data: s.bytes(1 + int(s.number(15))), Shard: s.IntN(4)}
	if s.coin() {
		p.Stripe = &wire.Stripe{Length: 2 * len(p.Data), Needed: 2, Hashes: s.bytes(3 * wire.HashSize)}
	}
	if p.Stripe != nil && p.Shard == 0 {
		p.Data = nil
	}
	p.Size = p.End() + int(s.number(22))
	return p
}

func (s frameSource) bundle() *mbrb.Bundle {
	if s.coin() {
		return nil
	}
	var b mbrb.Bundle
	b.Sender, b.Seq, b.Digest = s.member(), 1+s.number(52), mbrb.Digest(s.bytes(32))
	for range s.IntN(4) {
		b.Signatures = append(b.Signatures, mbrb.Signature{Signer: s.member(), Bytes: s.bytes(1 + s.IntN(300))})
	}
	for range s.IntN(3) {
		b.Value = wire.AppendMessage(b.Value, s.bytes(int(s.number(15))))
	}
	return &b
}

func (s frameSource) rangeAbove(seq uint64) wire.Range {
	first := seq + 1 + s.number(48)
	return wire.Range{First: first, Last: first + s.number(48)}
}

// number draws its width first, so that zero and every length of varint occur.
func (s frameSource) number(maxBits int) uint64 { return s.Uint64() >> (64 - s.IntN(maxBits+1)) }

func (s frameSource) member() mbrb.Member { return mbrb.Member(s.number(8)) }

func (s frameSource) coin() bool { return s.IntN(2) == 0 }

func (s frameSource) bytes(size int) []byte {
	data := make([]byte, size)
	for i := range data {
		data[i] = byte(s.Uint32())
	}
	return data
}
