package identity

import (
	"encoding/hex"
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func exampleProof() Proof {
	proofs, _, err := LoadProofs("testdata/v1/proof.json")
	return must(proofs, err)[0]
}

// verifyAll checks every document in text.
func verifyAll(swarm *Swarm, text string) error {
	proofs, evidence, err := parseProofs([]byte(text))
	for _, proof := range proofs {
		if _, _, err := swarm.VerifyProof(proof); err != nil {
			return err
		}
	}
	for _, piece := range evidence {
		if _, err := swarm.VerifyEvidence(piece); err != nil {
			return err
		}
	}
	return err
}

func TestTheProofAndEvidenceOfVersion1Verify(t *testing.T) {
	proofs, evidence, err := parseProofs([]byte(fixture("v1/evidence.json") + fixture("v1/proof.json")))
	if err != nil || len(proofs) != 1 || len(evidence) != 1 {
		t.Fatalf("got %d proofs, %d pieces of evidence, %v", len(proofs), len(evidence), err)
	}
	if id, message, err := exampleSwarm().VerifyProof(proofs[0]); err != nil || id.String() != alice+"/7/1" || string(message) != "world" {
		t.Errorf("got %s %q, %v", id, message, err)
	}
	found, err := exampleSwarm().VerifyEvidence(evidence[0])
	if err != nil || found.Slot != (mbrb.Slot{Sender: 3, Seq: 3}) {
		t.Fatalf("got %+v, %v", found.Slot, err)
	}
	if err := verifyAll(exampleSwarm(), string(must(json.Marshal(exampleSwarm().Evidence(found))))); err != nil {
		t.Errorf("written again: %v", err)
	}
}

func TestAProofCarriesAnyMessageWithABareQuorum(t *testing.T) {
	swarm := exampleSwarm()
	messages := []string{"", "\x00\xff", "<b>\u2028", strings.Repeat("long ", maxProofText)}
	var certificate mbrb.Bundle
	for _, message := range messages {
		certificate.Value = wire.AppendMessage(certificate.Value, []byte(message))
	}
	certificate.Statement = statementOf(3, mbrb.MaxSeq, string(certificate.Value))
	for _, signer := range []mbrb.Member{0, 0, 1, 2, 3} {
		certificate.Signatures = append(certificate.Signatures, signedCheck(swarm, signer, certificate.Statement).Signature)
	}
	for index, want := range messages {
		var proof Proof
		if err := json.Unmarshal(must(json.Marshal(must(swarm.Proof(certificate, index)))), &proof); err != nil {
			t.Fatal(err)
		}
		if id, got, err := swarm.VerifyProof(proof); err != nil || string(got) != want || id.Index != index || len(proof.file.Signatures) != 3 {
			t.Errorf("message %d: got %s, %v", index, id, err)
		}
	}
	_, err := swarm.Proof(certificate, len(messages))
	wantError(t, err, "no message 4")
}

func TestAChangedProofFailsWithTheReason(t *testing.T) {
	swarm := exampleSwarm()
	byCarol := proofVote{carol, hex.EncodeToString(signedCheck(swarm, 3, statementOf(0, 7, "\x05hello\x05world")).Bytes)}
	for want, change := range map[string]func(*proofFile){
		"2 of the 3 signatures":           func(f *proofFile) { f.Signatures = f.Signatures[:2] },
		"is listed twice":                 func(f *proofFile) { f.Signatures[2] = f.Signatures[1] },
		"is not a member":                 func(f *proofFile) { f.Signatures[2].Signer = "somebody" },
		"the signature of " + carol:       func(f *proofFile) { f.Signatures[2].Signer = carol },
		"lacks the sender's own":          func(f *proofFile) { f.Signatures[0] = byCarol },
		"no signature matches its sender": func(f *proofFile) { f.ID = bob + "/7/1" },
		"one of them was changed":         func(f *proofFile) { f.Value = "BWhlbGxvBXdvcmxl" },
		"not that of message 0":           func(f *proofFile) { f.ID = alice + "/7/0" },
		"not that of message 1":           func(f *proofFile) { f.Text = "" },
	} {
		proof := exampleProof()
		change(&proof.file)
		_, _, err := swarm.VerifyProof(proof)
		wantError(t, err, want)
	}
}

func TestDocumentsFromAnotherSwarmFail(t *testing.T) {
	other := must(NewSwarm("other", 1, 0, exampleSwarm().Members()))
	for _, name := range []string{"v1/proof.json", "v1/evidence.json"} {
		wantError(t, verifyAll(other, fixture(name)), "from another swarm")
		wantError(t, verifyAll(other, replaced(t, fixture(name), exampleID, other.ID().String())), "match")
	}
}

func TestNoByteOfADocumentCanChange(t *testing.T) {
	swarm := exampleSwarm()
	for _, name := range []string{"v1/proof.json", "v1/evidence.json"} {
		text := []byte(fixture(name))
		for i := range text {
			changed := slices.Clone(text)
			changed[i] ^= 1
			if verifyAll(swarm, string(changed)) == nil {
				t.Errorf("%s still verifies with byte %d changed", name, i)
			}
		}
	}
}

// ECDSA gives many signatures for one statement.
func TestTwoSignaturesOnOneValueAreNoEvidence(t *testing.T) {
	swarm, statement := exampleSwarm(), statementOf(3, 1, "value")
	_, err := swarm.VerifyEvidence(swarm.Evidence(mbrb.Equivocation{
		Slot:       statement.Slot,
		Digests:    [2]mbrb.Digest{statement.Digest, statement.Digest},
		Signatures: [2][]byte{signedCheck(swarm, 3, statement).Bytes, signedCheck(swarm, 3, statement).Bytes},
	}))
	wantError(t, err, "the same value")
}

func TestADocumentSaysNothingThatIsNotVerified(t *testing.T) {
	file := fixture("v1/proof.json")
	for text, want := range map[string]string{
		replaced(t, file, `"text"`, `"note": "paid", "text"`): `unknown field "note"`,
		replaced(t, file, `"text"`, `"text": "paid", "TEXT"`): `the key "text" appears twice`,
		replaced(t, file, `"version": 1`, `"version": 3`):     "a proof of version 3",
		"\n\n" + file[:100]: "line 3: not whole JSON",
		`{"pos": 1}`:        "not what `mbrb proof`",
		"\n":                "it is empty",
	} {
		wantError(t, verifyAll(exampleSwarm(), text), want)
	}
}

func FuzzVerifyProof(f *testing.F) {
	f.Add([]byte(fixture("v1/proof.json") + fixture("v1/evidence.json")))
	swarm := exampleSwarm()
	f.Fuzz(func(t *testing.T, data []byte) {
		proofs, evidence, _ := parseProofs(data)
		for _, proof := range proofs {
			if id, message, err := swarm.VerifyProof(proof); err == nil && (id.Seq != 7 || string(message) != "world") {
				t.Errorf("forged %s %q", id, message)
			}
		}
		for _, piece := range evidence {
			if found, err := swarm.VerifyEvidence(piece); err == nil && found.Slot != (mbrb.Slot{Sender: 3, Seq: 3}) {
				t.Errorf("forged %+v", found.Slot)
			}
		}
	})
}
