package wire

import (
	"bytes"
	"fmt"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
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
			m.require(len(f.Haves) < roster.MaxSeats, "too many haves")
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
		case fieldServed:
			f.Served = m.uint() != 0
		case fieldBundle:
			f.Bundle = decodeBundle(m.nested())
		case fieldProgress:
			m.require(len(f.Progress) < roster.MaxSeats, "too much progress")
			f.Progress = append(f.Progress, decodeProgress(m.nested()))
		case fieldEpoch:
			f.Epoch = m.uint()
		case fieldPiece:
			f.Piece = decodePiece(m.nested())
		}
	}
	if problem == "" && f.Piece != nil && (f.Bundle == nil || f.Bundle.Whole()) {
		problem = "a piece needs a bare bundle"
	}
	if problem != "" {
		return Frame{}, fmt.Errorf("%w: %s", ErrMalformed, problem)
	}
	if f.Bundle != nil {
		f.release(len(data))
	}
	return f, nil
}

// release copies what a frame shares with the data that it was read from, unless its
// value or piece is most of that.
func (f *Frame) release(read int) {
	payload, slack := &f.Bundle.Value, valueSlack
	if f.Piece != nil {
		payload, slack = &f.Piece.Data, 0 // many small ones can be kept
	}
	if read > len(*payload)+len(*payload)/8+slack {
		*payload = bytes.Clone(*payload)
		for i, sig := range f.Bundle.Signatures {
			f.Bundle.Signatures[i].Bytes = bytes.Clone(sig.Bytes)
		}
	}
}

// valueSlack is how much more than its value a small frame may keep alive.
const valueSlack = 1 << 10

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
		case 4:
			h.Pieces = m.uint() != 0
		case 5:
			first := m.bytes()
			m.require(copy(h.First[:], first) == len(h.First) && len(first) == len(h.First), "the first roster's ID is not 32 bytes")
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

func decodePiece(m fields) *Piece {
	var p Piece
	for m.next() {
		switch m.number {
		case 1:
			p.Size = m.size()
		case 2:
			p.Offset = m.size()
		case 3:
			p.Shard = m.size()
		case 4:
			p.Stripe = decodeStripe(m.nested())
		case 5:
			p.Data = m.bytes()
		}
	}
	m.require(p.wellFormed(), "a piece does not fit its value or its stripe")
	return &p
}

func decodeStripe(m fields) *Stripe {
	var s Stripe
	for m.next() {
		switch m.number {
		case 1:
			s.Length = m.size()
		case 2:
			s.Needed = m.size()
		case 3:
			s.Hashes = bytes.Clone(m.bytes())
		}
	}
	return &s
}

func decodeProgress(m fields) (p Progress) {
	for m.next() {
		switch m.number {
		case 1:
			p.Sender = m.member()
		case 2:
			p.Seq = m.uint()
		case 3:
			p.Bytes = m.size()
		case 4:
			p.Enough = m.uint() != 0
		}
	}
	return p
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
		case 5:
			m.require(len(h.Holes) < MaxRanges, "too many holes")
			h.Holes = append(h.Holes, decodeHole(m.nested()))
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

func decodeHole(m fields) Hole {
	hole := Hole{Range: decodeRange(m)}
	for m.next() {
		if m.number == 3 {
			hole.Cause = Cause(min(m.uint(), 255))
		}
	}
	return hole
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
		case 5:
			f.Offset = m.size()
		case 6:
			f.Limit = m.size()
		}
	}
	m.require(1 <= f.First && f.First <= f.Last && f.Last <= mbrb.MaxSeq, "a fetch is out of range")
	return &f
}
