package wire

import (
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/seal"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Encode returns the request without a length prefix.
func (r Request) Encode() []byte {
	b := appendUint(appendUint(appendUint(nil, 1, r.Epoch), 2, r.Seen), 3, uint64(r.Wait))
	for _, h := range r.Heard {
		b = appendBytes(b, 4, appendUint(appendUint(appendUint(nil, 1, uint64(h.Member)), 2, h.Approval), 3, h.Commit))
	}
	b = appendUint(b, 5, r.Majority)
	for _, h := range r.Held {
		b = appendBytes(b, 6, appendFilled(appendBytes(nil, 1, h.ID[:]), 2, h.Ready))
	}
	if r.Seal != nil {
		b = appendBytes(b, 7, r.Seal.encode())
	}
	return appendUint(b, 8, protowire.EncodeBool(r.Served))
}

// Encode returns the answer without a length prefix.
func (a Answer) Encode() []byte {
	b := appendUint(appendUint(appendUint(nil, 1, a.Epoch), 2, a.Version), 3, protowire.EncodeBool(a.Passive))
	for _, c := range a.Changes {
		b = appendBytes(b, 4, EncodeChange(c))
	}
	for _, p := range a.Proposals {
		proposal := appendBytes(nil, 1, p.ID[:])
		if p.Content != nil {
			proposal = appendBytes(proposal, 2, encodeContent(*p.Content))
		}
		b = appendBytes(b, 5, appendSignatures(proposal, 3, p.Ready))
	}
	for _, w := range a.Words {
		b = appendBytes(b, 6, appendSignatures(appendBytes(appendUint(appendUint(nil, 1, uint64(w.Kind)), 2, w.Round), 3, w.Proposal[:]), 4, w.Signatures))
	}
	for _, name := range a.Offers {
		b = appendBytes(b, 7, name.encode())
	}
	if s := a.Seal; s != nil {
		signed := appendFilled(appendFilled(s.encode(), 3, s.Report), 4, s.Signature)
		if s.Rival != nil {
			signed = appendBytes(signed, 5, appendFilled(appendBytes(nil, 1, s.Rival.Digest[:]), 2, s.Rival.Signature))
		}
		b = appendBytes(b, 8, signed)
	}
	return b
}

func (n SealName) encode() []byte {
	return appendUint(appendUint(nil, 1, n.Epoch), 2, uint64(n.Sealer))
}

// EncodeChange returns a link of the chain as an answer has it.
func EncodeChange(c roster.Change) []byte {
	return appendSignatures(appendUint(appendBytes(nil, 1, encodeContent(c.Content)), 2, c.Round), 3, c.Commits)
}

func encodeContent(c roster.Content) []byte {
	b := appendUint(appendUint(nil, 1, uint64(c.T)), 2, uint64(c.D))
	for _, m := range c.Members {
		b = appendBytes(b, 3, appendFilled(appendFilled(appendFilled(nil, 1, []byte(m.ID)), 2, []byte(m.Name)), 3, m.Key))
	}
	return b
}

// EncodeReport returns the bytes that a seal signs.
func EncodeReport(r seal.Report) (b []byte) {
	slot := func(b []byte, at mbrb.Slot) []byte { return appendUint(appendUint(b, 1, uint64(at.Sender)), 2, at.Seq) }
	for _, e := range r.Entries {
		b = appendNested(b, 1, 0, func(b []byte) []byte {
			return appendFilled(appendUint(appendBytes(slot(b, e.Slot), 3, e.Digest[:]), 4, e.Epoch), 5, e.Signature)
		})
	}
	for _, floor := range r.Floors {
		b = appendBytes(b, 2, slot(nil, floor))
	}
	for _, end := range r.Ends {
		b = appendBytes(b, 3, appendUint(slot(nil, end.Slot), 4, end.Epoch))
	}
	return b
}

// appendFilled leaves out an empty field, as protobuf does.
func appendFilled(b []byte, number protowire.Number, v []byte) []byte {
	if len(v) == 0 {
		return b
	}
	return appendBytes(b, number, v)
}
