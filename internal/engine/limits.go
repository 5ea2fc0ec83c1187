package engine

import (
	"cmp"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
)

// Limits are the bounds that only a great load reaches. A real node has the defaults.
// The simulator also lowers them, to get past them with a few small messages.
type Limits struct {
	// PendingBytes bounds the values kept for another sender's undelivered slots. Past
	// it the oldest go, and are fetched again if their slots are certified.
	PendingBytes int

	// SpareBytes is how far a sender's slots may exceed retention while some are spared.
	SpareBytes uint64

	// KeyBytes is kept of the newest keys.
	KeyBytes uint64

	// SlotsPerRound keeps a long run of slots from stalling the node, when they enter
	// the log or are compared with a backup's queue.
	SlotsPerRound int
	// PieceBytes is the size of a piece and of a shard. A value up to it is small: it
	// goes whole, ahead of larger ones.
	PieceBytes int
	// PartialBytes bounds the unfinished values that one peer has pushed, and EarlyBytes
	// the shards that one relay has sent ahead of their hashes. Past either, the oldest go.
	PartialBytes, EarlyBytes int
}

// DefaultLimits returns those of a real node.
func DefaultLimits() Limits {
	return Limits{
		PendingBytes:  2 * wire.MaxValue, // more than a correct sender has in flight
		SpareBytes:    16 << 20,
		KeyBytes:      128 << 20, // over a million single messages, or sixteen million lines
		SlotsPerRound: 512,
		PieceBytes:    16 << 10,              // an eighth of a second at 1 Mbit/s
		PartialBytes:  wire.MaxValue + 8<<20, // the largest value, behind others in flight
		EarlyBytes:    2 << 20,
	}
}

// OrDefault returns the defaults in place of the zero Limits.
func (l Limits) OrDefault() Limits { return cmp.Or(l, DefaultLimits()) }
