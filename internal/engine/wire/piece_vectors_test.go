package wire_test

import (
	"encoding/binary"
	"encoding/hex"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/shards"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// transferVectors are the frames that agree on pieces, ask for them and report them.
func transferVectors(k keyring) []vector {
	slots := wire.Range{First: 4, Last: 6}
	return []vector{
		valid("hello of instance 99, with pieces", wire.Frame{Hello: &wire.Hello{Version: 1, Swarm: k.swarm.ID(), Instance: 99, Pieces: true}}),
		valid("fetch of sender 1, seqs 4 to 6, from offset 16384 with limit 65536", wire.Frame{Fetch: &wire.Fetch{Sender: 1, Range: slots, Offset: 16384, Limit: 65536}}),
		valid("fetched of sender 1, seqs 4 to 6, served", wire.Frame{Fetched: &wire.Fetch{Sender: 1, Range: slots}, Served: true}),
		valid("progress: 16384 bytes of sender 1's seq 7, and 300 of sender 2's seq 1 with enough", wire.Frame{Progress: []wire.Progress{
			{Sender: 1, Seq: 7, Bytes: 16384}, {Sender: 2, Seq: 1, Bytes: 300, Enough: true},
		}}),
	}
}

// piece is a part of the value of [keyring.bundle].
func (k keyring) piece(p wire.Piece, signers ...mbrb.Member) wire.Frame {
	f := k.bundle(bare, signers...)
	f.Piece = &p
	return f
}

func pieceVectors(k keyring) []vector {
	piece := func(name string, p wire.Piece, signers ...mbrb.Member) vector {
		v := valid(name, k.piece(p, signers...))
		v.Signers = append([]mbrb.Member{}, signers...)
		return v
	}
	value := k.bundle(nil).Bundle.Value
	size := len(value)
	stripe, coded := new(shards.Coder).Encode(value[:4], 2, 3)
	return []vector{
		piece("a plain piece: the first 4 bytes of 7", wire.Piece{Size: size, Data: value[:4]}),
		piece("a last piece, with signatures", wire.Piece{Size: size, Offset: 4, Data: value[4:]}, 0, 1, 2),
		piece("a stripe of the first 4 bytes, with shard 3", wire.Piece{Size: size, Stripe: stripe, Shard: 3, Data: coded[2]}),
		piece("a stripe without a shard", wire.Piece{Size: size, Stripe: stripe}),
		piece("shard 2, relayed", wire.Piece{Size: size, Shard: 2, Data: coded[1]}),
	}
}

// malformedPieceVectors each break one rule.
func malformedPieceVectors(k keyring) []vector {
	piece := func(name string, p wire.Piece) vector { return malformed(name, framed(k.piece(p))) }
	stripe := func(length, needed, hashBytes int) *wire.Stripe {
		return &wire.Stripe{Length: length, Needed: needed, Hashes: make([]byte, hashBytes)}
	}
	const three = 3 * wire.HashSize
	data := []byte("he")

	head, zeros := wire.AppendHead(nil, k.piece(wire.Piece{Size: 1 << 20, Data: make([]byte, wire.MaxPiece+1)}))
	tooLong := malformed("a piece of 256 KiB and one byte", hex.EncodeToString(head))
	tooLong.Zeros = len(zeros)

	// The encoder writes either a value or a piece, so two frames are joined into one.
	alone := wire.Frame{Piece: &wire.Piece{Size: 7, Offset: 1, Data: data}}
	both := slices.Concat(withoutLength(k.bundle(nil)), withoutLength(alone))

	return []vector{
		malformed("a piece with no bundle", framed(alone)),
		malformed("a piece with a whole bundle", hex.EncodeToString(append(binary.AppendUvarint(nil, uint64(len(both))), both...))),
		piece("a relayed shard at its value's end", wire.Piece{Size: 7, Offset: 7, Shard: 1, Data: data}),
		piece("a piece of a value past the limit", wire.Piece{Size: wire.MaxValue + 1, Data: data}),
		piece("shard 256", wire.Piece{Size: 7, Shard: 256, Data: data}),
		tooLong,
		piece("a plain piece that runs past its value", wire.Piece{Size: 7, Offset: 6, Data: data}),
		piece("a stripe that runs past its value", wire.Piece{Size: 7, Offset: 4, Stripe: stripe(4, 2, three)}),
		piece("a plain piece without data", wire.Piece{Size: 7}),
		piece("a relayed shard without data", wire.Piece{Size: 7, Shard: 1}),
		piece("a stripe of no bytes", wire.Piece{Size: 7, Stripe: stripe(0, 2, three)}),
		piece("a stripe that needs no shards", wire.Piece{Size: 7, Stripe: stripe(4, 0, three)}),
		piece("a stripe that needs more shards than it has", wire.Piece{Size: 7, Stripe: stripe(4, 4, three)}),
		piece("a stripe of 256 shards", wire.Piece{Size: 7, Stripe: stripe(4, 2, 256*wire.HashSize)}),
		piece("a stripe whose last hash is cut short", wire.Piece{Size: 7, Stripe: stripe(4, 2, three-1)}),
		piece("a stripe with data and no shard number", wire.Piece{Size: 7, Stripe: stripe(4, 2, three), Data: data}),
		piece("a stripe whose shards have 256 KiB and one byte", wire.Piece{Size: 1 << 20, Stripe: stripe(2*wire.MaxPiece+1, 2, three)}),
		piece("shard 4 of a stripe of 3", wire.Piece{Size: 7, Stripe: stripe(4, 2, three), Shard: 4, Data: data}),
		piece("a shard that is shorter than its stripe says", wire.Piece{Size: 7, Stripe: stripe(5, 2, three), Shard: 1, Data: data}),
	}
}

func withoutLength(f wire.Frame) []byte {
	data := wire.Append(nil, f)
	_, prefix := binary.Uvarint(data)
	return data[prefix:]
}

type stripeVector struct {
	Name   string   `json:"name"`
	Value  string   `json:"value"`
	Needed int      `json:"needed"`
	Shards []string `json:"shards"`
	Hashes []string `json:"hashes"`
}

// stripeVectors come from the code. The JavaScript tests hold them to the specification.
func stripeVectors() []stripeVector {
	example := func(name, value string, needed, count int) stripeVector {
		v := stripeVector{Name: name, Value: hex.EncodeToString([]byte(value)), Needed: needed}
		stripe, coded := new(shards.Coder).Encode([]byte(value), needed, count)
		for i, shard := range coded {
			v.Shards = append(v.Shards, hex.EncodeToString(shard))
			v.Hashes = append(v.Hashes, hex.EncodeToString(stripe.Hashes[i*wire.HashSize:][:wire.HashSize]))
		}
		return v
	}
	return []stripeVector{
		example("12 bytes in 3 shards, of which 2 are needed", "hello, swarm", 2, 3),
		example("16 bytes and padding in 6 shards, of which 3 are needed", "\x00\x01\x7f\x80\xfe\xffany 3 of 6", 3, 6),
	}
}
