package identity

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Proof shows that a quorum of a swarm signed a message. It is a JSON document,
// and must not be trusted until [Swarm.VerifyProof] has checked it.
type Proof struct {
	file proofFile
}

type proofFile struct {
	header
	ID         string      `json:"id"`
	SHA256     string      `json:"sha256"`
	Text       string      `json:"text,omitempty"`
	Signatures []proofVote `json:"signatures"`
	Value      string      `json:"value"`
}

type proofVote struct {
	Signer    string `json:"signer"`
	Signature string `json:"signature"`
}

// MarshalJSON returns the proof's file.
func (p Proof) MarshalJSON() ([]byte, error) { return json.Marshal(p.file) }

// UnmarshalJSON reads a proof's file, and checks only its shape.
func (p *Proof) UnmarshalJSON(data []byte) error { return decodeDocument(data, kindDelivery, &p.file) }

// Proof makes the proof of one message of a certificate of this roster that has its value. It
// keeps a bare quorum of the signatures, the sender's first.
func (s *Swarm) Proof(certificate mbrb.Bundle, index int) (Proof, error) {
	message, err := messageAt(certificate.Value, index)
	if err != nil {
		return Proof{}, err
	}
	own, ok := certificate.SignatureBy(certificate.Sender)
	if !ok || !s.has(certificate.Sender) {
		return Proof{}, errNoSender
	}
	file := proofFile{
		header: s.header(kindDelivery),
		ID:     MessageID{s.members[certificate.Sender].ID, certificate.Seq, index}.String(),
		Value:  base64.StdEncoding.EncodeToString(certificate.Value),
	}
	file.SHA256, file.Text = describe(message)
	kept := map[mbrb.Member]bool{}
	for _, sig := range slices.Concat([]mbrb.Signature{own}, certificate.Signatures) {
		if s.has(sig.Signer) && !kept[sig.Signer] && len(kept) < s.params.Quorum() {
			kept[sig.Signer] = true
			file.Signatures = append(file.Signatures, proofVote{s.members[sig.Signer].ID.String(), hex.EncodeToString(sig.Bytes)})
		}
	}
	if err := s.checkQuorum(len(kept)); err != nil {
		return Proof{}, err
	}
	return Proof{file}, nil
}

// ProofRoster returns the swarm at the roster whose members a proof says have signed. That may be an
// earlier or a later one than s: a proof carries the chain, and this checks it.
func (s *Swarm) ProofRoster(proof Proof) (*Swarm, error) { return s.rosterOf(proof.file.header) }

// VerifyProof returns the message that a proof of any roster proves, and its ID. Otherwise
// the error gives the reason.
func (s *Swarm) VerifyProof(proof Proof) (MessageID, []byte, error) {
	signers, err := s.ProofRoster(proof)
	if err != nil {
		return MessageID{}, nil, err
	}
	return signers.verifyProof(proof.file)
}

func (s *Swarm) verifyProof(file proofFile) (MessageID, []byte, error) {
	id, err := ParseMessageID(file.ID)
	if err != nil {
		return MessageID{}, nil, err
	}
	value, err := base64.StdEncoding.Strict().DecodeString(file.Value)
	if err != nil {
		return MessageID{}, nil, errors.New("its value is not base64")
	}
	sender, err := s.findMember("sender", id.Sender.String())
	if err != nil {
		return MessageID{}, nil, err
	}
	statement := mbrb.Statement{Slot: mbrb.Slot{Sender: sender, Seq: id.Seq}, Digest: sha256.Sum256(value)}
	if err := s.checkVotes(statement, file.Signatures); err != nil {
		return MessageID{}, nil, err
	}
	message, err := messageAt(value, id.Index)
	if err != nil {
		return MessageID{}, nil, err
	}
	if sum, text := describe(message); sum != file.SHA256 || text != file.Text {
		return MessageID{}, nil, fmt.Errorf("its text or sha256 is not that of message %d of the signed value", id.Index)
	}
	return id, message, nil
}

var errNoSender = errors.New("it lacks the sender's own signature")

func (s *Swarm) checkVotes(statement mbrb.Statement, votes []proofVote) error {
	var checks []mbrb.Check
	signed := map[mbrb.Member]bool{}
	for _, vote := range votes {
		signer, err := s.findMember("signer", vote.Signer)
		if err != nil {
			return err
		}
		if signed[signer] {
			return fmt.Errorf("signer %s is listed twice", vote.Signer)
		}
		signed[signer] = true
		signature, err := hex.DecodeString(vote.Signature)
		if err != nil {
			return fmt.Errorf("the signature of %s is not hexadecimal", vote.Signer)
		}
		checks = append(checks, mbrb.Check{Statement: statement, Signature: mbrb.Signature{Signer: signer, Bytes: signature}})
	}
	if err := s.checkQuorum(len(signed)); err != nil {
		return err
	}
	valid := s.Verify(checks)
	switch bad := slices.Index(valid, false); {
	case !slices.Contains(valid, true):
		return errors.New("no signature matches its sender, seq and value; one of them was changed")
	case bad >= 0:
		return fmt.Errorf("the signature of %s is not valid", votes[bad].Signer)
	case !signed[statement.Sender]:
		return errNoSender
	}
	return nil
}

func (s *Swarm) checkQuorum(signers int) error {
	if quorum := s.params.Quorum(); signers < quorum {
		return fmt.Errorf("it has %d of the %d signatures that make a quorum", signers, quorum)
	}
	return nil
}

// findMember returns the place of the peer that a document names in a role.
func (s *Swarm) findMember(role, peerID string) (mbrb.Member, error) {
	id, _ := parsePeerID(peerID)
	place, ok := s.Index(id)
	if !ok {
		return place, fmt.Errorf("%s %s is not a member of the swarm", role, textfile.Quote(peerID))
	}
	return place, nil
}

func messageAt(value []byte, index int) ([]byte, error) {
	messages, err := wire.Messages(value)
	if err != nil {
		return nil, fmt.Errorf("its value is not a batch of messages: %w", err)
	}
	if index < 0 || index >= len(messages) {
		return nil, fmt.Errorf("its value has no message %d; the last is %d", index, len(messages)-1)
	}
	return messages[index], nil
}

// describe returns the fields that show a reader which message a proof is about.
func describe(message []byte) (sum, text string) {
	if len(message) <= maxProofText && utf8.Valid(message) {
		text = string(message)
	}
	return fmt.Sprintf("%x", sha256.Sum256(message)), text
}
