package mbrb_test

import (
	"crypto/ed25519"
	"fmt"
	"log"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

type key ed25519.PrivateKey

func (k key) Sign(s mbrb.Statement) []byte { return ed25519.Sign(ed25519.PrivateKey(k), encode(s)) }

type keyring []ed25519.PublicKey

func (ring keyring) Verify(checks []mbrb.Check) []bool {
	known := func(m mbrb.Member) bool { return m >= 0 && int(m) < len(ring) }
	valid := make([]bool, len(checks))
	for i, c := range checks {
		valid[i] = known(c.Sender) && known(c.Signer) && ed25519.Verify(ring[c.Signer], encode(c.Statement), c.Bytes)
	}
	return valid
}

func encode(s mbrb.Statement) []byte {
	return fmt.Appendf(nil, "example %d %d %x", s.Sender, s.Seq, s.Digest)
}

type settled map[mbrb.Slot]bool

func (s settled) Settled(at mbrb.Slot) bool { return s[at] }

// Member 3 of four hears nothing, and the other c − d deliver. A real caller
// also writes each Effects to disk before it sends.
func Example() {
	params := mbrb.Params{N: 4, T: 0, D: 1}
	var (
		ring      keyring
		processes []*mbrb.Process
		histories []settled
	)
	for self := range mbrb.Member(params.N) {
		public, private, err := ed25519.GenerateKey(nil)
		if err != nil {
			log.Fatal(err)
		}
		done := settled{}
		p, err := mbrb.New(mbrb.Config{Params: params, Self: self, Signer: key(private), History: done})
		if err != nil {
			log.Fatal(err)
		}
		ring, processes, histories = append(ring, public), append(processes, p), append(histories, done)
	}

	network := []mbrb.Bundle{*processes[0].Broadcast([]byte("hello")).Send}
	for ; len(network) > 0; network = network[1:] {
		for member, p := range processes[:3] {
			e := p.Receive(mbrb.Verify(ring, network[0])[0])
			if e.Send != nil {
				network = append(network, *e.Send)
			}
			if e.Delivery != nil {
				histories[member][e.Delivery.Slot] = true
				fmt.Printf("member %d delivers %q with %d signatures\n", member, e.Delivery.Value, len(e.Delivery.Signatures))
			}
		}
	}
	// Unordered output:
	// member 0 delivers "hello" with 3 signatures
	// member 1 delivers "hello" with 3 signatures
	// member 2 delivers "hello" with 3 signatures
}
