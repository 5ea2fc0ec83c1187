package mbrb_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/fakesig"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// seven has a quorum of five. Its transcripts are member 6's.
var seven = mbrb.Params{N: 7, T: 2}

// step is a bundle that arrives and what it must cause. With no bundle, the
// member restarts.
type step struct {
	in   mbrb.Bundle
	want string
}

var restart = step{}

func describe(e mbrb.Effects) string {
	var parts []string
	if e.Equivocation != nil {
		parts = append(parts, "accuse")
	}
	for _, at := range e.Evicted {
		parts = append(parts, fmt.Sprint("evict ", at.Seq))
	}
	if e.Vote != nil {
		parts = append(parts, "sign "+string(e.Vote.Value))
	}
	if e.Send != nil {
		parts = append(parts, fmt.Sprintf("line %d %s%v", e.Line, e.Send.Value, signers(e.Send)))
	}
	if e.Delivery != nil {
		parts = append(parts, "deliver "+string(e.Delivery.Value))
	}
	return strings.Join(parts, ", ")
}

func play(t *testing.T, steps ...step) *member {
	t.Helper()
	m := newMember(t, seven, 6)
	for i, s := range steps {
		if s.in.Signatures == nil {
			m.restart()
		} else if got := describe(m.receive(s.in)); got != s.want {
			t.Fatalf("step %d: got %q, want %q", i+1, got, s.want)
		}
	}
	return m
}

func TestDeliversOnStrictlyMoreThanHalfOfNPlusT(t *testing.T) {
	play(t,
		step{bundle(1, "m", 0), "sign m, line 7 m[0 6]"},
		step{bundle(1, "m", 0, 1), ""},
		step{bundle(1, "m", 0, 2), ""},
		step{bundle(1, "m", 0, 3), "line 10 m[0 1 2 3 6], deliver m"})
}

func TestLine10ReplacesAnIdenticalLine7(t *testing.T) {
	play(t, step{bundle(1, "m", 0, 1, 2, 3), "sign m, line 10 m[0 1 2 3 6], deliver m"})
}

func TestNoDuplication(t *testing.T) {
	certificate := bundle(1, "m", 0, 1, 2, 3, 4)
	play(t,
		step{certificate, "sign m, line 10 m[0 1 2 3 4 6], deliver m"},
		step{certificate, ""},
		restart,
		step{certificate, ""},
		step{bundle(1, "other", 0, 1, 2, 3, 4), ""})
}

func TestValidityNeedsTheSendersSignature(t *testing.T) {
	forged := bundle(1, "m", 0, 1, 2, 3, 4, 5)
	forged.Signatures[0] = bundle(2, "m", 0).Signatures[0]
	m := play(t, step{bundle(1, "m", 1, 2, 3, 4, 5), ""}, step{forged, ""})
	if _, ok := m.Pending(forged.Slot); ok || m.Top(0) != 0 {
		t.Error("a bundle without the sender's signature created state")
	}
}

func TestSignsOneValueForASlot(t *testing.T) {
	play(t,
		step{bundle(1, "m", 0), "sign m, line 7 m[0 6]"},
		step{bundle(1, "other", 0, 1), "accuse"},
		step{bundle(1, "third", 0), ""},
		restart,
		step{bundle(1, "other", 0, 1, 2, 3), "accuse"},
		step{bundle(1, "m", 0), ""})
}

func TestDeliversAQuorumForAValueThatItDidNotSign(t *testing.T) {
	play(t,
		step{bundle(1, "m", 0), "sign m, line 7 m[0 6]"},
		step{bare(bundle(1, "other", 0, 1, 2, 3, 4)), "accuse"},
		step{bundle(1, "other", 0, 1, 2, 3, 4), "line 10 other[0 1 2 3 4], deliver other"})
}

func TestCountsEachSignerOnce(t *testing.T) {
	play(t,
		step{bundle(1, "m", 0, 1, 1, 1, 0), "sign m, line 7 m[0 1 6]"},
		step{bundle(1, "m", 0, 1, 6), ""},
		step{bundle(1, "other", 0, 2, 2, 2, 2), "accuse"})
}

func TestValidSignaturesBesideBadOnesCount(t *testing.T) {
	b := bundle(1, "m", 0, 1, 2, 3, 7, -1, 300)
	b.Signatures[1].Bytes = []byte("wrong")
	b.Signatures[2].Bytes = fakesig.Swarm{ID: 1}.Signer(2).Sign(b.Statement)
	m := play(t, step{b, "sign m, line 7 m[0 3 6]"})
	if got := mbrb.Verify(m.keys, b, bundle(1, "m", 0)); !got[0].Forged() || got[1].Forged() {
		t.Errorf("Forged is %v and %v, want true and false", got[0].Forged(), got[1].Forged())
	}
}

func TestSignsAndDeliversOnlyAValueThatItHolds(t *testing.T) {
	swapped := bundle(1, "m", 0)
	swapped.Value = []byte("other")
	play(t,
		step{bare(bundle(1, "m", 0, 1, 2, 3, 4)), ""},
		step{swapped, ""},
		step{bundle(1, "m", 0), "sign m, line 10 m[0 1 2 3 4 6], deliver m"})
}

func TestBareVotesDoNotChooseTheValue(t *testing.T) {
	play(t,
		step{bare(bundle(1, "withheld", 0, 1)), ""},
		step{bundle(1, "m", 0), "accuse, sign m, line 7 m[0 6]"})
}

func TestItsOwnOldSignatureBindsAMemberThatLostItsStore(t *testing.T) {
	play(t,
		step{bare(bundle(1, "m", 0, 6)), ""},
		step{bundle(1, "other", 0), "accuse"})
}

// The certificate lacks the member's own signature, which would bind it anyway.
func TestAReopenedSlotIsDeliveredAgainAndNeverSigned(t *testing.T) {
	m := newMember(t, seven, 6)
	m.Reopen(bare(bundle(1, "m", 0, 1, 2, 3, 4)))
	got := []string{describe(m.receive(bundle(1, "other", 0))), describe(m.receive(bundle(1, "m", 0)))}
	if want := []string{"accuse", "line 10 m[0 1 2 3 4], deliver m"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestVotesWithoutHavingDeliveredEarlierSeqs(t *testing.T) {
	play(t,
		step{bundle(mbrb.MaxSeq, "last", 0), "sign last, line 7 last[0 6]"},
		step{bundle(mbrb.MaxSeq+1, "beyond", 0), ""},
		step{bundle(0, "before", 0), ""})
}

func TestEvictionNeverForgetsAVote(t *testing.T) {
	play(t,
		step{bundle(1, "m", 0), "sign m, line 7 m[0 6]"},
		step{bare(bundle(mbrb.Window, "w", 0)), ""},
		step{bare(bundle(mbrb.Window+1, "x", 0)), "evict 1"},
		step{bundle(1, "other", 0), ""},
		restart,
		step{bundle(1, "other", 0), ""},
		step{bundle(2, "n", 0), "sign n, line 7 n[0 6]"},
		step{bundle(1, "other", 0, 1, 2, 3, 4), "line 10 other[0 1 2 3 4], deliver other"},
		step{bundle(1, "other", 0, 1, 2, 3, 4), ""})
}

func TestEquivocationProofVerifiesEvenAfterDelivery(t *testing.T) {
	m := play(t, step{bundle(1, "m", 0, 1, 2, 3), "sign m, line 10 m[0 1 2 3 6], deliver m"})
	proof := m.receive(bare(bundle(1, "other", 0))).Equivocation
	if proof == nil || proof.Digests[0] == proof.Digests[1] {
		t.Fatalf("proof = %v", proof)
	}
	for i, digest := range proof.Digests {
		check := mbrb.Check{Statement: mbrb.Statement{Slot: proof.Slot, Digest: digest}, Signature: mbrb.Signature{Bytes: proof.Signatures[i]}}
		if !m.keys.Verify([]mbrb.Check{check})[0] {
			t.Errorf("signature %d of the proof is not the sender's", i)
		}
	}
}

func TestObserverDeliversCertificatesAndNeverSigns(t *testing.T) {
	m := newMember(t, seven, mbrb.Observer)
	got := []string{describe(m.receive(bundle(1, "m", 0, 1, 2, 3))), describe(m.receive(bundle(1, "m", 0, 1, 2, 3, 4)))}
	if want := []string{"", "line 10 m[0 1 2 3 4], deliver m"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestSwarmOfOneDeliversEvenAnEmptyValue(t *testing.T) {
	m := newMember(t, mbrb.Params{N: 1}, 0)
	if e := m.store(m.Broadcast(nil)); e.Delivery == nil || len(e.Delivery.Value) != 0 {
		t.Errorf("got %q", describe(e))
	}
}

func TestSenderNeverReusesASeq(t *testing.T) {
	m := newMember(t, seven, 0)
	seqs := []uint64{m.broadcast("a").Vote.Seq}
	m.restart()
	seqs = append(seqs, m.broadcast("b").Vote.Seq)
	m.receive(bare(bundle(9, "signed before a restore", 0)))
	seqs = append(seqs, m.broadcast("c").Vote.Seq)
	if want := []uint64{1, 2, 10}; !slices.Equal(seqs, want) {
		t.Errorf("seqs = %v, want %v", seqs, want)
	}
}

// A sender that lost its store can give up own slots without having seen their signatures.
func TestSenderStepsPastEverySettledSeq(t *testing.T) {
	m := newMember(t, seven, 0)
	for seq := uint64(1); seq <= 3; seq++ {
		m.delivered[mbrb.Slot{Seq: seq}] = mbrb.Bundle{}
	}
	if seq := m.broadcast("new").Vote.Seq; seq != 4 {
		t.Errorf("seq = %d, want 4", seq)
	}
}

func TestNewRefusesAnUnsoundConfiguration(t *testing.T) {
	for name, spoil := range map[string]func(*mbrb.Config){
		"past the bound":         func(c *mbrb.Config) { c.Params.D = 1 },
		"no member":              func(c *mbrb.Config) { c.Self = 7 },
		"no signer":              func(c *mbrb.Config) { c.Signer = nil },
		"no history":             func(c *mbrb.Config) { c.History = nil },
		"another swarm's tops":   func(c *mbrb.Config) { c.Tops = c.Tops[:4] },
		"another member's vote":  func(c *mbrb.Config) { c.Votes = []mbrb.Bundle{bundle(1, "m", 0, 5)} },
		"a vote above the top":   func(c *mbrb.Config) { c.Votes = []mbrb.Bundle{bundle(2, "m", 0, 6)} },
		"a vote with no sender":  func(c *mbrb.Config) { c.Votes = []mbrb.Bundle{bundle(1, "m", 6)} },
		"a vote with a stranger": func(c *mbrb.Config) { c.Votes = []mbrb.Bundle{bundle(1, "m", 0, 6, 300)} },
	} {
		c := mbrb.Config{Params: seven, Self: 6, Signer: fakesig.Swarm{}.Signer(6), History: history{},
			Tops: []uint64{1, 0, 0, 0, 0, 0, 0}, Votes: []mbrb.Bundle{bundle(1, "m", 0, 6)}}
		if _, err := mbrb.New(c); err != nil {
			t.Fatal(err)
		}
		spoil(&c)
		if _, err := mbrb.New(c); err == nil {
			t.Errorf("%s was accepted", name)
		}
	}
}
