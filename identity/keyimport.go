package identity

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/decred/dcrd/dcrec/secp256k1/v4"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/crypto/pb"
	"google.golang.org/protobuf/proto"

	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
	"github.com/mbrb-p2p/go-mbrb/internal/signing"
)

const seedSize = 32

// No error here quotes its input, which may be a secret.
var (
	errNoKey = errors.New("not a private key in a known form; the forms are libp2p protobuf (raw, base64 or hex), " +
		"a Kubo config, PEM, OpenSSH, and a 32-byte seed")
	errPublicKey = errors.New("this is a public key; give the private one")
)

// ParseKey reads a private key of at most 1 MiB in any of these forms:
//
//   - the file that [SaveKey] writes
//   - libp2p's protobuf: raw, in base64 or in hexadecimal
//   - a Kubo config
//   - PEM: PKCS #8, PKCS #1, SEC 1 or OpenSSH, without a passphrase
//   - a 32-byte seed, or an Ed25519 seed followed by its public key: raw, in
//     base64 or in hexadecimal
//
// keyType may be empty, except for a seed, which does not say its type. A key
// of another type is refused, and so is one whose halves do not match.
func ParseKey(data []byte, keyType KeyType) (crypto.PrivKey, error) {
	if err := textfile.CheckSize(data, maxKeyFile); err != nil {
		return nil, err
	}
	code, err := keyType.libp2p()
	if err != nil && keyType != "" {
		return nil, err
	}
	keyType = KeyType(strings.ToLower(string(keyType)))
	key, err := parseAnyKey(data, keyType)
	if err != nil {
		return nil, err
	}
	if keyType != "" && int(key.Type()) != code {
		return nil, fmt.Errorf("the key is %s, not %s; leave the type out", strings.ToLower(key.Type().String()), keyType)
	}
	if err := signing.CheckPair(key); err != nil {
		return nil, err
	}
	return key, nil
}

func parseAnyKey(data []byte, keyType KeyType) (crypto.PrivKey, error) {
	const protobufStart = "\x08" // the tag of the key's type
	text, err := textfile.Decode(data)
	text = bytes.TrimSpace(text)
	switch {
	case bytes.Contains(data, []byte(pemStart)) && err != nil:
		return parsePEM(data) // a comment in a legacy code page does no harm
	case err != nil, bytes.HasPrefix(data, []byte(protobufStart)), isRawSeed(data):
		return parseBinaryKey(data, keyType)
	case bytes.Contains(text, []byte(pemStart)):
		return parsePEM(text)
	case bytes.HasPrefix(text, []byte("{")):
		return parseKuboConfig(text)
	case bytes.HasPrefix(text, []byte("ssh-")), bytes.HasPrefix(text, []byte("ecdsa-sha2-")):
		return nil, errPublicKey
	}
	word := strings.Trim(strings.Join(strings.Fields(string(text)), ""), `"'`)
	if _, err := parseToken(word); err == nil {
		return nil, errors.New("this is a peer ID; give the private key")
	}
	if raw, err := hex.DecodeString(strings.TrimPrefix(strings.ToLower(word), "0x")); err == nil {
		return parseBinaryKey(raw, keyType)
	}
	if raw, err := decodeBase64(word); err == nil {
		return parseBinaryKey(raw, keyType)
	}
	return nil, errNoKey
}

// isRawSeed tells random bytes from a word or a cut key of the same length.
func isRawSeed(data []byte) bool {
	return len(data) == seedSize && bytes.ContainsFunc(bytes.TrimSpace(data), func(r rune) bool { return r < ' ' || r > '~' })
}

func parseBinaryKey(raw []byte, keyType KeyType) (crypto.PrivKey, error) {
	switch len(raw) {
	case seedSize:
		return keyFromSeed(raw, keyType)
	case ed25519.PrivateKeySize: // no protobuf of a key has this size
		return crypto.UnmarshalEd25519PrivateKey(raw)
	}
	var message pb.PrivateKey
	err := proto.Unmarshal(raw, &message)
	// An editor or echo may have added a line end.
	for _, end := range []string{"\n", "\r\n"} {
		if err != nil {
			err = proto.Unmarshal(bytes.TrimSuffix(raw, []byte(end)), &message)
		}
	}
	if err != nil {
		return nil, errNoKey
	}
	if _, err := crypto.PublicKeyFromProto(&pb.PublicKey{Type: message.Type, Data: message.Data}); err == nil {
		return nil, errPublicKey
	}
	if message.GetType() == pb.KeyType_Secp256k1 && len(message.Data) == seedSize {
		return keyFromSeed(message.Data, Secp256k1)
	}
	unmarshal, ok := crypto.PrivKeyUnmarshallers[message.GetType()]
	if !ok {
		return nil, errNoKey
	}
	key, err := unmarshal(message.Data)
	if err != nil {
		return nil, fmt.Errorf("not a usable %s key: %w", strings.ToLower(message.GetType().String()), err)
	}
	return key, nil
}

func keyFromSeed(seed []byte, keyType KeyType) (crypto.PrivKey, error) {
	outOfRange := fmt.Errorf("the seed is out of range for %s", keyType)
	switch keyType {
	case Ed25519:
		return crypto.UnmarshalEd25519PrivateKey(ed25519.NewKeyFromSeed(seed))
	case Secp256k1:
		// libp2p would reduce it, and so read another key than the one meant.
		var scalar secp256k1.ModNScalar
		if overflow := scalar.SetByteSlice(seed); overflow || scalar.IsZero() {
			return nil, outOfRange
		}
		return crypto.UnmarshalSecp256k1PrivateKey(seed)
	case ECDSA:
		standard, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), seed)
		if err != nil {
			return nil, outOfRange
		}
		return keyFromStandard(standard)
	}
	return nil, errors.New("a bare 32-byte seed gives a different key for each type; say which with --type ed25519, secp256k1 or ecdsa, in `mbrb init --import`")
}

func parseKuboConfig(text []byte) (crypto.PrivKey, error) {
	var config struct {
		Identity struct{ PeerID, PrivKey string }
	}
	err := json.Unmarshal(text, &config)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return nil, textfile.Errorf(1+bytes.Count(text[:syntax.Offset], []byte("\n")), "not valid JSON, so not a Kubo config")
	} else if err != nil {
		return nil, errors.New("this JSON is not a Kubo config")
	}
	if config.Identity.PrivKey == "" {
		return nil, errors.New("this JSON has no Identity.PrivKey; give Kubo's config file itself, since `ipfs config show` leaves the key out")
	}
	raw, err := decodeBase64(config.Identity.PrivKey)
	if err != nil {
		return nil, errors.New("the config's Identity.PrivKey is not base64")
	}
	key, err := parseBinaryKey(raw, "")
	if err == nil && config.Identity.PeerID != "" && !isKeyOf(key, config.Identity.PeerID) {
		return nil, errors.New("the config's Identity.PeerID does not match its Identity.PrivKey")
	}
	return key, err
}
