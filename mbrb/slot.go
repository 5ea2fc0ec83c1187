package mbrb

import (
	"bytes"
	"slices"
)

// slot holds the signatures saved for one value. They always include the
// sender's, and have at most one from each signer.
type slot struct {
	Statement
	signatures []Signature
	signers    memberSet
	signed     bool // by this process, which therefore holds the value
	unsignable bool // the process may have signed another value here
	delivered  bool
	split      bool // the sender has signed another value too
}

// save counts signers, not signatures: ECDSA has many for one statement.
func (s *slot) save(signatures ...Signature) {
	for _, sig := range signatures {
		if !s.signers.has(sig.Signer) {
			s.signers.add(sig.Signer)
			// The bytes may be part of a frame that holds a large value.
			s.signatures = append(s.signatures, Signature{sig.Signer, bytes.Clone(sig.Bytes)})
		}
	}
}

func (s *slot) bundle(value []byte) *Bundle {
	return &Bundle{s.Statement, value, slices.Clip(s.signatures)}
}

// close keeps only what a late proof of equivocation needs.
func (s *slot) close() {
	sig, _ := s.bundle(nil).SignatureBy(s.Sender)
	s.signatures = []Signature{sig}
	s.delivered = true
}

type memberSet [MaxMembers / 64]uint64

func (set *memberSet) add(m Member) { set[m/64] |= 1 << (m % 64) }

func (set *memberSet) has(m Member) bool {
	return m >= 0 && m < MaxMembers && set[m/64]&(1<<(m%64)) != 0
}

// countSigners counts the different members who are claimed to have signed.
func countSigners(signatures []Signature) (count int) {
	var seen memberSet
	for _, sig := range signatures {
		if sig.Signer >= 0 && sig.Signer < MaxMembers && !seen.has(sig.Signer) {
			seen.add(sig.Signer)
			count++
		}
	}
	return count
}
