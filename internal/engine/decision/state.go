package decision

import (
	"crypto/sha256"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Proposal is the ID of a proposed roster. The zero value is none.
type Proposal [sha256.Size]byte

// Ballot is a proposal in a round. Rounds count from 1.
type Ballot struct {
	Round    uint64
	Proposal Proposal
}

// Kind says what a signature on a ballot means.
type Kind uint8

// The two kinds.
const (
	Approval Kind = iota + 1
	Commit
)

// Statement is what members sign.
type Statement struct {
	Kind Kind
	Ballot
}

// Signed is a statement with the signatures of one member or more.
type Signed struct {
	Statement
	Signatures []mbrb.Signature
}

// Word is one member's latest approval or commit. Its Round is 0 if there is none.
type Word struct {
	Ballot
	Signature []byte
}

// State is all that a process knows. Its size depends on n alone, whatever liars send.
type State struct {
	// Approvals and Commits are by member. A member's own commit is its lock.
	Approvals, Commits []Word

	// Majority is the latest one, and Decision has q commits. Either has no signatures until
	// it exists. They are kept whole, since a liar's word in them may differ from its latest.
	Majority, Decision Signed

	// Choice is what this member's operator last approved, and Carried counts the rounds
	// into which the member has gone ahead without a new word from its operator.
	Choice  Proposal
	Carried int
}

func (s State) clone() State {
	s.Approvals, s.Commits = slices.Clone(s.Approvals), slices.Clone(s.Commits)
	return s
}

func (s *State) words(kind Kind) []Word {
	if kind == Commit {
		return s.Commits
	}
	return s.Approvals
}

// Decided returns the successor, once there is one.
func (s State) Decided() (Proposal, bool) { return s.Decision.Proposal, s.Decision.Round != 0 }

// Messages returns what another process must receive to know as much as this one.
func (s State) Messages() (all []Signed) {
	if _, decided := s.Decided(); decided {
		return []Signed{s.Decision}
	}
	if s.Majority.Round != 0 {
		all = append(all, s.Majority)
	}
	for _, kind := range []Kind{Approval, Commit} {
		for member, word := range s.words(kind) {
			if word.Round != 0 {
				all = append(all, Signed{Statement{kind, word.Ballot}, []mbrb.Signature{{Signer: mbrb.Member(member), Bytes: word.Signature}}})
			}
		}
	}
	return all
}

// gather adds to a message the signatures that are known for its statement, one for each signer.
func (s *State) gather(message Signed) Signed {
	all := Signed{Statement: message.Statement}
	for member, word := range s.words(message.Kind) {
		signer := mbrb.Member(member)
		if i := slices.IndexFunc(message.Signatures, func(sig mbrb.Signature) bool { return sig.Signer == signer }); i >= 0 {
			all.Signatures = append(all.Signatures, message.Signatures[i])
		} else if word.Ballot == message.Ballot {
			all.Signatures = append(all.Signatures, mbrb.Signature{Signer: signer, Bytes: word.Signature})
		}
	}
	return all
}
