// Package shards is the Reed-Solomon code of stripes. docs/protocol.md specifies it.
//
// Invariant: only shards that match the sender's hashes are ever decoded, so a relay
// cannot spoil a stripe, and no subsets are tried.
package shards

import (
	"bytes"
	"crypto/sha256"
	"slices"

	"github.com/klauspost/reedsolomon"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
)

// Coder keeps the last code that it used. The zero Coder is ready.
type Coder struct {
	needed, count int
	code          reedsolomon.Encoder
}

// codeFor takes 1 ≤ needed < count ≤ wire.MaxShards, for which the library never fails.
// A Cauchy matrix costs nothing to make, and without the cache of inverses a sender that
// keeps changing its code cannot grow this node's memory.
func (c *Coder) codeFor(needed, count int) reedsolomon.Encoder {
	if c.needed != needed || c.count != count {
		code, err := reedsolomon.New(needed, count-needed,
			reedsolomon.WithCauchyMatrix(), reedsolomon.WithInversionCache(false), reedsolomon.WithMaxGoroutines(1))
		mustWork(err)
		*c = Coder{needed, count, code}
	}
	return c.code
}

func mustWork(err error) {
	if err != nil {
		panic("shards: the code refused a well-formed stripe: " + err.Error())
	}
}

// Encode cuts data into count shards. Each has its own memory, so one that waits on a
// slow link keeps no more than itself alive.
func (c *Coder) Encode(data []byte, needed, count int) (*wire.Stripe, [][]byte) {
	stripe := &wire.Stripe{Length: len(data), Needed: needed, Hashes: make([]byte, 0, count*wire.HashSize)}
	shards := make([][]byte, count)
	for i := range shards {
		shards[i] = make([]byte, stripe.ShardSize())
		data = data[copy(shards[i], data):]
	}
	if needed < count {
		mustWork(c.codeFor(needed, count).Encode(shards))
	}
	for _, shard := range shards {
		hash := sha256.Sum256(shard)
		stripe.Hashes = append(stripe.Hashes, hash[:wire.HashSize]...)
	}
	return stripe, shards
}

// Matches reports whether data is the shard of that number, from 1.
func Matches(stripe *wire.Stripe, number int, data []byte) bool {
	if number > stripe.Shards() || len(data) != stripe.ShardSize() {
		return false
	}
	hash := sha256.Sum256(data)
	return bytes.HasPrefix(stripe.Hashes[(number-1)*wire.HashSize:], hash[:wire.HashSize])
}

// Decode returns the stripe's bytes in parts. shards has nil for each that is missing,
// and at least the number needed, all of which match.
func (c *Coder) Decode(stripe *wire.Stripe, shards [][]byte) [][]byte {
	parts := shards[:stripe.Needed]
	if slices.ContainsFunc(parts, func(shard []byte) bool { return shard == nil }) {
		mustWork(c.codeFor(stripe.Needed, len(shards)).ReconstructData(shards))
	}
	left := stripe.Length
	for i := range parts {
		parts[i] = parts[i][:min(left, len(parts[i]))]
		left -= len(parts[i])
	}
	clear(shards[stripe.Needed:])
	return parts
}
