package wire_test

import (
	"bytes"
	"errors"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/decision"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/seal"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// encodeMessage takes a message of rosters.proto that is sent or stored by itself.
func encodeMessage(message any) []byte {
	switch m := message.(type) {
	case roster.Change:
		return wire.EncodeChange(m)
	case seal.Report:
		return wire.EncodeReport(m)
	}
	return message.(interface{ Encode() []byte }).Encode()
}

// decodeMessage undoes it, for the message of that name in a swarm of so many seats.
func decodeMessage(name string, data []byte, seats mbrb.Member) (any, error) {
	switch name {
	case "Request":
		return wire.DecodeRequest(data)
	case "Answer":
		return wire.DecodeAnswer(data)
	case "Change":
		return wire.DecodeChange(data)
	}
	return wire.DecodeReport(data, seats)
}

func TestTheCodecOfRostersAgreesWithProtobuf(t *testing.T) {
	c := newConverter(t, "rosters.proto")
	random := frameSource{rand.New(rand.NewPCG(3, 4))}
	for range 300 {
		for _, value := range []any{random.request(), random.answer(), random.change(), random.report()} {
			want := c.convert(value)
			got := want.ProtoReflect().New().Interface()
			if must(t, proto.Unmarshal(encodeMessage(value), got)); !proto.Equal(got, want) {
				t.Fatalf("protobuf read\n%v\nwhere the codec wrote\n%v", got, want)
			}
			data, err := proto.Marshal(want)
			must(t, err)
			if read, err := decodeMessage(reflect.TypeOf(value).Name(), data, roster.MaxSeats); err != nil || !reflect.DeepEqual(read, value) {
				t.Fatalf("the codec read\n%+v, %v\nwhere protobuf wrote\n%v", read, err, want)
			}
		}
	}
	c.wantEveryFieldSet()
}

// The numbers are those of docs/members.md.
func TestEachBoundOfRostersIsExact(t *testing.T) {
	const seats = 5
	signatures := func(n int) []mbrb.Signature { return make([]mbrb.Signature, n) }
	member := func(m roster.Member) any { return roster.Change{Content: roster.Content{Members: []roster.Member{m}}} }
	entry := func(e seal.Entry) any { return seal.Report{Entries: []seal.Entry{e}} }
	at := func(sender, seq int) mbrb.Statement {
		return mbrb.Statement{Slot: mbrb.Slot{Sender: mbrb.Member(sender), Seq: uint64(seq)}}
	}
	for name, bound := range map[string]struct {
		most int
		with func(n int) any
	}{
		"heard":     {256, func(n int) any { return wire.Request{Heard: make([]wire.Heard, n)} }},
		"held":      {514, func(n int) any { return wire.Request{Held: make([]wire.Held, n)} }},
		"changes":   {16, func(n int) any { return wire.Answer{Changes: make([]roster.Change, n)} }},
		"proposals": {514, func(n int) any { return wire.Answer{Proposals: make([]wire.Proposal, n)} }},
		"words":     {514, func(n int) any { return wire.Answer{Words: make([]decision.Signed, n)} }},
		"offers":    {768, func(n int) any { return wire.Answer{Offers: make([]wire.SealName, n)} }},
		"members":   {256, func(n int) any { return roster.Change{Content: roster.Content{Members: make([]roster.Member, n)}} }},
		"commits":   {256, func(n int) any { return roster.Change{Commits: signatures(n)} }},
		"ready":     {256, func(n int) any { return wire.Answer{Proposals: []wire.Proposal{{Ready: signatures(n)}}} }},
		"signers":   {256, func(n int) any { return wire.Answer{Words: []decision.Signed{{Signatures: signatures(n)}}} }},
		"entries":   {256 * seats, func(n int) any { return seal.Report{Entries: slices.Repeat([]seal.Entry{{Statement: at(0, 1)}}, n)} }},
		"floors":    {seats, func(n int) any { return seal.Report{Floors: slices.Repeat([]mbrb.Slot{{Seq: 1}}, n)} }},
		"ends":      {roster.MaxPlaces, func(n int) any { return seal.Report{Ends: slices.Repeat([]seal.End{{Slot: mbrb.Slot{Seq: 1}}}, n)} }},

		"a peer ID":            {1200, func(n int) any { return member(roster.Member{ID: string(make([]byte, n))}) }},
		"a name":               {1200, func(n int) any { return member(roster.Member{Name: string(make([]byte, n))}) }},
		"a key":                {1200, func(n int) any { return member(roster.Member{Key: make([]byte, n)}) }},
		"a commit":             {1200, func(n int) any { return roster.Change{Commits: []mbrb.Signature{{Bytes: make([]byte, n)}}} }},
		"a seal's signature":   {1200, func(n int) any { return wire.Answer{Seal: &wire.Seal{Signature: make([]byte, n)}} }},
		"an entry's signature": {1200, func(n int) any { return entry(seal.Entry{Statement: at(0, 1), Signature: make([]byte, n)}) }},
		"the bits of ready":    {1200, func(n int) any { return wire.Request{Held: []wire.Held{{Ready: make([]byte, n)}}} }},

		"an entry's seat":  {seats - 1, func(n int) any { return entry(seal.Entry{Statement: at(n, 1)}) }},
		"a floor's seat":   {seats - 1, func(n int) any { return seal.Report{Floors: []mbrb.Slot{at(n, 1).Slot}} }},
		"an entry's seq":   {1<<53 - 1, func(n int) any { return entry(seal.Entry{Statement: at(0, n)}) }},
		"the lowest floor": {0, func(n int) any { return seal.Report{Floors: []mbrb.Slot{at(0, 1-n).Slot}} }},
	} {
		for n, want := range map[int]error{bound.most: nil, bound.most + 1: wire.ErrMalformed} {
			value := bound.with(n)
			if _, err := decodeMessage(reflect.TypeOf(value).Name(), encodeMessage(value), seats); !errors.Is(err, want) {
				t.Errorf("%s, at %d: got %v, want %v", name, n, err, want)
			}
		}
	}
	if wire.MaxRequest != 64<<10 || wire.MaxAnswer(seats) != 4<<20+seats*307_200 {
		t.Errorf("a request has up to %d bytes, and an answer %d", wire.MaxRequest, wire.MaxAnswer(seats))
	}
}

func TestTheLargestHonestRequestAndSealFit(t *testing.T) {
	const most, rsaSignature = math.MaxUint64, 1024
	request := wire.Request{
		Epoch: most, Seen: most, Wait: 20_000, Majority: most, Served: true, Seal: &wire.SealName{Epoch: most, Sealer: 255},
		Heard: slices.Repeat([]wire.Heard{{Member: 255, Approval: most, Commit: most}}, mbrb.MaxMembers),
		Held:  slices.Repeat([]wire.Held{{Ready: make([]byte, mbrb.MaxMembers/8)}}, wire.MaxProposals),
	}
	if size := len(request.Encode()); size > wire.MaxRequest {
		t.Errorf("the request has %d bytes", size)
	}
	// What an answer is allowed for each seat must hold that seat's part of a report.
	at := mbrb.Slot{Sender: roster.MaxSeats - 1, Seq: mbrb.MaxSeq}
	entry := seal.Entry{Statement: mbrb.Statement{Slot: at}, Epoch: most, Signature: make([]byte, rsaSignature)}
	report := seal.Report{Entries: slices.Repeat([]seal.Entry{entry}, 2*mbrb.Window), Floors: []mbrb.Slot{at}}
	if size := len(wire.EncodeReport(report)); size > wire.MaxAnswer(1)-wire.MaxAnswer(0) {
		t.Errorf("one seat's part of a report has %d bytes", size)
	}
	ends := slices.Repeat([]seal.End{{Epoch: most, Slot: at}}, roster.MaxPlaces)
	if size := len(wire.EncodeReport(seal.Report{Ends: ends})); size > wire.MaxAnswer(0)-3*wire.AnswerBytes {
		t.Errorf("the ends of a report have %d bytes", size)
	}
}

// FuzzDecodeRosters checks that any bytes are refused, or mean a message that keeps its
// meaning when it is written again.
func FuzzDecodeRosters(f *testing.F) {
	for _, v := range changeVectors(f, newKeyring(f, "vectors")).Messages {
		f.Add([]byte(v.Bytes))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, name := range []string{"Request", "Answer", "Change", "Report"} {
			message, err := decodeMessage(name, data, 5)
			if errors.Is(err, wire.ErrMalformed) {
				continue
			}
			must(t, err)
			written := encodeMessage(message)
			if again, err := decodeMessage(name, written, 5); err != nil || !bytes.Equal(encodeMessage(again), written) {
				t.Fatalf("%+v came back as %+v, %v", message, again, err)
			}
		}
	})
}

// several returns up to three items, and nil for none.
func several[T any](s frameSource, item func() T) (all []T) {
	for range s.IntN(4) {
		all = append(all, item())
	}
	return all
}

func perhaps[T any](s frameSource, item T) *T {
	if s.coin() {
		return nil
	}
	return &item
}

// item is absent half of the time.
func (s frameSource) item() []byte {
	if s.coin() {
		return nil
	}
	return s.bytes(1 + s.IntN(200))
}

func (s frameSource) id() [32]byte { return [32]byte(s.bytes(32)) }

func (s frameSource) signatures() []mbrb.Signature {
	return several(s, func() mbrb.Signature { return mbrb.Signature{Signer: s.member(), Bytes: s.bytes(1 + s.IntN(200))} })
}

func (s frameSource) sealName() wire.SealName {
	return wire.SealName{Epoch: s.number(64), Sealer: s.member()}
}

func (s frameSource) request() wire.Request {
	return wire.Request{
		Epoch: s.number(64), Seen: s.number(64), Wait: int(s.number(24)), Majority: s.number(64), Seal: perhaps(s, s.sealName()), Served: s.coin(),
		Heard: several(s, func() wire.Heard { return wire.Heard{Member: s.member(), Approval: s.number(64), Commit: s.number(64)} }),
		Held:  several(s, func() wire.Held { return wire.Held{ID: s.id(), Ready: s.item()} }),
	}
}

func (s frameSource) answer() wire.Answer {
	return wire.Answer{
		Epoch: s.number(64), Version: s.number(64), Passive: s.coin(), Changes: several(s, s.change), Offers: several(s, s.sealName),
		Proposals: several(s, func() wire.Proposal {
			return wire.Proposal{ID: s.id(), Content: perhaps(s, s.content()), Ready: s.signatures()}
		}),
		Words: several(s, func() decision.Signed {
			ballot := decision.Ballot{Round: s.number(64), Proposal: s.id()}
			return decision.Signed{Statement: decision.Statement{Kind: decision.Kind(s.number(8)), Ballot: ballot}, Signatures: s.signatures()}
		}),
		Seal: perhaps(s, wire.Seal{SealName: s.sealName(), Report: s.item(), Signature: s.item(), Rival: perhaps(s, wire.Rival{Digest: s.id(), Signature: s.item()})}),
	}
}

func (s frameSource) content() roster.Content {
	return roster.Content{T: int(s.number(8)), D: int(s.number(8)), Members: several(s, func() roster.Member {
		return roster.Member{ID: string(s.item()), Name: string(s.item()), Key: s.item()}
	})}
}

func (s frameSource) change() roster.Change {
	return roster.Change{Content: s.content(), Round: s.number(64), Commits: s.signatures()}
}

func (s frameSource) report() seal.Report {
	slot := func() mbrb.Slot { return mbrb.Slot{Sender: mbrb.Member(s.number(10)), Seq: 1 + s.number(52)} }
	end := func() seal.End { return seal.End{Epoch: s.number(64), Slot: slot()} }
	return seal.Report{Floors: several(s, slot), Ends: several(s, end), Entries: several(s, func() seal.Entry {
		return seal.Entry{Statement: mbrb.Statement{Slot: slot(), Digest: s.id()}, Epoch: s.number(64), Signature: s.item()}
	})}
}
