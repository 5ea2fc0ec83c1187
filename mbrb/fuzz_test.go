package mbrb_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// FuzzReceive gives one member any bundles at all, from a world where every
// other key lies. A twin of it gets only the part that Needs asks for, and
// must sign and deliver the same.
func FuzzReceive(f *testing.F) {
	random := rand.NewChaCha8([32]byte{})
	for range 200 {
		script := make([]byte, 200)
		_, _ = random.Read(script) // never fails
		f.Add(script)
	}
	f.Fuzz(func(t *testing.T, script []byte) {
		m, thrifty := newMember(t, seven, 6), newMember(t, seven, 6)
		votes := map[mbrb.Slot]bool{}
		for ; len(script) >= 4; script = script[4:] {
			if script[3] > 245 {
				m.restart()
				thrifty.restart()
			}
			b := scripted(script)
			_, claimed := b.SignatureBy(b.Sender)
			if _, pending := m.Pending(b.Slot); pending && !claimed {
				continue // Receive may use these signatures, and need not
			}
			e := m.receive(b)
			if e.Vote != nil {
				if votes[e.Vote.Slot] {
					t.Fatalf("signed %v twice", e.Vote.Slot)
				}
				votes[e.Vote.Slot] = true
			}
			if d := e.Delivery; d != nil {
				distinct := slices.Compact(signers(d))
				if len(distinct) < 5 || !slices.Contains(distinct, d.Sender) || mbrb.Verify(m.keys, *d)[0].Forged() {
					t.Fatalf("delivered without a certificate: %s", describe(e))
				}
			}

			var same mbrb.Effects
			if part, _, ok := thrifty.Needs(b); ok {
				same = thrifty.receive(part)
			}
			if (same.Vote == nil) != (e.Vote == nil) || (same.Delivery == nil) != (e.Delivery == nil) {
				t.Fatalf("the bundle caused %q, and the part that Needs chose %q", describe(e), describe(same))
			}
		}
	})
}

// scripted makes a bundle of four bytes: its slot, value, signers and flaw.
func scripted(script []byte) mbrb.Bundle {
	seqs := []uint64{1, 1, 1, 1, 1, 2, 2, 2, 3, 3, 0, mbrb.Window, mbrb.Window + 1, mbrb.Window + 2, mbrb.MaxSeq + 1, 1<<64 - 1}
	at := mbrb.Slot{Sender: []mbrb.Member{0, 0, 0, 0, 0, 1, 7, -1}[script[0]%8], Seq: seqs[script[0]/16]}
	var by []mbrb.Member
	for i, signer := range []mbrb.Member{0, 1, 2, 3, 4, 5, 1, 300} {
		if script[2]&(1<<i) != 0 {
			by = append(by, signer)
		}
	}
	b := signed(at, []string{"a", "b"}[script[1]%2], by...)
	switch flaw := int(script[3] % 16); {
	case flaw < 4:
		b.Value = nil
	case flaw == 4:
		b.Value = []byte("swapped")
	case flaw < 8 && len(by) > 0:
		spoiled := by[int(script[1]/2)%len(by)]
		for i := range b.Signatures {
			if by[i] == spoiled {
				b.Signatures[i].Bytes = script[:flaw-5]
			}
		}
	}
	return b
}
