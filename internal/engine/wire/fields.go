package wire

import (
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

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
func (m *fields) member() mbrb.Member { return mbrb.Member(min(m.uint(), roster.MaxSeats)) }

// size maps every number past the largest value to one that fits no value.
func (m *fields) size() int { return int(min(m.uint(), MaxValue+1)) }

func (m *fields) bytes() []byte {
	m.require(m.kind == protowire.BytesType, "a field has the wrong type")
	v, _ := protowire.ConsumeBytes(m.value)
	return v[:len(v):len(v)]
}

func (m *fields) nested() fields { return fields{rest: m.bytes(), problem: m.problem} }
