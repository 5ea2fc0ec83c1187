package wire

import (
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// The field numbers of Frame.
const (
	fieldHello protowire.Number = iota + 1
	fieldPing
	fieldPong
	fieldHave
	fieldFetch
	fieldFetched
	fieldRecall
	fieldRecalled
	fieldLine
	fieldRepair
	fieldBundle
	fieldServed
	fieldProgress
	fieldPiece
	fieldEpoch
)

// Append adds the frame to dst with its length prefix.
func Append(dst []byte, f Frame) []byte {
	head, value := AppendHead(dst, f)
	return append(head, value...)
}

// AppendHead is Append without the value or the piece's data, which ends the frame and
// can be written straight from where it is. A frame has at most one of the two.
func AppendHead(dst []byte, f Frame) (head, value []byte) {
	if f.Piece != nil {
		value = f.Piece.Data
	} else if f.Bundle != nil {
		value = f.Bundle.Value
	}
	return prefixLength(appendFrame(dst, f), len(dst), len(value)), value
}

func appendFrame(b []byte, f Frame) []byte {
	if h := f.Hello; h != nil {
		b = appendNested(b, fieldHello, 0, func(b []byte) []byte {
			b = appendUint(appendBytes(appendUint(b, 1, h.Version), 2, h.Swarm[:]), 3, h.Instance)
			if b = appendUint(b, 4, protowire.EncodeBool(h.Pieces)); h.First != [len(h.First)]byte{} {
				b = appendBytes(b, 5, h.First[:])
			}
			return b
		})
	}
	b = appendUint(b, fieldPing, f.Ping)
	b = appendUint(b, fieldPong, f.Pong)
	for _, have := range f.Haves {
		b = appendNested(b, fieldHave, 0, func(b []byte) []byte { return appendHave(b, have) })
	}
	b = appendFetch(b, fieldFetch, f.Fetch)
	b = appendFetch(b, fieldFetched, f.Fetched)
	b = appendUint(b, fieldRecall, protowire.EncodeBool(f.Recall))
	b = appendUint(b, fieldRecalled, protowire.EncodeBool(f.Recalled))
	b = appendUint(b, fieldLine, uint64(f.Line))
	b = appendUint(b, fieldRepair, protowire.EncodeBool(f.Repair))
	b = appendUint(b, fieldServed, protowire.EncodeBool(f.Served))
	for _, p := range f.Progress {
		b = appendNested(b, fieldProgress, 0, func(b []byte) []byte {
			b = appendUint(appendUint(appendUint(b, 1, uint64(p.Sender)), 2, p.Seq), 3, uint64(p.Bytes))
			return appendUint(b, 4, protowire.EncodeBool(p.Enough))
		})
	}
	b = appendUint(b, fieldEpoch, f.Epoch)
	if f.Bundle != nil {
		b = appendNested(b, fieldBundle, len(f.Bundle.Value), func(b []byte) []byte { return appendBundleHead(b, f.Bundle) })
	}
	if f.Piece != nil {
		b = appendNested(b, fieldPiece, len(f.Piece.Data), func(b []byte) []byte { return appendPieceHead(b, f.Piece) })
	}
	return b
}

func appendPieceHead(b []byte, p *Piece) []byte {
	b = appendUint(appendUint(appendUint(b, 1, uint64(p.Size)), 2, uint64(p.Offset)), 3, uint64(p.Shard))
	if s := p.Stripe; s != nil {
		b = appendNested(b, 4, 0, func(b []byte) []byte {
			return appendBytes(appendUint(appendUint(b, 1, uint64(s.Length)), 2, uint64(s.Needed)), 3, s.Hashes)
		})
	}
	return appendTailHead(b, 5, p.Data)
}

// appendTailHead begins a field whose bytes are written later.
func appendTailHead(b []byte, number protowire.Number, tail []byte) []byte {
	if len(tail) == 0 {
		return b
	}
	return protowire.AppendVarint(protowire.AppendTag(b, number, protowire.BytesType), uint64(len(tail)))
}

func appendBundleHead(b []byte, bundle *mbrb.Bundle) []byte {
	b = appendUint(b, 1, uint64(bundle.Sender))
	b = appendUint(b, 2, bundle.Seq)
	b = appendBytes(b, 3, bundle.Digest[:])
	return appendTailHead(appendSignatures(b, 4, bundle.Signatures), 5, bundle.Value)
}

func appendSignatures(b []byte, number protowire.Number, signatures []mbrb.Signature) []byte {
	for _, sig := range signatures {
		b = appendNested(b, number, 0, func(b []byte) []byte {
			return appendBytes(appendUint(b, 1, uint64(sig.Signer)), 2, sig.Bytes)
		})
	}
	return b
}

func appendHave(b []byte, have Have) []byte {
	b = appendUint(appendUint(appendUint(b, 1, uint64(have.Sender)), 2, have.Floor), 3, have.Prefix)
	for _, r := range have.Ranges {
		b = appendNested(b, 4, 0, func(b []byte) []byte { return appendUint(appendUint(b, 1, r.First), 2, r.Last) })
	}
	for _, hole := range have.Holes {
		b = appendNested(b, 5, 0, func(b []byte) []byte {
			return appendUint(appendUint(appendUint(b, 1, hole.First), 2, hole.Last), 3, uint64(hole.Cause))
		})
	}
	return b
}

func appendFetch(b []byte, number protowire.Number, f *Fetch) []byte {
	if f == nil {
		return b
	}
	return appendNested(b, number, 0, func(b []byte) []byte {
		b = appendUint(appendUint(appendUint(b, 1, uint64(f.Sender)), 2, f.First), 3, f.Last)
		return appendUint(appendUint(appendUint(b, 4, protowire.EncodeBool(f.Bare)), 5, uint64(f.Offset)), 6, uint64(f.Limit))
	})
}

func appendUint(b []byte, number protowire.Number, v uint64) []byte {
	if v == 0 {
		return b
	}
	return protowire.AppendVarint(protowire.AppendTag(b, number, protowire.VarintType), v)
}

func appendBytes(b []byte, number protowire.Number, v []byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(b, number, protowire.BytesType), v)
}

// appendNested adds a message field, whose last tail bytes are written later.
func appendNested(b []byte, number protowire.Number, tail int, body func([]byte) []byte) []byte {
	b = protowire.AppendTag(b, number, protowire.BytesType)
	return prefixLength(body(b), len(b), tail)
}

// prefixLength inserts the length of b[start:], plus tail, at start.
func prefixLength(b []byte, start, tail int) []byte {
	var buffer [10]byte
	prefix := protowire.AppendVarint(buffer[:0], uint64(len(b)-start+tail))
	b = append(b, prefix...)
	copy(b[start+len(prefix):], b[start:])
	copy(b[start:], prefix)
	return b
}
