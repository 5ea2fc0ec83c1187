package wire

import "github.com/mbrb-p2p/go-mbrb/mbrb"

const (
	// MaxPiece bounds the data of a piece, and so a shard.
	MaxPiece = 256 << 10
	// MaxShards is one for each member but the sender.
	MaxShards = mbrb.MaxMembers - 1
	// HashSize is the length of a shard's hash. Only the sender chooses shards, and it
	// can spoil only its own slots, so the hash need not resist collisions.
	HashSize = 16
)

// Piece is a part of the value of its frame's bundle, which is bare. It is one of:
//
//   - plain: the value's bytes from Offset on;
//   - a Stripe that begins at Offset, from the slot's sender, with or without the Shard
//     that the receiver is to relay;
//   - a Shard of such a stripe, from its relay.
//
// The piece that ends the value has the bundle's signatures, and the others have none.
type Piece struct {
	Size, Offset int // in the value
	Shard        int // from 1, or 0 for none
	Stripe       *Stripe
	Data         []byte
}

// Stripe describes Length bytes of a value that were coded into shards, of which any
// Needed rebuild them.
type Stripe struct {
	Length, Needed int
	Hashes         []byte // HashSize bytes for each shard
}

// Shards returns their number.
func (s *Stripe) Shards() int { return len(s.Hashes) / HashSize }

// ShardSize returns the length of each.
func (s *Stripe) ShardSize() int { return (s.Length + s.Needed - 1) / s.Needed }

// Relayed reports whether the piece is a shard from its relay.
func (p *Piece) Relayed() bool { return p.Shard != 0 && p.Stripe == nil }

// End returns the offset after a piece that is not relayed.
func (p *Piece) End() int {
	if p.Stripe != nil {
		return p.Offset + p.Stripe.Length
	}
	return p.Offset + len(p.Data)
}

// Last reports whether the piece ends its value.
func (p *Piece) Last() bool { return !p.Relayed() && p.End() == p.Size }

func (p *Piece) wellFormed() bool {
	if p.Offset >= p.Size || p.Size > MaxValue || p.Shard > MaxShards || len(p.Data) > MaxPiece || !p.Relayed() && p.End() > p.Size {
		return false
	}
	s := p.Stripe
	switch {
	case s == nil:
		return len(p.Data) > 0
	case s.Length == 0 || s.Needed == 0 || s.Needed > s.Shards() || s.Shards() > MaxShards || len(s.Hashes)%HashSize != 0:
		return false
	case p.Shard == 0:
		return len(p.Data) == 0 && s.ShardSize() <= MaxPiece
	}
	return p.Shard <= s.Shards() && len(p.Data) == s.ShardSize()
}

// Progress says that one sender's value is coming in at a node, which has its first
// Bytes. With Enough, the node fetches that sender's values, and wants none pushed.
type Progress struct {
	Sender mbrb.Member
	Seq    uint64
	Bytes  int
	Enough bool
}
