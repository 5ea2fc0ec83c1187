package identity

import (
	"crypto/sha256"
	"crypto/sha512"
	"encoding/hex"
	"fmt"
	"slices"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/oasisprotocol/curve25519-voi/curve/scalar"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func statementOf(sender mbrb.Member, seq uint64, value string) mbrb.Statement {
	return mbrb.Statement{Slot: mbrb.Slot{Sender: sender, Seq: seq}, Digest: sha256.Sum256([]byte(value))}
}

func signedCheck(swarm *Swarm, signer mbrb.Member, statement mbrb.Statement) mbrb.Check {
	signature := must(swarm.Signer(exampleKeys()[signer])).Sign(statement)
	return mbrb.Check{Statement: statement, Signature: mbrb.Signature{Signer: signer, Bytes: signature}}
}

// wantVerdicts checks each alone, and all as one batch.
func wantVerdicts(t *testing.T, swarm *Swarm, checks []mbrb.Check, want []bool) {
	t.Helper()
	var alone []bool
	for _, check := range checks {
		alone = append(alone, swarm.Verify([]mbrb.Check{check})...)
	}
	if together := swarm.Verify(checks); !slices.Equal(alone, want) || !slices.Equal(together, want) {
		t.Errorf("got %v alone and %v together, want %v", alone, together, want)
	}
}

// The example of docs/formats.md.
func TestTheSignedBytesAreAsDocumented(t *testing.T) {
	swarm := must(NewSwarm("notes", 0, 0, []Member{{ID: must(peer.Decode(alice)), Name: "alice"}}))
	const want = "8a701a3af24365b6cd0d1469059a7af7dafca08a2e6c4fbff97313c83ff10f67ec6a3db40d3fd72a32fdd41101cba6caf551f327de6087c44e02410ff85d270f"
	if got := hex.EncodeToString(signedCheck(swarm, 0, statementOf(0, 1, "\x05hello")).Bytes); got != want {
		t.Errorf("got %s", got)
	}
}

func TestASignatureHoldsForItsStatementAlone(t *testing.T) {
	swarm := exampleSwarm()
	other := must(NewSwarm("other", 1, 0, swarm.Members()))
	statement := statementOf(1, 7, "value")
	for signer := range mbrb.Member(4) {
		good := signedCheck(swarm, signer, statement)
		checks, want := []mbrb.Check{good, signedCheck(other, signer, statement)}, []bool{true, false}
		for _, change := range []func(*mbrb.Check){
			func(c *mbrb.Check) { c.Sender++ },
			func(c *mbrb.Check) { c.Sender += 1 << 16 },
			func(c *mbrb.Check) { c.Seq++ },
			func(c *mbrb.Check) { c.Digest[0] ^= 1 },
			func(c *mbrb.Check) { c.Signer = (signer + 1) % 4 },
			func(c *mbrb.Check) { c.Signer = 4 },
			func(c *mbrb.Check) { c.Signer = mbrb.Observer },
			func(c *mbrb.Check) { c.Bytes[10] ^= 1 },
			func(c *mbrb.Check) { c.Bytes = append(c.Bytes, 0) },
			func(c *mbrb.Check) { c.Bytes = nil },
		} {
			bad := good
			bad.Bytes = slices.Clone(good.Bytes)
			change(&bad)
			checks, want = append(checks, bad, good), append(want, false, true)
		}
		wantVerdicts(t, swarm, checks, want)
	}
}

// A signer can make a signature whose R has small order. The standard library
// refuses it, and most batch checks would accept it only now and then.
func TestEd25519FollowsZIP215AloneAndInABatch(t *testing.T) {
	swarm := exampleSwarm()
	odd := signedCheck(swarm, 0, statementOf(0, 1, "value"))
	key := must(exampleKeys()[0].Raw())
	expanded := sha512.Sum512(key[:32])
	expanded[0], expanded[31] = expanded[0]&248, expanded[31]&127|64
	r := must(hex.DecodeString("c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a"))
	challenge := sha512.Sum512(slices.Concat(r, key[32:], []byte("mbrb-statement-v1:"), swarm.id[:], []byte{0, 0, 0, 0, 0, 0, 0, 0, 0, 1}, odd.Digest[:]))
	s := scalar.New().Mul(must(scalar.NewFromBytesModOrderWide(challenge[:])), must(scalar.NewFromBytesModOrder(expanded[:32])))
	odd.Bytes = slices.Concat(r, must(s.MarshalBinary()))

	wantVerdicts(t, swarm, slices.Repeat([]mbrb.Check{odd}, 8), slices.Repeat([]bool{true}, 8))
}

func TestOnlyAMemberGetsASigner(t *testing.T) {
	_, err := exampleSwarm().Signer(must(GenerateKey(Ed25519)))
	wantError(t, err, "is not a member")
}

func BenchmarkVerify(b *testing.B) {
	swarm := exampleSwarm()
	check := signedCheck(swarm, 0, statementOf(0, 1, "value"))
	for _, size := range []int{1, 3, 16, 128} {
		checks := slices.Repeat([]mbrb.Check{check}, size)
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			for b.Loop() {
				swarm.Verify(checks)
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*size), "ns/signature")
		})
	}
}
