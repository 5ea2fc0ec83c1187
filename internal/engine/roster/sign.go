package roster

import (
	"encoding/binary"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/decision"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Scheme makes the keys of a roster ready to verify, or says why its members cannot be used.
type Scheme interface {
	Keys(ID, Content) (Keys, error)
}

// Keys are the public keys of one roster, by place.
type Keys interface {
	mbrb.Verifier
	// VerifyMessage is false when the signer is no member.
	VerifyMessage(message []byte, signature mbrb.Signature) bool
}

// Key is a node's private key.
type Key interface {
	// ID is that of its Member.
	ID() string
	// Signer signs the statements of one roster, whose senders are places.
	Signer(ID) mbrb.Signer
	SignMessage(message []byte) []byte
}

// Keys returns the roster's, which go by place.
func (r *Roster) Keys() Keys { return r.keys }

// Verify checks bundles that go by seat. Algorithm 1 takes the results, which go by place.
func (r *Roster) Verify(bundles ...mbrb.Bundle) []mbrb.Verified {
	placed := make([]mbrb.Bundle, len(bundles))
	for i, b := range bundles {
		placed[i] = r.InPlaces(b)
	}
	return mbrb.Verify(r.keys, placed...)
}

// Signer signs this roster's statements, whose senders are seats.
func (r *Roster) Signer(key Key) mbrb.Signer { return seatSigner{r, key.Signer(r.ID)} }

type seatSigner struct {
	roster  *Roster
	byPlace mbrb.Signer
}

func (s seatSigner) Sign(statement mbrb.Statement) []byte {
	statement.Sender = s.roster.Place(statement.Sender)
	return s.byPlace.Sign(statement)
}

// AllSigned reports whether the signatures, which go by place, are valid and of different members.
func (r *Roster) AllSigned(message []byte, signatures []mbrb.Signature) bool {
	var signed [mbrb.MaxMembers]bool
	for _, sig := range signatures {
		if !r.keys.VerifyMessage(message, sig) || signed[sig.Signer] {
			return false
		}
		signed[sig.Signer] = true
	}
	return true
}

// Each kind of message has a tag of its own, and names the roster whose members sign it.
func (r *Roster) message(tag string) []byte { return append([]byte(tag), r.ID[:]...) }

// ReadyMessage is what a member of a proposed roster signs to say that it can run.
func (r *Roster) ReadyMessage() []byte { return r.message("mbrb-ready-v1:") }

// BallotMessage is what a member signs to approve a successor of this roster, or commit to one.
func (r *Roster) BallotMessage(s decision.Statement) []byte {
	tag := "mbrb-approval-v1:"
	if s.Kind == decision.Commit {
		tag = "mbrb-commit-v1:"
	}
	return append(binary.BigEndian.AppendUint64(r.message(tag), s.Round), s.Proposal[:]...)
}

// SealMessage is what a member signs to seal this roster with the SHA-256 of an encoded report.
func (r *Roster) SealMessage(digest mbrb.Digest) []byte {
	return append(r.message("mbrb-seal-v1:"), digest[:]...)
}
