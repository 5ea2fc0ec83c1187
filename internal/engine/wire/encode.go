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
)

// Append adds the frame to dst with its length prefix.
func Append(dst []byte, f Frame) []byte {
	head, value := AppendHead(dst, f)
	return append(head, value...)
}

// AppendHead is Append without the value, which ends the frame and can be
// written straight from where it is.
func AppendHead(dst []byte, f Frame) (head, value []byte) {
	if f.Bundle != nil {
		value = f.Bundle.Value
	}
	return prefixLength(appendFrame(dst, f), len(dst), len(value)), value
}

func appendFrame(b []byte, f Frame) []byte {
	if h := f.Hello; h != nil {
		b = appendNested(b, fieldHello, 0, func(b []byte) []byte {
			return appendUint(appendBytes(appendUint(b, 1, h.Version), 2, h.Swarm[:]), 3, h.Instance)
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
	if f.Bundle != nil {
		b = appendNested(b, fieldBundle, len(f.Bundle.Value), func(b []byte) []byte { return appendBundleHead(b, f.Bundle) })
	}
	return b
}

func appendBundleHead(b []byte, bundle *mbrb.Bundle) []byte {
	b = appendUint(b, 1, uint64(bundle.Sender))
	b = appendUint(b, 2, bundle.Seq)
	b = appendBytes(b, 3, bundle.Digest[:])
	for _, sig := range bundle.Signatures {
		b = appendNested(b, 4, 0, func(b []byte) []byte {
			return appendBytes(appendUint(b, 1, uint64(sig.Signer)), 2, sig.Bytes)
		})
	}
	if len(bundle.Value) > 0 {
		b = protowire.AppendVarint(protowire.AppendTag(b, 5, protowire.BytesType), uint64(len(bundle.Value)))
	}
	return b
}

func appendHave(b []byte, have Have) []byte {
	b = appendUint(appendUint(appendUint(b, 1, uint64(have.Sender)), 2, have.Floor), 3, have.Prefix)
	for _, r := range have.Ranges {
		b = appendNested(b, 4, 0, func(b []byte) []byte { return appendUint(appendUint(b, 1, r.First), 2, r.Last) })
	}
	return b
}

func appendFetch(b []byte, number protowire.Number, f *Fetch) []byte {
	if f == nil {
		return b
	}
	return appendNested(b, number, 0, func(b []byte) []byte {
		b = appendUint(appendUint(appendUint(b, 1, uint64(f.Sender)), 2, f.First), 3, f.Last)
		return appendUint(b, 4, protowire.EncodeBool(f.Bare))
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
