package identity

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/hex"
	"encoding/pem"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p/core/crypto"
	"golang.org/x/crypto/ssh"
	"golang.org/x/text/encoding/unicode"
)

const seedHex = "0102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f20"

func wantKey(t *testing.T, form, data string, keyType KeyType, want string) {
	t.Helper()
	if key, err := ParseKey([]byte(data), keyType); err != nil || !isKeyOf(key, want) {
		t.Errorf("%s is not the key of %s: %v", form, want, err)
	}
}

func kuboConfig(id string, key []byte) string {
	return fmt.Sprintf(`{"API": {}, "Identity": {"PeerID": %q, "PrivKey": %q}}`, id, base64.StdEncoding.EncodeToString(key))
}

func TestEveryTypeOfKeySurvivesItsFile(t *testing.T) {
	for _, keyType := range []KeyType{Ed25519, Secp256k1, ECDSA, RSA} {
		key, path := must(GenerateKey(keyType)), filepath.Join(t.TempDir(), "key")
		if err := SaveKey(path, key); err != nil {
			t.Fatal(err)
		}
		if loaded, err := LoadKey(path, keyType); err != nil || !loaded.Equals(key) {
			t.Errorf("%s: another key, or %v", keyType, err)
		}
	}
}

func TestEveryFormOfAKeyGivesOnePeerID(t *testing.T) {
	utf16 := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder()
	files := map[string][]string{
		alice: {"v1/key", "keys/ed25519.pkcs8", "keys/ed25519.openssh"},
		bob:   {"keys/secp256k1.pkcs8", "keys/secp256k1.sec1"},
		carol: {"keys/ecdsa.pkcs8", "keys/ecdsa.sec1"},
		dave:  {"keys/rsa.pkcs1"},
	}
	for id, names := range files {
		raw := must(crypto.MarshalPrivateKey(must(LoadKey("testdata/"+names[0], ""))))
		wantKey(t, "protobuf", string(raw), "", id)
		wantKey(t, "protobuf and a line end", string(raw)+"\r\n", "", id)
		forms := map[string]string{
			"base64":     base64.StdEncoding.EncodeToString(raw),
			"base64url":  base64.RawURLEncoding.EncodeToString(raw) + "\n",
			"hex":        hex.EncodeToString(raw) + "\n",
			"broken hex": fmt.Sprintf("0x%X\n%X", raw[:9], raw[9:]),
			"Kubo":       kuboConfig(id, raw),
		}
		for _, name := range names {
			forms[name] = fixture(name)
		}
		for form, text := range forms {
			wantKey(t, form, text, "", id)
			wantKey(t, form+" from Notepad", must(utf16.String(strings.ReplaceAll(text, "\n", "\r\n"))), "", id)
			wantKey(t, form+" indented", "\n  "+strings.ReplaceAll(text, "\n", "\n\n  "), "", id)
		}
	}
}

func TestASeedNeedsItsType(t *testing.T) {
	seed := must(hex.DecodeString(seedHex))
	for _, form := range []string{string(seed), seedHex + "\n", base64.StdEncoding.EncodeToString(seed)} {
		for keyType, id := range map[KeyType]string{Ed25519: alice, "Secp256k1": bob, ECDSA: carol} {
			wantKey(t, "a seed", form, keyType, id)
		}
		_, err := ParseKey([]byte(form), "")
		wantError(t, err, "--type")
	}
	wantKey(t, "a seed and its public half", hex.EncodeToString(ed25519.NewKeyFromSeed(seed)), "", alice)
}

func TestAKeyThatIsNotWhatItClaimsIsRefused(t *testing.T) {
	key := exampleKeys()[0]
	raw := must(crypto.MarshalPrivateKey(key))
	otherHalf := slices.Concat(raw[:36], must(must(GenerateKey(Ed25519)).GetPublic().Raw()))
	lastByteChanged := func(name string) string {
		block, _ := pem.Decode([]byte(fixture(name)))
		block.Bytes[len(block.Bytes)-1] ^= 1
		return string(pem.EncodeToMemory(block))
	}
	weak := x509.MarshalPKCS1PrivateKey(must(rsa.GenerateKey(rand.Reader, 1024)))
	locked := must(ssh.MarshalPrivateKeyWithPassphrase(ed25519.PrivateKey(must(key.Raw())), "", []byte("secret")))
	for _, c := range []struct {
		data    string
		keyType KeyType
		want    string
	}{
		{string(otherHalf), "", "public half does not match"},
		{string(otherHalf[4:]), "", "public half does not match"},
		{lastByteChanged("keys/ecdsa.pkcs8"), "", "public half does not match"},
		{lastByteChanged("keys/secp256k1.sec1"), "", "public half does not match"},
		{kuboConfig(bob, raw), "", "PeerID does not match"},
		{lastByteChanged("v1/key"), "", "the key file is damaged"},
		{replaced(t, fixture("v1/key"), "Version: 1", "Version: 2"), "", "a key file of version 2"},
		{fixture("v1/key"), RSA, "the key is ed25519, not rsa"},
		{fixture("v1/key"), "dsa", `unknown key type "dsa"`},
		{fixture("v1/key")[:150], "", "cut short"},
		{fixture("v1/key") + fixture("keys/rsa.pkcs1"), "", "2 private keys"},
		{string(pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: weak})), "", "2048 bits"},
		{string(pem.EncodeToMemory(locked)), "", "has a passphrase"},
		{string(must(crypto.MarshalPublicKey(key.GetPublic()))), "", "a public key"},
		{"ssh-ed25519 AAAAC3NzaC1lZDI1NTE5 me@laptop", "", "a public key"},
		{"{\n\"Identity\": {},\n}", "", "line 3: not valid JSON"},
		{alice, "", "this is a peer ID"},
		{`{"Identity": {"PeerID": "` + alice + `"}}`, "", "no Identity.PrivKey"},
		{strings.Repeat("ff", 32), Secp256k1, "out of range"},
		{strings.Repeat("00", 32), ECDSA, "out of range"},
		{seedHex[:32], Ed25519, "not a private key"},
		{"", "", "not a private key"},
		{strings.Repeat("0", maxKeyFile+2), "", "limit of 1 MiB"},
	} {
		_, err := ParseKey([]byte(c.data), c.keyType)
		wantError(t, err, c.want)
	}
}

func FuzzParseKey(f *testing.F) {
	for _, name := range []string{"v1/key", "keys/ed25519.openssh", "keys/secp256k1.pkcs8", "keys/ecdsa.sec1"} {
		f.Add([]byte(fixture(name)))
		f.Add(must(crypto.MarshalPrivateKey(must(LoadKey("testdata/"+name, "")))))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if key, err := ParseKey(data, ""); err == nil {
			raw := must(crypto.MarshalPrivateKey(key))
			if again, err := ParseKey(raw, ""); err != nil || !bytes.Equal(must(crypto.MarshalPrivateKey(again)), raw) {
				t.Errorf("an accepted key does not survive being written: %v", err)
			}
		}
	})
}
