package wire_test

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"slices"
	"testing"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const vectorsPath = "../../../docs/vectors.json"

var update = flag.Bool("update", false, "rewrite the test vectors")

type vectorMember struct {
	Name string `json:"name"`
	ID   string `json:"id"`
	Seed string `json:"seed"`
}

type vectorSwarm struct {
	Name    string         `json:"name"`
	T       int            `json:"t"`
	D       int            `json:"d"`
	ID      string         `json:"id"`
	Members []vectorMember `json:"members"`
}

type vector struct {
	Name  string `json:"name"`
	Bytes string `json:"bytes"`
	// Zeros follow Bytes. They keep a frame that is mostly data from swelling the file.
	Zeros    int           `json:"zeros,omitempty"`
	Outcome  string        `json:"outcome"`
	Signers  []mbrb.Member `json:"signers,omitzero"`
	Then     string        `json:"then,omitempty"`
	Messages []string      `json:"messages,omitempty"`
}

func (v vector) data(t testing.TB) []byte {
	data, err := hex.DecodeString(v.Bytes)
	must(t, err)
	return append(data, make([]byte, v.Zeros)...)
}

func framed(f wire.Frame) string { return hex.EncodeToString(wire.Append(nil, f)) }

func valid(name string, f wire.Frame) vector {
	return vector{Name: name, Bytes: framed(f), Outcome: "valid"}
}

func malformed(name, bytes string) vector {
	return vector{Name: name, Bytes: bytes, Outcome: "malformed"}
}

func have(h wire.Have) wire.Frame { return wire.Frame{Haves: []wire.Have{h}} }

func bare(b *mbrb.Bundle) { b.Value = nil }

type keyring struct {
	swarm   *identity.Swarm
	signers []mbrb.Signer
	listed  vectorSwarm
}

func newKeyring(t testing.TB, name string) keyring {
	t.Helper()
	keys := map[peer.ID]crypto.PrivKey{}
	var members []identity.Member
	for i := range 4 {
		key, err := crypto.UnmarshalEd25519PrivateKey(nodeKey(i + 1))
		must(t, err)
		id, err := peer.IDFromPrivateKey(key)
		must(t, err)
		keys[id], members = key, append(members, identity.Member{ID: id, Name: fmt.Sprint("node", i+1)})
	}
	swarm, err := identity.NewSwarm(name, 1, 0, members)
	must(t, err)
	k := keyring{swarm: swarm, listed: vectorSwarm{Name: name, T: 1, ID: swarm.ID().String()}}
	for _, member := range swarm.Members() {
		signer, err := swarm.Signer(keys[member.ID])
		must(t, err)
		raw, err := keys[member.ID].Raw()
		must(t, err)
		k.signers = append(k.signers, signer)
		k.listed.Members = append(k.listed.Members, vectorMember{member.Name, member.ID.String(), hex.EncodeToString(raw[:32])})
	}
	return k
}

// bundle is member 1's seq 7, with two messages.
func (k keyring) bundle(change func(*mbrb.Bundle), signers ...mbrb.Member) wire.Frame {
	b := mbrb.Bundle{Value: wire.AppendMessage(wire.AppendMessage(nil, []byte("hello")), nil)}
	b.Statement = mbrb.Statement{Slot: mbrb.Slot{Sender: 1, Seq: 7}, Digest: sha256.Sum256(b.Value)}
	for _, signer := range signers {
		b.Signatures = append(b.Signatures, mbrb.Signature{Signer: signer, Bytes: k.signers[signer].Sign(b.Statement)})
	}
	if change != nil {
		change(&b)
	}
	return wire.Frame{Bundle: &b}
}

// vectors states each outcome by hand. Only the bytes come from the code.
func vectors(t testing.TB, k keyring) []vector {
	bundle := func(name string, f wire.Frame, then string, signers ...mbrb.Member) vector {
		v := valid(name, f)
		v.Then, v.Signers = then, append([]mbrb.Member{}, signers...)
		if then == "deliver" {
			v.Messages = []string{"68656c6c6f", ""}
		}
		return v
	}
	certificate := k.bundle(nil, 0, 1, 2)
	certificate.Line = mbrb.LineQuorum
	return slices.Concat([]vector{
		valid("hello of instance 99", wire.Frame{Hello: &wire.Hello{Version: 1, Swarm: k.swarm.ID(), Instance: 99}}),
		valid("empty frame", wire.Frame{}),
		valid("ping 300", wire.Frame{Ping: 300}),
		{Name: "ping 1 beside an unknown field", Bytes: "051001a00601", Outcome: "valid"},
		valid("have of sender 2: floor 3, prefix 5, also 7 to 9", have(wire.Have{Sender: 2, Floor: 3, Prefix: 5, Ranges: []wire.Range{{First: 7, Last: 9}}})),
		valid("fetch of sender 1, seqs 4 to 6", wire.Frame{Fetch: &wire.Fetch{Sender: 1, Range: wire.Range{First: 4, Last: 6}}}),
		valid("recall", wire.Frame{Recall: true}),
		bundle("the sender's bundle", k.bundle(nil, 1), "sign", 1),
		bundle("a bundle that one more vote completes", k.bundle(nil, 1, 0), "deliver", 0, 1),
		bundle("a certificate, as line 10", certificate, "deliver", 0, 1, 2),
		bundle("a bare vote", k.bundle(bare, 1, 2), "save", 1, 2),
		bundle("a bare certificate", k.bundle(bare, 0, 1, 2), "save", 0, 1, 2),
		bundle("no signature by the sender", k.bundle(nil, 0, 2), "nothing", 0, 2),
		bundle("one signer three times", k.bundle(nil, 1, 1, 1), "sign", 1),
		bundle("a bad signature beside good ones", k.bundle(func(b *mbrb.Bundle) { b.Signatures[0].Bytes[5] ^= 1 }, 0, 1, 2), "deliver", 1, 2),
		bundle("a signer who is no member", k.bundle(func(b *mbrb.Bundle) { b.Signatures[0].Signer = 4 }, 0, 1), "sign", 1),
		bundle("signatures from another seq", k.bundle(func(b *mbrb.Bundle) { b.Seq++ }, 0, 1, 2), "nothing"),
		bundle("signatures from another sender", k.bundle(func(b *mbrb.Bundle) { b.Sender++ }, 0, 1, 2), "nothing"),
		bundle("signatures from another swarm", newKeyring(t, "elsewhere").bundle(nil, 0, 1, 2), "nothing"),
		bundle("a value that is not the digest's", k.bundle(func(b *mbrb.Bundle) { b.Value[1] ^= 1 }, 0, 1, 2), "save", 0, 1, 2),
		malformed("not protobuf", "02ffff"),
		malformed("ping as bytes", "03120100"),
		malformed("a digest of one byte", "075a0510011a0100"),
		malformed("seq 0", framed(k.bundle(func(b *mbrb.Bundle) { b.Seq = 0 }, 1))),
		malformed("seq 2^53", framed(k.bundle(func(b *mbrb.Bundle) { b.Seq = 1 << 53 }, 1))),
		malformed("a message that runs past its value", framed(k.bundle(func(b *mbrb.Bundle) { b.Value = []byte{5, 'h'} }, 1))),
		malformed("a floor above the prefix", framed(have(wire.Have{Floor: 2, Prefix: 1}))),
		malformed("a range inside the prefix", framed(have(wire.Have{Prefix: 5, Ranges: []wire.Range{{First: 5, Last: 6}}}))),
		malformed("a fetch that ends before it starts", framed(wire.Frame{Fetch: &wire.Fetch{Range: wire.Range{First: 2, Last: 1}}})),
		{Name: "one byte past the limit", Bytes: hex.EncodeToString(binary.AppendUvarint(nil, 17<<20+5)), Outcome: "oversized"},
	}, holeVectors(), transferVectors(k), pieceVectors(k), malformedPieceVectors(k))
}

func holeVectors() []vector {
	hole := func(first, last uint64, cause wire.Cause) wire.Hole {
		return wire.Hole{Range: wire.Range{First: first, Last: last}, Cause: cause}
	}
	holes := func(holes ...wire.Hole) wire.Frame { return have(wire.Have{Sender: 2, Prefix: 99, Holes: holes}) }
	var many []wire.Hole
	for i := range uint64(33) {
		many = append(many, hole(2*i+1, 2*i+1, wire.NoGap))
	}
	return []vector{
		valid("have of sender 2: prefix 99, with holes 2 (split), 4 to 6 (skipped) and 9", holes(hole(2, 2, wire.Split), hole(4, 6, wire.Skipped), hole(9, 9, wire.NoGap))),
		malformed("holes out of order", framed(holes(many[1], many[0]))),
		malformed("a hole past the prefix", framed(holes(hole(99, 100, wire.NoGap)))),
		malformed("33 holes", framed(holes(many...))),
	}
}

func TestThePublishedVectorsAreWhatTheCodeWrites(t *testing.T) {
	k := newKeyring(t, "vectors")
	want, err := json.MarshalIndent(struct {
		Version int            `json:"version"`
		Swarm   vectorSwarm    `json:"swarm"`
		Frames  []vector       `json:"frames"`
		Stripes []stripeVector `json:"stripes"`
		Rosters rosterVectors  `json:"rosters"`
	}{wire.Version, k.listed, vectors(t, k), stripeVectors(), changeVectors(t, k)}, "", " ")
	must(t, err)
	if *update {
		must(t, os.WriteFile(vectorsPath, append(want, '\n'), 0o644))
	}
	got, err := os.ReadFile(vectorsPath)
	must(t, err)
	if !bytes.Equal(bytes.TrimSpace(got), want) {
		t.Fatal("the wire format has changed, or a vector was added: if the second, run with -update")
	}
}

type emptyHistory struct{}

func (emptyHistory) Settled(mbrb.Slot) bool { return false }

func TestEachVectorHasItsOutcome(t *testing.T) {
	k := newKeyring(t, "vectors")
	for _, v := range vectors(t, k) {
		f, err := wire.Read(bufio.NewReader(bytes.NewReader(v.data(t))), wire.MaxFrame)
		if want := map[string]error{"malformed": wire.ErrMalformed, "oversized": wire.ErrOversized}[v.Outcome]; !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %s", v.Name, err, v.Outcome)
		}
		if f.Bundle == nil {
			continue
		}
		var signers []mbrb.Member
		for _, sig := range f.Bundle.Signatures {
			if k.swarm.Verify([]mbrb.Check{{Statement: f.Bundle.Statement, Signature: sig}})[0] {
				signers = append(signers, sig.Signer)
			}
		}
		slices.Sort(signers)
		then := ""
		if f.Piece == nil {
			then = k.react(t, *f.Bundle)
		}
		if then != v.Then || !slices.Equal(slices.Compact(signers), v.Signers) {
			t.Errorf("%s: %s with signers %v, want %s with %v", v.Name, then, signers, v.Then, v.Signers)
		}
	}
}

func (k keyring) react(t *testing.T, b mbrb.Bundle) string {
	p, err := mbrb.New(mbrb.Config{Params: k.swarm.Params(), Self: 3, Signer: k.signers[3], History: emptyHistory{}})
	must(t, err)
	e := p.Receive(mbrb.Verify(k.swarm, b)[0])
	switch _, saved := p.Pending(b.Slot); {
	case e.Delivery != nil:
		return "deliver"
	case e.Vote != nil:
		return "sign"
	case saved:
		return "save"
	}
	return "nothing"
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
