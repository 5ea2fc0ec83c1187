// Package signing makes and checks the signatures of libp2p keys, for package identity and the engine.
package signing

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/oasisprotocol/curve25519-voi/curve"
	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const (
	// statementTag sets statements apart from the handshakes and peer records
	// that the same key signs.
	statementTag  = "mbrb-statement-v1:"
	statementSize = len(statementTag) + len(roster.ID{}) + 2 + 8 + len(mbrb.Digest{})

	// smallestBatch is where one batch gets cheaper than single checks.
	smallestBatch = 3
)

// zip215 are the only Ed25519 rules under which a signature gets the same
// verdict alone and in any batch, in every implementation.
var zip215 = &ed25519.Options{Verify: ed25519.VerifyOptionsZIP_215}

// appendStatement appends the bytes that members sign.
func appendStatement(dst []byte, id roster.ID, statement mbrb.Statement) []byte {
	dst = append(dst, statementTag...)
	dst = append(dst, id[:]...)
	dst = binary.BigEndian.AppendUint16(dst, uint16(statement.Sender))
	dst = binary.BigEndian.AppendUint64(dst, statement.Seq)
	return append(dst, statement.Digest[:]...)
}

// Key is a roster.Key.
type Key struct {
	id      peer.ID
	private crypto.PrivKey
	ed25519 ed25519.PrivateKey // if it is one: this library signs it the same, and faster
}

// NewKey refuses a key that cannot sign.
func NewKey(private crypto.PrivKey) (Key, error) {
	id, err := peer.IDFromPrivateKey(private)
	if err = cmp.Or(err, CheckPair(private)); err != nil {
		return Key{}, err
	}
	k := Key{id: id, private: private}
	if raw, err := private.Raw(); err == nil && private.Type() == crypto.Ed25519 && len(raw) == ed25519.PrivateKeySize {
		k.ed25519 = raw
	}
	return k, nil
}

// ID returns the binary peer ID.
func (k Key) ID() string { return string(k.id) }

// SignMessage implements roster.Key.
func (k Key) SignMessage(message []byte) []byte {
	if k.ed25519 != nil {
		return ed25519.Sign(k.ed25519, message)
	}
	signature, err := k.private.Sign(message)
	if err != nil {
		panic(fmt.Sprintf("signing: a key that signed before has failed: %v", err))
	}
	return signature
}

// Signer implements roster.Key.
func (k Key) Signer(id roster.ID) mbrb.Signer { return signer{k, id} }

type signer struct {
	key    Key
	roster roster.ID
}

func (s signer) Sign(statement mbrb.Statement) []byte {
	return s.key.SignMessage(appendStatement(make([]byte, 0, statementSize), s.roster, statement))
}

// Member returns a key as a roster lists it.
func Member(id peer.ID, name string, key crypto.PubKey) roster.Member {
	m := roster.Member{ID: string(id), Name: name}
	if _, err := id.ExtractPublicKey(); err != nil && key != nil {
		m.Key, _ = crypto.MarshalPublicKey(key) // without it, PublicKey fails
	}
	return m
}

// PublicKey undoes Member.
func PublicKey(m roster.Member) (crypto.PubKey, error) {
	id, err := peer.IDFromBytes([]byte(m.ID))
	if err != nil {
		return nil, errors.New("a member has no peer ID")
	}
	key, err := id.ExtractPublicKey()
	if err != nil {
		key, err = crypto.UnmarshalPublicKey(m.Key)
	}
	if err != nil || !id.MatchesPublicKey(key) {
		return nil, fmt.Errorf("member %s lacks its public key", id)
	}
	return key, nil
}

// Scheme is the roster.Scheme of real keys.
type Scheme struct{}

// Keys implements roster.Scheme.
func (Scheme) Keys(id roster.ID, c roster.Content) (roster.Keys, error) {
	r := &ring{id: id}
	for _, m := range c.Members {
		key, err := PublicKey(m)
		if err != nil {
			return nil, err
		}
		r.keys = append(r.keys, &lazyKey{libp2p: key})
	}
	return r, nil
}

// ring has the keys of one roster, by place.
type ring struct {
	id   roster.ID
	keys []*lazyKey
}

// lazyKey is made ready on its first use, which for most proposals and ended rosters never comes.
type lazyKey struct {
	libp2p crypto.PubKey
	once   sync.Once
	ready  publicKey // the zero one, which verifies nothing, if CheckPublic would refuse the key
}

func (k *lazyKey) get() publicKey {
	k.once.Do(func() {
		if ready, err := newPublicKey(k.libp2p); err == nil {
			k.ready = ready
		}
	})
	return k.ready
}

func (r *ring) has(place mbrb.Member) bool { return place >= 0 && int(place) < len(r.keys) }

func (r *ring) VerifyMessage(message []byte, signature mbrb.Signature) bool {
	return r.has(signature.Signer) && r.keys[signature.Signer].get().verify(message, signature.Bytes)
}

// Verify checks Ed25519 signatures in one batch; if that fails, one by one.
func (r *ring) Verify(checks []mbrb.Check) []bool {
	valid := make([]bool, len(checks))
	message := make([]byte, 0, statementSize)
	var batch *ed25519.BatchVerifier
	var batched []int
	if len(checks) >= smallestBatch {
		batch = ed25519.NewBatchVerifierWithCapacity(len(checks))
		batched = make([]int, 0, len(checks))
	}
	for i, check := range checks {
		if !r.has(check.Sender) || !r.has(check.Signer) {
			continue
		}
		key := r.keys[check.Signer].get()
		message = appendStatement(message[:0], r.id, check.Statement)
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

// CheckPublic refuses a key that anyone could sign for, or nobody.
func CheckPublic(key crypto.PubKey) error {
	_, err := newPublicKey(key)
	return err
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
	case k.libp2p == nil:
		return false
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

// CheckPair refuses a key whose public half does not verify what its private
// half signs. libp2p does not check the public half of an Ed25519 key.
func CheckPair(key crypto.PrivKey) error {
	message := []byte("mbrb-key-check")
	signature, err := key.Sign(message)
	if err != nil {
		return fmt.Errorf("the key cannot sign: %w", err)
	}
	if public, err := newPublicKey(key.GetPublic()); err != nil || !public.verify(message, signature) {
		return ErrMismatch
	}
	return nil
}

// ErrMismatch means that a private key is damaged.
var ErrMismatch = errors.New("the key's public half does not match its private half; export it again from where it was made")
