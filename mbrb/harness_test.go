package mbrb_test

import (
	"crypto/sha256"
	"maps"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/fakesig"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// failer is what testing.T and rapid.T share.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

// member is a process with a caller that does the package comment's duties.
type member struct {
	*mbrb.Process
	t         failer
	params    mbrb.Params
	self      mbrb.Member
	keys      fakesig.Swarm
	tops      []uint64
	votes     map[mbrb.Slot]mbrb.Bundle
	delivered history
}

type history map[mbrb.Slot]mbrb.Bundle

func (h history) Settled(at mbrb.Slot) bool { _, ok := h[at]; return ok }

func newMember(t failer, params mbrb.Params, self mbrb.Member) *member {
	m := &member{t: t, params: params, self: self, keys: fakesig.Swarm{N: params.N},
		votes: map[mbrb.Slot]mbrb.Bundle{}, delivered: history{}}
	m.restart()
	return m
}

func (m *member) restart() {
	m.t.Helper()
	var err error
	m.Process, err = mbrb.New(mbrb.Config{Params: m.params, Self: m.self, Signer: m.keys.Signer(m.self),
		History: m.delivered, Tops: m.tops, Votes: slices.Collect(maps.Values(m.votes))})
	if err != nil {
		m.t.Fatalf("New: %v", err)
	}
}

func (m *member) broadcast(value string) mbrb.Effects { return m.store(m.Broadcast([]byte(value))) }

func (m *member) receive(b mbrb.Bundle) mbrb.Effects {
	return m.store(m.Receive(mbrb.Verify(m.keys, b)[0]))
}

// store returns the effects with their values filled in.
func (m *member) store(e mbrb.Effects) mbrb.Effects {
	if e.Vote != nil {
		m.votes[e.Vote.Slot] = *e.Vote
	}
	e.Send, e.Delivery = m.whole(e.Send), m.whole(e.Delivery)
	if e.Delivery != nil {
		if m.delivered.Settled(e.Delivery.Slot) {
			m.t.Fatalf("%v was delivered twice", e.Delivery.Slot)
		}
		m.delivered[e.Delivery.Slot] = *e.Delivery
		delete(m.votes, e.Delivery.Slot)
	}
	for _, at := range e.Evicted {
		delete(m.votes, at)
	}
	m.tops = m.tops[:0]
	for sender := range mbrb.Member(m.params.N) {
		m.tops = append(m.tops, m.Top(sender))
	}
	return e
}

func (m *member) whole(b *mbrb.Bundle) *mbrb.Bundle {
	if b == nil {
		return nil
	}
	whole := *b
	if !b.Whole() {
		whole.Value = m.votes[b.Slot].Value
	}
	if !whole.Whole() || sha256.Sum256(whole.Value) != whole.Digest {
		m.t.Fatalf("the process used a value that it does not hold, for %v", b.Slot)
	}
	return &whole
}

// bundle returns a whole bundle for one of member 0's slots.
func bundle(seq uint64, value string, signers ...mbrb.Member) mbrb.Bundle {
	return signed(mbrb.Slot{Seq: seq}, value, signers...)
}

func signed(at mbrb.Slot, value string, signers ...mbrb.Member) mbrb.Bundle {
	b := mbrb.Bundle{Statement: mbrb.Statement{Slot: at, Digest: sha256.Sum256([]byte(value))}, Value: []byte(value)}
	for _, signer := range signers {
		b.Signatures = append(b.Signatures, mbrb.Signature{Signer: signer, Bytes: fakesig.Swarm{}.Signer(signer).Sign(b.Statement)})
	}
	return b
}

func bare(b mbrb.Bundle) mbrb.Bundle {
	b.Value = nil
	return b
}

func signers(b *mbrb.Bundle) []mbrb.Member {
	var all []mbrb.Member
	for _, sig := range b.Signatures {
		all = append(all, sig.Signer)
	}
	slices.Sort(all)
	return all
}
