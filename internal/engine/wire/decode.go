package wire

import (
	"bytes"
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Decode parses a frame without its length prefix. Unknown fields are skipped,
// and the error wraps ErrMalformed. The frame shares data's memory only if its
// value is most of that: budgets count what is decoded, and padding must not
// stay alive behind it.
func Decode(data []byte) (Frame, error) {
	var f Frame
	var problem string
	for m := (fields{rest: data, problem: &problem}); m.next(); {
		switch m.number {
		case fieldHello:
			f.Hello = decodeHello(m.nested())
		case fieldPing:
			f.Ping = m.uint()
		case fieldPong:
			f.Pong = m.uint()
		case fieldHave:
			m.require(len(f.Haves) < mbrb.MaxMembers, "too many haves")
			f.Haves = append(f.Haves, decodeHave(m.nested()))
		case fieldFetch:
			f.Fetch = decodeFetch(m.nested())
		case fieldFetched:
			f.Fetched = decodeFetch(m.nested())
		case fieldRecall:
			f.Recall = m.uint() != 0
		case fieldRecalled:
			f.Recalled = m.uint() != 0
		case fieldLine:
			f.Line = mbrb.Line(min(m.uint(), 255))
		case fieldRepair:
			f.Repair = m.uint() != 0
		case fieldBundle:
			f.Bundle = decodeBundle(m.nested())
		}
	}
	if problem != "" {
		return Frame{}, fmt.Errorf("%w: %s", ErrMalformed, problem)
	}
	if b := f.Bundle; b != nil && len(data) > len(b.Value)+len(b.Value)/8+slack {
		b.Value = bytes.Clone(b.Value)
		for i, sig := range b.Signatures {
			b.Signatures[i].Bytes = bytes.Clone(sig.Bytes)
		}
	}
	return f, nil
}

// slack is how much more than its value a small frame may keep alive.
const slack = 1 << 10

func decodeHello(m fields) *Hello {
	var h Hello
	var swarm []byte
	for m.next() {
		switch m.number {
		case 1:
			h.Version = m.uint()
		case 2:
			swarm = m.bytes()
		case 3:
			h.Instance = m.uint()
		}
	}
	m.require(len(swarm) == len(h.Swarm), "the swarm ID is not 32 bytes")
	copy(h.Swarm[:], swarm)
	return &h
}

func decodeBundle(m fields) *mbrb.Bundle {
	var b mbrb.Bundle
	var digest, value []byte
	for m.next() {
		switch m.number {
		case 1:
			b.Sender = m.member()
		case 2:
			b.Seq = m.uint()
		case 3:
			digest = m.bytes()
		case 4:
			m.require(len(b.Signatures) < maxSignatures, "too many signatures")
			b.Signatures = append(b.Signatures, decodeSignature(m.nested()))
		case 5:
			value = m.bytes()
		}
	}
	m.require(b.Seq >= 1 && b.Seq <= mbrb.MaxSeq, "the seq is out of range")
	m.require(len(digest) == len(b.Digest), "the digest is not 32 bytes")
	copy(b.Digest[:], digest)
	if len(value) > 0 {
		b.Value = value
		if _, err := Count(value); err != nil {
			m.require(false, err.Error())
		}
	}
	return &b
}

func decodeSignature(m fields) (sig mbrb.Signature) {
	for m.next() {
		switch m.number {
		case 1:
			sig.Signer = m.member()
		case 2:
			sig.Bytes = m.bytes()
		}
	}
	return sig
}

func decodeHave(m fields) (h Have) {
	for m.next() {
		switch m.number {
		case 1:
			h.Sender = m.member()
		case 2:
			h.Floor = m.uint()
		case 3:
			h.Prefix = m.uint()
		case 4:
			m.require(len(h.Ranges) < MaxRanges, "too many ranges")
			h.Ranges = append(h.Ranges, decodeRange(m.nested()))
		}
	}
	m.require(h.wellFormed(), "a have is out of order")
	return h
}

func decodeRange(m fields) (r Range) {
	for m.next() {
		switch m.number {
		case 1:
			r.First = m.uint()
		case 2:
			r.Last = m.uint()
		}
	}
	return r
}

func decodeFetch(m fields) *Fetch {
	var f Fetch
	for m.next() {
		switch m.number {
		case 1:
			f.Sender = m.member()
		case 2:
			f.First = m.uint()
		case 3:
			f.Last = m.uint()
		case 4:
			f.Bare = m.uint() != 0
		}
	}
	m.require(1 <= f.First && f.First <= f.Last && f.Last <= mbrb.MaxSeq, "a fetch is out of range")
	return &f
}

// fields walks one protobuf message, and stops at the frame's first problem.
type fields struct {
	rest    []byte
	problem *string

	number protowire.Number
	kind   protowire.Type
	value  []byte
}

func (m *fields) next() bool {
	if len(m.rest) == 0 || *m.problem != "" {
		return false
	}
	number, kind, tag := protowire.ConsumeTag(m.rest)
	size := -1
	if tag > 0 && kind != protowire.StartGroupType {
		size = protowire.ConsumeFieldValue(number, kind, m.rest[tag:])
	}
	if size < 0 {
		m.require(false, "not protobuf")
		return false
	}
	m.number, m.kind, m.value, m.rest = number, kind, m.rest[tag:tag+size], m.rest[tag+size:]
	return true
}

func (m *fields) require(ok bool, problem string) {
	if !ok && *m.problem == "" {
		*m.problem = problem
	}
}

func (m *fields) uint() uint64 {
	m.require(m.kind == protowire.VarintType, "a field has the wrong type")
	v, _ := protowire.ConsumeVarint(m.value)
	return v
}

// member maps every index past the limit to one that is no member, so that a
// stranger's signature spoils only itself.
func (m *fields) member() mbrb.Member { return mbrb.Member(min(m.uint(), mbrb.MaxMembers)) }

func (m *fields) bytes() []byte {
	m.require(m.kind == protowire.BytesType, "a field has the wrong type")
	v, _ := protowire.ConsumeBytes(m.value)
	return v[:len(v):len(v)]
}

func (m *fields) nested() fields { return fields{rest: m.bytes(), problem: m.problem} }
