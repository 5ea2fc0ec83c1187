package identity

import (
	"bytes"
	stdcrypto "crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/decred/dcrd/dcrec/secp256k1/v4"
	"github.com/libp2p/go-libp2p/core/crypto"
	"golang.org/x/crypto/ssh"

	"github.com/mbrb-p2p/go-mbrb/internal/signing"
)

const pemStart = "-----BEGIN "

var oidSecp256k1 = asn1.ObjectIdentifier{1, 3, 132, 0, 10}

// parsePEM reads the one private key among the blocks of text.
func parsePEM(text []byte) (crypto.PrivKey, error) {
	var unindented []byte
	for line := range bytes.Lines(text) {
		if line = bytes.TrimSpace(line); len(line) > 0 {
			unindented = append(append(unindented, line...), '\n')
		}
	}
	var keys []*pem.Block
	missing := errors.New("the PEM block is damaged or cut short")
	for block, rest := pem.Decode(unindented); block != nil; block, rest = pem.Decode(rest) {
		if strings.HasSuffix(block.Type, "PRIVATE KEY") {
			keys = append(keys, block)
		} else if strings.HasSuffix(block.Type, "PUBLIC KEY") || block.Type == "CERTIFICATE" {
			missing = errPublicKey
		}
	}
	switch {
	case len(keys) == 0:
		return nil, missing
	case len(keys) > 1:
		return nil, fmt.Errorf("the file holds %d private keys; give only the one to use", len(keys))
	case keys[0].Type == keyBlock:
		return parseKeyFile(keys[0])
	}
	return parseForeignBlock(keys[0])
}

func parseForeignBlock(block *pem.Block) (crypto.PrivKey, error) {
	fields := readDER(block)
	if fields.curve.Equal(oidSecp256k1) && len(fields.secret) == seedSize { // a curve that Go does not know
		key, err := keyFromSeed(fields.secret, Secp256k1)
		return matchPublicHalf(key, fields.public, err)
	}
	standard, err := ssh.ParseRawPrivateKey(pem.EncodeToMemory(block))
	if _, locked := errors.AsType[*ssh.PassphraseMissingError](err); locked || block.Type == "ENCRYPTED PRIVATE KEY" {
		return nil, errors.New("the key has a passphrase; import a copy without one, made with `ssh-keygen -p` or `openssl pkey`")
	}
	if err != nil {
		return nil, fmt.Errorf("the PEM block holds no usable key: %w", err)
	}
	key, err := keyFromStandard(standard)
	return matchPublicHalf(key, fields.public, err)
}

func keyFromStandard(standard stdcrypto.PrivateKey) (crypto.PrivKey, error) {
	if value, ok := standard.(ed25519.PrivateKey); ok {
		standard = &value
	}
	key, _, err := crypto.KeyPairFromStdKey(standard)
	if err != nil {
		return nil, errors.New("libp2p has no such type of key; the types are ed25519, secp256k1, ecdsa and rsa")
	}
	// Unmarshalling is the only path on which libp2p checks the size of an RSA
	// key.
	raw, err := crypto.MarshalPrivateKey(key)
	if err != nil {
		return nil, err
	}
	return crypto.UnmarshalPrivateKey(raw)
}

// derFields are what Go's parsers skip or refuse in PKCS #8 and SEC 1.
type derFields struct {
	curve  asn1.ObjectIdentifier
	secret []byte
	public []byte // the public half, if the file states one
}

func readDER(block *pem.Block) (fields derFields) {
	var pkcs8 struct {
		Version    int
		Algorithm  pkix.AlgorithmIdentifier
		PrivateKey []byte
		Attributes asn1.RawValue  `asn1:"optional,tag:0"`
		PublicKey  asn1.BitString `asn1:"optional,tag:1"`
	}
	var sec1 struct {
		Version    int
		PrivateKey []byte
		Curve      asn1.ObjectIdentifier `asn1:"optional,explicit,tag:0"`
		PublicKey  asn1.BitString        `asn1:"optional,explicit,tag:1"`
	}
	der := block.Bytes
	if _, err := asn1.Unmarshal(der, &pkcs8); err == nil {
		der, fields.public = pkcs8.PrivateKey, pkcs8.PublicKey.Bytes
		// Only elliptic curves have this parameter.
		_, _ = asn1.Unmarshal(pkcs8.Algorithm.Parameters.FullBytes, &fields.curve)
	}
	if _, err := asn1.Unmarshal(der, &sec1); err == nil {
		fields.secret, fields.public = sec1.PrivateKey, sec1.PublicKey.Bytes
		if sec1.Curve != nil {
			fields.curve = sec1.Curve
		}
	}
	return fields
}

// matchPublicHalf passes on a parsed key or its error, unless the file stated
// another public half than the key's.
func matchPublicHalf(key crypto.PrivKey, stated []byte, err error) (crypto.PrivKey, error) {
	if err != nil || len(stated) == 0 {
		return key, err
	}
	standard, err := crypto.PubKeyToStdKey(key.GetPublic())
	var actual []byte
	switch public := standard.(type) {
	case ed25519.PublicKey:
		actual = public
	case *ecdsa.PublicKey:
		actual, err = public.Bytes()
	case *crypto.Secp256k1PublicKey:
		actual = (*secp256k1.PublicKey)(public).SerializeUncompressed()
	default:
		return key, err
	}
	if err != nil {
		return nil, err
	}
	if size := len(actual); len(stated) == size/2+1 { // compressed: the parity of y, then x
		actual = slices.Concat([]byte{2 | actual[size-1]&1}, actual[1:size/2+1])
	}
	if !bytes.Equal(actual, stated) {
		return nil, signing.ErrMismatch
	}
	return key, nil
}
