package identity

import (
	"crypto/ecdsa"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/oasisprotocol/curve25519-voi/curve"
	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const (
	// statementTag sets statements apart from the handshakes and peer records
	// that the same key signs.
	statementTag  = "mbrb-statement-v1:"
	statementSize = len(statementTag) + len(SwarmID{}) + 2 + 8 + len(mbrb.Digest{})

	// smallestBatch is where one batch gets cheaper than single checks.
	smallestBatch = 3
)

// zip215 are the only Ed25519 rules under which a signature gets the same
// verdict alone and in any batch, in every implementation.
var zip215 = &ed25519.Options{Verify: ed25519.VerifyOptionsZIP_215}

// appendStatement appends the bytes that members sign.
func (s *Swarm) appendStatement(dst []byte, statement mbrb.Statement) []byte {
	dst = append(dst, statementTag...)
	dst = append(dst, s.id[:]...)
	dst = binary.BigEndian.AppendUint16(dst, uint16(statement.Sender))
	dst = binary.BigEndian.AppendUint64(dst, statement.Seq)
	return append(dst, statement.Digest[:]...)
}

type signer struct {
	swarm   *Swarm
	key     crypto.PrivKey
	ed25519 ed25519.PrivateKey // if it is one: this library signs it the same, and faster
}

// Signer returns a signer for this swarm's statements with a member's key.
func (s *Swarm) Signer(key crypto.PrivKey) (mbrb.Signer, error) {
	id, err := peer.IDFromPrivateKey(key)
	if err != nil {
		return nil, err
	}
	if _, ok := s.Index(id); !ok {
		return nil, fmt.Errorf("%s is not a member of swarm %q", id, s.name)
	}
	if err := checkKeyPair(key); err != nil {
		return nil, err
	}
	result := signer{swarm: s, key: key}
	if raw, err := key.Raw(); err == nil && key.Type() == crypto.Ed25519 && len(raw) == ed25519.PrivateKeySize {
		result.ed25519 = raw
	}
	return result, nil
}

func (s signer) Sign(statement mbrb.Statement) []byte {
	message := s.swarm.appendStatement(make([]byte, 0, statementSize), statement)
	if s.ed25519 != nil {
		return ed25519.Sign(s.ed25519, message)
	}
	signature, err := s.key.Sign(message)
	if err != nil {
		panic(fmt.Sprintf("identity: a key that signed before has failed: %v", err))
	}
	return signature
}

// Verify returns a verdict for each check, and makes the swarm an
// [mbrb.Verifier]. Ed25519 signatures are checked in one batch; if that fails,
// one by one.
func (s *Swarm) Verify(checks []mbrb.Check) []bool {
	valid := make([]bool, len(checks))
	message := make([]byte, 0, statementSize)
	var batch *ed25519.BatchVerifier
	var batched []int
	if len(checks) >= smallestBatch {
		batch = ed25519.NewBatchVerifierWithCapacity(len(checks))
		batched = make([]int, 0, len(checks))
	}
	for i, check := range checks {
		if !s.has(check.Sender) || !s.has(check.Signer) {
			continue
		}
		key := s.keys[check.Signer]
		message = s.appendStatement(message[:0], check.Statement)
		if batch != nil && key.ed25519 != nil && len(check.Bytes) == ed25519.SignatureSize {
			batch.AddExpandedWithOptions(key.ed25519, message, check.Bytes, zip215)
			batched = append(batched, i)
		} else {
			valid[i] = key.verify(message, check.Bytes)
		}
	}
	if len(batched) > 0 {
		_, verdicts := batch.Verify(nil)
		for j, i := range batched {
			valid[i] = verdicts[j]
		}
	}
	return valid
}

// publicKey is a key made ready to verify.
type publicKey struct {
	libp2p  crypto.PubKey
	ed25519 *ed25519.ExpandedPublicKey
	ecdsa   *ecdsa.PublicKey
}

func newPublicKey(key crypto.PubKey) (publicKey, error) {
	public := publicKey{libp2p: key}
	switch key.Type() {
	case crypto.Ed25519:
		raw, err := key.Raw()
		if err != nil {
			return public, err
		}
		if err := checkEdwardsPoint(raw); err != nil {
			return public, err
		}
		public.ed25519, err = ed25519.NewExpandedPublicKey(raw)
		return public, err
	case crypto.ECDSA:
		standard, err := crypto.PubKeyToStdKey(key)
		public.ecdsa, _ = standard.(*ecdsa.PublicKey)
		return public, err
	}
	return public, nil
}

func checkEdwardsPoint(raw []byte) error {
	var compressed curve.CompressedEdwardsY
	var point curve.EdwardsPoint
	if _, err := compressed.SetBytes(raw); err != nil {
		return err
	}
	_, err := point.SetCompressedY(&compressed)
	switch {
	case err == nil && point.IsSmallOrder():
		return errors.New("its Ed25519 key has small order, so anyone could sign for it; make another with `mbrb init`")
	case err != nil || !compressed.IsCanonicalVartime():
		return errors.New("its Ed25519 key is not a valid point; copy the ID again from `mbrb id`")
	}
	return nil
}

func (k publicKey) verify(message, signature []byte) bool {
	switch {
	case k.ed25519 != nil:
		return ed25519.VerifyExpandedWithOptions(k.ed25519, message, signature, zip215)
	case k.ecdsa != nil:
		// libp2p's own check lets any bytes trail the signature.
		digest := sha256.Sum256(message)
		return ecdsa.VerifyASN1(k.ecdsa, digest[:], signature)
	}
	valid, err := k.libp2p.Verify(message, signature)
	return valid && err == nil
}

// checkKeyPair refuses a key whose public half does not verify what its private
// half signs. libp2p does not check the public half of an Ed25519 key.
func checkKeyPair(key crypto.PrivKey) error {
	message := []byte("mbrb-key-check")
	signature, err := key.Sign(message)
	if err != nil {
		return fmt.Errorf("the key cannot sign: %w", err)
	}
	if public, err := newPublicKey(key.GetPublic()); err != nil || !public.verify(message, signature) {
		return errMismatch
	}
	return nil
}

var errMismatch = errors.New("the key's public half does not match its private half; export it again from where it was made")
