package store

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Decision is a node's part in the choice of the next roster.
type Decision struct {
	Known   wire.Answer // its Epoch, and all proposals and words
	Choice  roster.ID
	Carried uint64
	Stale   []roster.ID // proposals that earlier decisions have passed over
}

func (d *Decision) code(c *coder) {
	known := d.Known.Encode()
	if c.bytes(&known); c.reading {
		var err error
		d.Known, err = wire.DecodeAnswer(known)
		c.short = c.short || err != nil
	}
	c.fixed(d.Choice[:])
	c.uint(&d.Carried)
	list(c, &d.Stale, func(id *roster.ID) { c.fixed(id[:]) })
}

// A liar can renew its word without end, and its proposals may be large. So the decision's record only
// names them. A proposal's content is its part 0, and the signature of readiness of each place is one part more.
func proposalKey(id roster.ID, part uint64) []byte {
	return binary.BigEndian.AppendUint64(append(key(kindProposal), id[:]...), part)
}

// SetDecision replaces the one decision that is kept. Of a proposal that the last one had too, it
// needs only the ID and what is new.
func (s *Store) SetDecision(d Decision) {
	var last Decision
	s.record(key(kindDecision), last.code)
	for _, old := range last.Known.Proposals {
		if !slices.ContainsFunc(d.Known.Proposals, func(p wire.Proposal) bool { return p.ID == old.ID }) {
			s.deleteProposal(old.ID)
		}
	}
	d.Known.Proposals = slices.Clone(d.Known.Proposals)
	for i, p := range d.Known.Proposals {
		if p.Content != nil {
			s.put(proposalKey(p.ID, 0), codeChange(&roster.Change{Content: *p.Content}))
		}
		for _, ready := range p.Ready {
			s.put(proposalKey(p.ID, 1+uint64(ready.Signer)), func(c *coder) { c.bytes(&ready.Bytes) })
		}
		d.Known.Proposals[i] = wire.Proposal{ID: p.ID}
	}
	s.put(key(kindDecision), d.code)
}

func (s *Store) deleteProposal(id roster.ID) {
	for _, ready := range s.readiness(id) {
		s.delete(proposalKey(id, 1+uint64(ready.Signer)))
	}
	s.delete(proposalKey(id, 0))
}

func (r *Reader) readiness(id roster.ID) (all []mbrb.Signature) {
	for next := uint64(1); ; {
		var signature []byte
		part, found := r.first(proposalKey(id, next), proposalKey(id, math.MaxUint64), func(c *coder) { c.bytes(&signature) })
		if !found {
			return all
		}
		all, next = append(all, mbrb.Signature{Signer: mbrb.Member(part - 1), Bytes: signature}), part+1
	}
}

// Decision returns what SetDecision stored, with whole proposals, or the zero Decision. Format 3 has
// them whole in the one record.
func (r *Reader) Decision() (d Decision) {
	r.record(key(kindDecision), d.code)
	for i, p := range d.Known.Proposals {
		var change roster.Change
		if r.record(proposalKey(p.ID, 0), codeChange(&change)) {
			d.Known.Proposals[i] = wire.Proposal{ID: p.ID, Content: &change.Content, Ready: r.readiness(p.ID)}
		}
	}
	return d
}
