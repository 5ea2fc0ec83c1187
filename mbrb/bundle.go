package mbrb

import "crypto/sha256"

const (
	// Window is how many of a sender's newest slots can collect votes. A
	// sender's seq s evicts its undelivered slots up to s − Window.
	Window = 128

	// MaxSeq is the last seq. A JSON number holds it exactly.
	MaxSeq = 1<<53 - 1
)

// Member is a place in the swarm's member list, from 0.
type Member int

// Observer stands for a process that is not a member. It delivers
// certificates and never signs.
const Observer Member = -1

// Slot names one broadcast: the paper's (sn, j). Seq counts from 1.
type Slot struct {
	Sender Member
	Seq    uint64
}

// Digest is the SHA-256 of a value.
type Digest [sha256.Size]byte

// Statement is what members sign: the paper's (m, sn, j), with m as its digest.
type Statement struct {
	Slot
	Digest Digest
}

// Signature is one member's signature on a statement.
type Signature struct {
	Signer Member
	Bytes  []byte
}

// Bundle is the paper's BUNDLE(m, sn, j, sigs). It is whole when it has its
// value and bare when Value is nil. With a quorum of signatures it is a
// certificate.
type Bundle struct {
	Statement
	Value      []byte
	Signatures []Signature
}

// Whole reports whether the bundle carries its value.
func (b Bundle) Whole() bool { return b.Value != nil }

// SignatureBy returns the first signature that claims to be signer's.
func (b Bundle) SignatureBy(signer Member) (Signature, bool) {
	for _, sig := range b.Signatures {
		if sig.Signer == signer {
			return sig, true
		}
	}
	return Signature{}, false
}

// Equivocation proves that a sender signed two values for one slot.
type Equivocation struct {
	Slot
	Digests    [2]Digest
	Signatures [2][]byte
}

// Line is a line of Algorithm 1 that broadcasts a BUNDLE.
type Line uint8

// The three lines that broadcast.
const (
	LineBroadcast Line = 2
	LineVote      Line = 7
	LineQuorum    Line = 10
)
