package wire_test

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/decision"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/seal"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/signing"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

type hexBytes []byte

func (b hexBytes) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, b), nil }

type seatedMember struct {
	vectorMember
	Seat mbrb.Member `json:"seat"`
}

type signedVector struct {
	Name      string   `json:"name"`
	Bytes     hexBytes `json:"bytes"`
	Signer    string   `json:"signer"`
	Signature hexBytes `json:"signature"`
}

type messageVector struct {
	Name    string   `json:"name"`
	Type    string   `json:"type"`
	Bytes   hexBytes `json:"bytes"`
	Outcome string   `json:"outcome"`
}

type rosterVectors struct {
	Next struct {
		T       int            `json:"t"`
		D       int            `json:"d"`
		ID      hexBytes       `json:"id"`
		Members []seatedMember `json:"members"`
	} `json:"next"`
	Signed   []signedVector  `json:"signed"`
	Messages []messageVector `json:"messages"`

	first  roster.Content
	change roster.Change
	report []byte
}

// The ballot of the vectors is in this round, and their statement at epoch 1 is on this value.
const vectorRound, vectorValue = 2, "\x05hello"

// nodeKey returns the key of the member that newKeyring calls by this number.
func nodeKey(node int) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{byte(node)}, 32))
}

func contentOf(t testing.TB, nodes ...int) roster.Content {
	c := roster.Content{T: 1}
	for _, node := range nodes {
		key, err := crypto.UnmarshalEd25519PrivateKey(nodeKey(node))
		must(t, err)
		id, err := peer.IDFromPrivateKey(key)
		must(t, err)
		c.Members = append(c.Members, roster.Member{ID: string(id), Name: fmt.Sprint("node", node)})
	}
	return c
}

// changeVectors has node5 replace node1, which gives it the first place and moves node2. The ID, the
// seats and the signed bytes are written out as docs/members.md has them, and do not come from the code.
func changeVectors(t testing.TB, k keyring) (v rosterVectors) {
	nodes, seats := []int{5, 2, 4, 3}, []mbrb.Member{4, 0, 2, 3}
	swarm, content := k.swarm.ID(), contentOf(t, nodes...)
	hashed := slices.Concat([]byte("mbrb-roster-v1:"), swarm[:], []byte{0, 1, 0, 0, 0, 4})
	for place, m := range content.Members {
		hashed = slices.Concat(hashed, []byte{0, byte(len(m.ID))}, []byte(m.ID), []byte{0, byte(len(m.Name))}, []byte(m.Name))
		listed := vectorMember{m.Name, peer.ID(m.ID).String(), hex.EncodeToString(nodeKey(nodes[place]).Seed())}
		v.Next.Members = append(v.Next.Members, seatedMember{listed, seats[place]})
	}
	next := sha256.Sum256(hashed)
	v.Next.T, v.Next.ID, v.first = 1, next[:], contentOf(t, 2, 1, 4, 3)

	voted := k.bundle(nil, 1).Bundle
	v.report = wire.EncodeReport(seal.Report{
		Entries: []seal.Entry{{Statement: voted.Statement, Signature: voted.Signatures[0].Bytes}}, Floors: []mbrb.Slot{{Sender: 2, Seq: 3}},
	})
	reported, digest, round := sha256.Sum256(v.report), sha256.Sum256([]byte(vectorValue)), binary.BigEndian.AppendUint64(nil, vectorRound)
	sign := func(name string, node int, tag string, parts ...[]byte) []byte {
		message := append([]byte(tag), slices.Concat(parts...)...)
		v.Signed = append(v.Signed, signedVector{name, message, fmt.Sprint("node", node), ed25519.Sign(nodeKey(node), message)})
		return v.Signed[len(v.Signed)-1].Signature
	}
	ready := sign("ready", 5, "mbrb-ready-v1:", next[:])
	approval := sign("approval in round 2", 2, "mbrb-approval-v1:", swarm[:], round, next[:])
	sign("commit in round 2", 2, "mbrb-commit-v1:", swarm[:], round, next[:])
	commit := v.Signed[2].Bytes
	sealed := sign("seal of the report among the messages", 2, "mbrb-seal-v1:", swarm[:], reported[:])
	vote := sign("statement at epoch 1: node2, in place 1, sends hello at seq 8", 2, "mbrb-statement-v1:", next[:], []byte{0, 1}, binary.BigEndian.AppendUint64(nil, 8), digest[:])

	v.change = roster.Change{Content: content, Round: vectorRound}
	for place, node := range []int{2, 1, 4} {
		v.change.Commits = append(v.change.Commits, mbrb.Signature{Signer: mbrb.Member(place), Bytes: ed25519.Sign(nodeKey(node), commit)})
	}
	add := func(outcome, name, kind string, data []byte) {
		v.Messages = append(v.Messages, messageVector{name, kind, data, outcome})
	}
	frame := func(f wire.Frame) []byte {
		data := wire.Append(nil, f)
		_, prefix := binary.Uvarint(data)
		return data[prefix:]
	}
	add("valid", "a first request, at epoch 0", "Request", wire.Request{}.Encode())
	add("valid", "version 3: the proposal, with place 0 ready, and place 0's approval", "Answer", wire.Answer{
		Version: 3, Proposals: []wire.Proposal{{ID: next, Content: &content, Ready: []mbrb.Signature{{Bytes: ready}}}},
		Words: []decision.Signed{{Statement: vectorBallot(decision.Approval, next), Signatures: []mbrb.Signature{{Bytes: approval}}}},
	}.Encode())
	add("valid", "a request that has all that, and waits 20 s", "Request", wire.Request{
		Seen: 3, Wait: 20_000, Heard: []wire.Heard{{Approval: vectorRound}}, Held: []wire.Held{{ID: next, Ready: []byte{1}}},
	}.Encode())
	add("valid", "version 4: the change, with the commits of places 0 to 2", "Answer", wire.Answer{Epoch: 1, Version: 4, Changes: []roster.Change{v.change}}.Encode())
	add("valid", "a request at epoch 1 for place 0's seal of epoch 0", "Request", wire.Request{Epoch: 1, Seen: 4, Seal: &wire.SealName{}}.Encode())
	add("valid", "that seal, and offers of those of places 0 and 2", "Answer", wire.Answer{
		Epoch: 1, Version: 4, Offers: []wire.SealName{{}, {Sealer: 2}}, Seal: &wire.Seal{Report: v.report, Signature: sealed},
	}.Encode())
	add("valid", "its report: a vote for seat 1's seq 7, and a floor of 3 for seat 2", "Report", v.report)
	add("valid", "a report in which the roster of epoch 1 ended with seat 0 at seq 8", "Report", wire.EncodeReport(seal.Report{Ends: []seal.End{{Epoch: 1, Slot: mbrb.Slot{Seq: 8}}}}))
	add("valid", "hello of instance 99 at epoch 1", "Frame", frame(wire.Frame{Hello: &wire.Hello{Version: 1, Swarm: next, First: swarm, Instance: 99}}))
	add("valid", "the statement at epoch 1, in a bundle from seat 0", "Frame", frame(wire.Frame{Epoch: 1, Bundle: &mbrb.Bundle{
		Statement: mbrb.Statement{Slot: mbrb.Slot{Seq: 8}, Digest: digest}, Value: []byte(vectorValue), Signatures: []mbrb.Signature{{Bytes: vote}},
	}}))
	add("malformed", "epoch as bytes", "Request", []byte{0x0a, 0})
	add("malformed", "a held ID of one byte", "Request", []byte{0x32, 3, 0x0a, 1, 0})
	add("malformed", "17 changes", "Answer", bytes.Repeat([]byte{0x22, 0}, 17))
	add("malformed", "a floor for seat 5, of 5 seats", "Report", wire.EncodeReport(seal.Report{Floors: []mbrb.Slot{{Sender: 5, Seq: 1}}}))
	add("malformed", "a hello whose first has one byte", "Frame", slices.Concat([]byte{0x0a, 39, 0x08, 1, 0x12, 32}, next[:], []byte{0x2a, 1, 0}))
	return v
}

func vectorBallot(kind decision.Kind, proposal decision.Proposal) decision.Statement {
	return decision.Statement{Kind: kind, Ballot: decision.Ballot{Round: vectorRound, Proposal: proposal}}
}

func TestTheVectorsOfAChangeAreWhatTheCodeSignsAndReads(t *testing.T) {
	k := newKeyring(t, "vectors")
	v := changeVectors(t, k)
	first, err := roster.First(roster.ID(k.swarm.ID()), v.first, signing.Scheme{})
	must(t, err)
	next, err := first.Next(v.change)
	must(t, err)
	for place, m := range v.Next.Members {
		if seat := next.Members()[place]; seat != m.Seat {
			t.Errorf("%s has seat %d, want %d", m.Name, seat, m.Seat)
		}
	}
	for i, got := range [][]byte{
		next.ReadyMessage(), first.BallotMessage(vectorBallot(decision.Approval, decision.Proposal(next.ID))),
		first.BallotMessage(vectorBallot(decision.Commit, decision.Proposal(next.ID))), first.SealMessage(sha256.Sum256(v.report)),
	} {
		if !bytes.Equal(got, v.Signed[i].Bytes) {
			t.Errorf("%s: the code signs %x", v.Signed[i].Name, got)
		}
	}
	for _, m := range v.Messages {
		var f wire.Frame
		if m.Type == "Frame" {
			f, err = wire.Decode(m.Bytes)
		} else {
			_, err = decodeMessage(m.Type, m.Bytes, next.Seats())
		}
		if !errors.Is(err, map[string]error{"malformed": wire.ErrMalformed}[m.Outcome]) {
			t.Errorf("%s: got %v, want %s", m.Name, err, m.Outcome)
		}
		if strings.Contains(m.Name, "bundle") && (next.At(f.Epoch).Verify(*f.Bundle)[0].Forged() || !first.Verify(*f.Bundle)[0].Forged()) {
			t.Errorf("%s: its signature must hold in its own roster, and in no other", m.Name)
		}
	}
}
