package identity

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Evidence shows that a member signed two values for one seq. It is a JSON
// document, and must not be trusted until [Swarm.VerifyEvidence] has checked
// it.
type Evidence struct {
	file evidenceFile
}

type evidenceFile struct {
	header
	Sender string         `json:"sender"`
	Seq    uint64         `json:"seq"`
	Signed []signedDigest `json:"signed"`
}

type signedDigest struct {
	Digest    string `json:"digest"`
	Signature string `json:"signature"`
}

// MarshalJSON returns the evidence's file.
func (e Evidence) MarshalJSON() ([]byte, error) { return json.Marshal(e.file) }

// UnmarshalJSON reads the file, and checks only its shape.
func (e *Evidence) UnmarshalJSON(data []byte) error {
	return decodeDocument(data, kindEquivocation, &e.file)
}

// Evidence makes the document for an equivocation in this roster.
func (s *Swarm) Evidence(equivocation mbrb.Equivocation) Evidence {
	file := evidenceFile{header: s.header(kindEquivocation), Sender: s.members[equivocation.Sender].ID.String(), Seq: equivocation.Seq}
	for i, digest := range equivocation.Digests {
		file.Signed = append(file.Signed, signedDigest{hex.EncodeToString(digest[:]), hex.EncodeToString(equivocation.Signatures[i])})
	}
	return Evidence{file}
}

// EvidenceRoster is [Swarm.ProofRoster] for evidence.
func (s *Swarm) EvidenceRoster(evidence Evidence) (*Swarm, error) {
	return s.rosterOf(evidence.file.header)
}

// VerifyEvidence returns the equivocation that the evidence proves, with the sender's place in s.
// Otherwise the error gives the reason. For a sender that s does not list, call it on the swarm
// that [Swarm.EvidenceRoster] returns.
func (s *Swarm) VerifyEvidence(evidence Evidence) (mbrb.Equivocation, error) {
	signers, err := s.EvidenceRoster(evidence)
	if err != nil {
		return mbrb.Equivocation{}, err
	}
	found, err := signers.verifyEvidence(evidence.file)
	if err != nil {
		return mbrb.Equivocation{}, err
	}
	if found.Sender, err = s.findMember("sender", evidence.file.Sender); err != nil {
		return mbrb.Equivocation{}, err
	}
	return found, nil
}

func (s *Swarm) verifyEvidence(file evidenceFile) (mbrb.Equivocation, error) {
	var none, found mbrb.Equivocation
	sender, err := s.findMember("sender", file.Sender)
	if err != nil {
		return none, err
	}
	if len(file.Signed) != len(found.Digests) {
		return none, fmt.Errorf("it needs two signed digests, and has %d", len(file.Signed))
	}
	found.Slot = mbrb.Slot{Sender: sender, Seq: file.Seq}
	for i, signed := range file.Signed {
		digest, digestErr := hex.DecodeString(signed.Digest)
		signature, signatureErr := hex.DecodeString(signed.Signature)
		if digestErr != nil || signatureErr != nil || len(digest) != len(mbrb.Digest{}) {
			return none, fmt.Errorf("digest or signature %d is damaged", i+1)
		}
		found.Digests[i], found.Signatures[i] = mbrb.Digest(digest), signature
		statement := mbrb.Statement{Slot: found.Slot, Digest: found.Digests[i]}
		if !s.Verify([]mbrb.Check{{Statement: statement, Signature: mbrb.Signature{Signer: sender, Bytes: signature}}})[0] {
			return none, fmt.Errorf("signature %d does not match its sender, seq and digest", i+1)
		}
	}
	if found.Digests[0] == found.Digests[1] {
		return none, errors.New("both signatures are for the same value")
	}
	return found, nil
}
