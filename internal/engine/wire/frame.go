// Package wire is the format of frames and values. frame.proto is the schema,
// and docs/protocol.md gives its meaning. The codec is written by hand so that a
// value is never copied.
package wire

import (
	"errors"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const (
	// Version is the protocol's, as said in a Hello.
	Version = 1

	// MaxFrame leaves room for a value, its signatures and a whole summary.
	MaxFrame = MaxValue + 1<<20

	// MaxHello bounds what is read from a peer before it is known.
	MaxHello = 1 << 10

	// MaxRanges bounds the ranges of one Have, and also its holes.
	MaxRanges = 32

	maxSignatures = 2 * mbrb.MaxMembers
)

var (
	// ErrMalformed means that a frame is bad but its stream is still in step.
	ErrMalformed = errors.New("malformed frame")

	// ErrOversized means that a frame's length is past the limit. The stream
	// cannot be read further.
	ErrOversized = errors.New("oversized frame")
)

// Frame is everything that members say to each other. Any parts may be
// combined. A frame that was sent is shared, and must not be modified.
type Frame struct {
	Hello      *Hello
	Ping, Pong uint64

	// Haves acknowledge deliveries.
	Haves []Have

	// Fetch asks for slots. Fetched repeats it after the last of the answer.
	// Served says with it that the answer had a bundle for the first slot.
	Fetch, Fetched *Fetch
	Served         bool

	// Recall asks for the newest statement that the asker is known to have
	// signed. Recalled marks the answer, which is Bundle if there is any.
	Recall, Recalled bool

	// Line marks Bundle as the paper's BUNDLE of that line. It is 0 on the fast
	// path and in repair, and Repair marks the answer to a Fetch. Both only
	// inform: a bundle is handled alike however it came.
	Line   mbrb.Line
	Repair bool
	Bundle *mbrb.Bundle
	Piece  *Piece
	// Epoch is that of the roster in which the bundle's signatures were made.
	Epoch uint64
	// Progress replaces the node's earlier list.
	Progress []Progress
}

// OnFastPath reports whether the frame is neither one of the paper's BUNDLEs nor
// the answer to a fetch.
func (f Frame) OnFastPath() bool { return !f.Repair && f.Line == 0 }

// PushedBy reports whether the frame has a sender's own value, or a part of it, on the fast path.
func (f Frame) PushedBy(sender mbrb.Member) bool {
	return f.Bundle != nil && f.Bundle.Sender == sender && f.OnFastPath()
}

// Relayed reports whether the frame has a shard from its relay.
func (f Frame) Relayed() bool { return f.Piece != nil && f.Piece.Relayed() }

// EndsBundle reports whether the frame has a bundle in one part, or the last part of one.
func (f Frame) EndsBundle() bool { return f.Bundle != nil && (f.Piece == nil || f.Piece.Last()) }

// Size estimates the encoded frame, for budgets.
func (f Frame) Size() int {
	size := 16 + 16*len(f.Progress)
	if p := f.Piece; p != nil {
		if size += 16 + len(p.Data); p.Stripe != nil {
			size += 8 + len(p.Stripe.Hashes)
		}
	}
	for _, have := range f.Haves {
		size += 16 + 8*(len(have.Ranges)+len(have.Holes))
	}
	if f.Bundle != nil {
		size += 44 + len(f.Bundle.Value)
		for _, sig := range f.Bundle.Signatures {
			size += 6 + len(sig.Bytes)
		}
	}
	return size
}

// Hello opens a stream, in both directions.
type Hello struct {
	Version uint64
	// Swarm is the ID of the node's newest roster, since links come up only within one roster.
	// First is the swarm's ID if that is another, and otherwise zero.
	Swarm, First [32]byte
	// Instance is random for each run of a node. It tells a restart, or a
	// second machine with the same key, from a reconnection.
	Instance uint64
	// Pieces says that the node takes pieces unasked, relays shards, and answers a ping
	// on a catch-up stream there.
	Pieces bool
}

// Fetch names a run of one sender's slots. With Bare, the asker holds the
// values and wants only signatures.
type Fetch struct {
	Sender mbrb.Member
	Range
	Bare bool
	// With a Limit, the asker takes pieces and wants about so many bytes of values. It
	// has the first slot's value up to Offset.
	Offset, Limit int
}

// SameSlots reports whether a Fetched ends the answer to f. A peer that knows no pieces
// does not repeat the Offset and Limit.
func (f *Fetch) SameSlots(end *Fetch) bool {
	return f.Sender == end.Sender && f.Range == end.Range && f.Bare == end.Bare
}
