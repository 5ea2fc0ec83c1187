package identity

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p/core/crypto"
)

// The members of testdata/v1/swarm.toml, one for each type of key.
const (
	alice     = "12D3KooWJ1TsijH7H5F74hfAD5XishQz3sxrmAtVY37GtNd9CqYf"
	bob       = "16Uiu2HAm4Ms862Gnqafssgvik4JJ1LuqWMcKNipq4nm2UaoLRbeP"
	carol     = "QmZoiMqf1VcrzjDSGE4o34K13XMZfBm6WeKr1pWixbFr5Z"
	dave      = "QmWP4b9fq7e5ytPqhtocW4gPDZ2KCG9sDpCdq6oQxh7KCZ"
	exampleID = "de594ccf74d82bc7d0a49309b7bfc09facbaec789beb4cb681cf4cc1d5a36384"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func fixture(name string) string {
	return string(must(os.ReadFile(filepath.Join("testdata", name))))
}

func exampleSwarm() *Swarm { return must(LoadSwarm("testdata/v1/swarm.toml")) }

// exampleKeys returns the keys of exampleSwarm in the order of its members.
func exampleKeys() (keys []crypto.PrivKey) {
	for _, name := range []string{"ed25519.pkcs8", "secp256k1.pkcs8", "rsa.pkcs1", "ecdsa.pkcs8"} {
		keys = append(keys, must(ParseKey([]byte(fixture("keys/"+name)), "")))
	}
	return keys
}

// replaced fails the test if there is nothing to replace.
func replaced(t *testing.T, text, old, with string) string {
	t.Helper()
	if !strings.Contains(text, old) {
		t.Fatalf("%q is not in the text", old)
	}
	return strings.Replace(text, old, with, 1)
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got error %v, want one with %q", err, want)
	}
}
