package wire

import (
	"github.com/mbrb-p2p/go-mbrb/internal/engine/decision"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// These are the messages of rosters.proto, which explains their fields.

const (
	// MaxProposals is one for each member's approval and commit, and for a node's majority and choice.
	MaxProposals = 2*mbrb.MaxMembers + 2
	// MaxChanges bounds the rosters in one answer.
	MaxChanges = 16

	// MaxRequest holds the most proposals, with room to spare.
	MaxRequest = 64 << 10
	// AnswerBytes is the size at which an answer takes no more rosters, proposals or words.
	AnswerBytes = 1 << 20

	// A key or a signature of 8,192 bits of RSA, with what goes around it, fits in maxItem.
	maxItem = 1200
)

// MaxAnswer bounds an answer. With a seal, that depends on how many seats the swarm has.
func MaxAnswer(sealedSeats mbrb.Member) int { return 4*AnswerBytes + MaxEntries(sealedSeats)*maxItem }

// MaxEntries bounds those of a seal's report.
func MaxEntries(seats mbrb.Member) int { return int(seats) * 2 * mbrb.Window }

// Request says what a node has of the chain of rosters, and of the change under way.
type Request struct {
	Epoch, Seen uint64
	Wait        int // milliseconds
	Heard       []Heard
	Majority    uint64
	Held        []Held
	Seal        *SealName
	Served      bool
}

// Heard has the rounds of one member's latest words.
type Heard struct {
	Member           mbrb.Member
	Approval, Commit uint64
}

// Held names a proposal, and has a bit for each of its places that is known to be ready.
type Held struct {
	ID    roster.ID
	Ready []byte
}

// SealName is a place in the roster of an epoch.
type SealName struct {
	Epoch  uint64
	Sealer mbrb.Member
}

// Answer has what the asker lacks.
type Answer struct {
	Epoch, Version uint64
	Passive        bool
	Changes        []roster.Change
	Proposals      []Proposal
	Words          []decision.Signed
	Offers         []SealName
	Seal           *Seal
}

// BallotSize estimates the encoded proposals and words.
func (a Answer) BallotSize() (size int) {
	const overhead = 48 // an ID with the tags around it
	signatures := func(all []mbrb.Signature) {
		for _, sig := range all {
			size += len(sig.Bytes) + 8
		}
	}
	for _, w := range a.Words {
		size += overhead
		signatures(w.Signatures)
	}
	for _, p := range a.Proposals {
		size += overhead
		signatures(p.Ready)
		for i := 0; p.Content != nil && i < len(p.Content.Members); i++ {
			m := p.Content.Members[i]
			size += len(m.ID) + len(m.Name) + len(m.Key) + 12
		}
	}
	return size
}

// Proposal has no Content if the asker holds it.
type Proposal struct {
	ID      roster.ID
	Content *roster.Content
	Ready   []mbrb.Signature
}

// Seal is a member's signed report.
type Seal struct {
	SealName
	Report, Signature []byte
	Rival             *Rival
}

// Rival is a sealer's signature on the digest of another report, which proves that it lies.
type Rival struct {
	Digest    mbrb.Digest
	Signature []byte
}
