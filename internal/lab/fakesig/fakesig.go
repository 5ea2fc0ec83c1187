// Package fakesig has signatures that cost nanoseconds, for simulations and
// tests. Anyone can forge them; the simulated liars are written not to.
package fakesig

import (
	"bytes"
	"encoding/binary"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// size is that of an Ed25519 signature, so that simulated frames are as long as real ones.
const size = 64

// Swarm holds the keys of N members, and is their [mbrb.Verifier]. Swarms with
// different IDs reject each other's signatures.
type Swarm struct {
	ID uint64
	N  int
}

// Signer returns one member's key.
func (s Swarm) Signer(member mbrb.Member) mbrb.Signer { return key{s.ID, member} }

// Verify implements [mbrb.Verifier].
func (s Swarm) Verify(checks []mbrb.Check) []bool {
	valid := make([]bool, len(checks))
	for i, c := range checks {
		want := key{s.ID, c.Signer}.signature(c.Statement)
		valid[i] = s.has(c.Sender) && s.has(c.Signer) && bytes.Equal(c.Bytes, want[:])
	}
	return valid
}

func (s Swarm) has(m mbrb.Member) bool { return m >= 0 && int(m) < s.N }

type key struct {
	swarm  uint64
	member mbrb.Member
}

func (k key) Sign(s mbrb.Statement) []byte {
	signature := k.signature(s)
	return signature[:]
}

func (k key) signature(s mbrb.Statement) (signature [size]byte) {
	binary.LittleEndian.PutUint64(signature[:], k.tag(s))
	return signature
}

func (k key) tag(s mbrb.Statement) uint64 {
	tag := uint64(1)
	for _, word := range [...]uint64{k.swarm, uint64(k.member), uint64(s.Sender), s.Seq, binary.LittleEndian.Uint64(s.Digest[:])} {
		tag = (tag ^ word) * 0x9e3779b97f4a7c15
		tag ^= tag >> 29
	}
	return tag
}
