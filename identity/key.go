package identity

import (
	"encoding/pem"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/internal/base/atomicfile"
	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
)

const (
	keyFileVersion = 1
	keyBlock       = "MBRB PRIVATE KEY"
	rsaBits        = 3072
)

// KeyType is one of libp2p's four kinds of key.
type KeyType string

// The key types. Ed25519 is by far the fastest, since it is verified in batches.
const (
	Ed25519   KeyType = "ed25519"
	Secp256k1 KeyType = "secp256k1"
	ECDSA     KeyType = "ecdsa"
	RSA       KeyType = "rsa"
)

func (t KeyType) libp2p() (int, error) {
	switch KeyType(strings.ToLower(string(t))) {
	case Ed25519:
		return crypto.Ed25519, nil
	case Secp256k1:
		return crypto.Secp256k1, nil
	case ECDSA:
		return crypto.ECDSA, nil
	case RSA:
		return crypto.RSA, nil
	}
	return 0, fmt.Errorf("unknown key type %s; the types are ed25519, secp256k1, ecdsa and rsa", textfile.Quote(string(t)))
}

// GenerateKey makes a new key. ECDSA uses P-256, and RSA 3,072 bits.
func GenerateKey(keyType KeyType) (crypto.PrivKey, error) {
	code, err := keyType.libp2p()
	if err != nil {
		return nil, err
	}
	key, _, err := crypto.GenerateKeyPair(code, rsaBits)
	return key, err
}

// SaveKey writes a key file that only its owner can read. It never overwrites:
// if path exists, the error matches [io/fs.ErrExist].
func SaveKey(path string, key crypto.PrivKey) error {
	id, err := peer.IDFromPrivateKey(key)
	if err != nil {
		return err
	}
	raw, err := crypto.MarshalPrivateKey(key)
	if err != nil {
		return err
	}
	return atomicfile.Create(path, pem.EncodeToMemory(&pem.Block{
		Type:    keyBlock,
		Headers: map[string]string{"Version": strconv.Itoa(keyFileVersion), "Peer-ID": id.String()},
		Bytes:   raw,
	}))
}

// LoadKey reads the file at path as [ParseKey] does.
func LoadKey(path string, keyType KeyType) (crypto.PrivKey, error) {
	return textfile.Load(path, maxKeyFile, func(data []byte) (crypto.PrivKey, error) { return ParseKey(data, keyType) })
}

func parseKeyFile(block *pem.Block) (crypto.PrivKey, error) {
	damaged := errors.New("the key file is damaged; restore it from a backup")
	version, err := strconv.Atoi(block.Headers["Version"])
	if err != nil {
		return nil, damaged
	}
	if version != keyFileVersion {
		return nil, versionError("key file", version, keyFileVersion)
	}
	key, err := crypto.UnmarshalPrivateKey(block.Bytes)
	// A changed byte in some types of key would quietly make another valid key.
	if err != nil || !isKeyOf(key, block.Headers["Peer-ID"]) {
		return nil, damaged
	}
	return key, nil
}

func isKeyOf(key crypto.PrivKey, peerID string) bool {
	id, err := parsePeerID(peerID)
	return err == nil && id.MatchesPrivateKey(key)
}
