package wire

import (
	"bytes"
	"fmt"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/decision"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/seal"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// decode has the error of Decode. What it returns shares no memory with data, but for a seal's report.
func decode[T Request | Answer | roster.Change | seal.Report](data []byte, message func(fields) T) (decoded T, _ error) {
	var problem string
	if found := message(fields{rest: data, problem: &problem}); problem == "" {
		return found, nil
	}
	return decoded, fmt.Errorf("%w: %s", ErrMalformed, problem)
}

// DecodeRequest reads what Request.Encode wrote.
func DecodeRequest(data []byte) (Request, error) {
	return decode(data, func(m fields) (r Request) {
		for m.next() {
			switch m.number {
			case 1:
				r.Epoch = m.uint()
			case 2:
				r.Seen = m.uint()
			case 3:
				r.Wait = m.size()
			case 4:
				m.require(len(r.Heard) < mbrb.MaxMembers, "too many members")
				r.Heard = append(r.Heard, decodeHeard(m.nested()))
			case 5:
				r.Majority = m.uint()
			case 6:
				m.require(len(r.Held) < MaxProposals, "too many proposals")
				r.Held = append(r.Held, decodeHeld(m.nested()))
			case 7:
				r.Seal = &decodeSeal(m.nested()).SealName
			case 8:
				r.Served = m.uint() != 0
			}
		}
		return r
	})
}

// DecodeAnswer reads what Answer.Encode wrote.
func DecodeAnswer(data []byte) (Answer, error) {
	return decode(data, func(m fields) (a Answer) {
		for m.next() {
			switch m.number {
			case 1:
				a.Epoch = m.uint()
			case 2:
				a.Version = m.uint()
			case 3:
				a.Passive = m.uint() != 0
			case 4:
				m.require(len(a.Changes) < MaxChanges, "too many rosters")
				a.Changes = append(a.Changes, decodeChange(m.nested()))
			case 5:
				m.require(len(a.Proposals) < MaxProposals, "too many proposals")
				a.Proposals = append(a.Proposals, decodeProposal(m.nested()))
			case 6:
				m.require(len(a.Words) < MaxProposals, "too many words")
				a.Words = append(a.Words, decodeWord(m.nested()))
			case 7:
				m.require(len(a.Offers) < 3*mbrb.MaxMembers, "too many seals")
				a.Offers = append(a.Offers, decodeSeal(m.nested()).SealName)
			case 8:
				a.Seal = decodeSeal(m.nested())
			}
		}
		return a
	})
}

// DecodeChange reads what EncodeChange wrote.
func DecodeChange(data []byte) (roster.Change, error) { return decode(data, decodeChange) }

// DecodeReport reads what EncodeReport wrote, in a swarm of so many seats.
func DecodeReport(data []byte, seats mbrb.Member) (seal.Report, error) {
	return decode(data, func(m fields) (r seal.Report) {
		// A seal is passed on as it came, so it must leave room for the rest of any answer.
		m.require(len(data) <= AnswerBytes+MaxEntries(seats)*maxItem, "the report is too long")
		for m.next() {
			switch m.number {
			case 1:
				m.require(len(r.Entries) < MaxEntries(seats), "too many entries")
				r.Entries = append(r.Entries, decodeEntry(m.nested(), seats))
			case 2:
				m.require(len(r.Floors) < int(seats), "too many floors")
				r.Floors = append(r.Floors, decodeEntry(m.nested(), seats).Slot)
			case 3:
				m.require(len(r.Ends) < roster.MaxPlaces, "too many ends")
				end := decodeEntry(m.nested(), seats)
				r.Ends = append(r.Ends, seal.End{Epoch: end.Epoch, Slot: end.Slot})
			}
		}
		return r
	})
}

func (m *fields) hash() (hash [32]byte) {
	data := m.bytes()
	m.require(len(data) == len(hash), "an ID or a digest is not 32 bytes")
	copy(hash[:], data)
	return hash
}

func (m *fields) item() []byte {
	data := m.bytes()
	m.require(len(data) <= maxItem, "a key, a name or a signature is too long")
	return bytes.Clone(data)
}

func (m *fields) addSignature(to []mbrb.Signature) []mbrb.Signature {
	sig := decodeSignature(m.nested())
	m.require(len(to) < mbrb.MaxMembers && len(sig.Bytes) <= maxItem, "too many signatures, or too long a one")
	return append(to, mbrb.Signature{Signer: sig.Signer, Bytes: bytes.Clone(sig.Bytes)})
}

func decodeHeard(m fields) (h Heard) {
	for m.next() {
		switch m.number {
		case 1:
			h.Member = m.member()
		case 2:
			h.Approval = m.uint()
		case 3:
			h.Commit = m.uint()
		}
	}
	return h
}

func decodeHeld(m fields) (h Held) {
	for m.next() {
		switch m.number {
		case 1:
			h.ID = m.hash()
		case 2:
			h.Ready = m.item()
		}
	}
	return h
}

// decodeSeal also reads a SealName, whose fields are a seal's first.
func decodeSeal(m fields) *Seal {
	var s Seal
	for m.next() {
		switch m.number {
		case 1:
			s.Epoch = m.uint()
		case 2:
			s.Sealer = m.member()
		case 3:
			s.Report = m.bytes()
		case 4:
			s.Signature = m.item()
		case 5:
			s.Rival = decodeRival(m.nested())
		}
	}
	return &s
}

func decodeRival(m fields) *Rival {
	var r Rival
	for m.next() {
		switch m.number {
		case 1:
			r.Digest = m.hash()
		case 2:
			r.Signature = m.item()
		}
	}
	return &r
}

func decodeChange(m fields) (c roster.Change) {
	for m.next() {
		switch m.number {
		case 1:
			c.Content = decodeContent(m.nested())
		case 2:
			c.Round = m.uint()
		case 3:
			c.Commits = m.addSignature(c.Commits)
		}
	}
	return c
}

func decodeContent(m fields) (c roster.Content) {
	for m.next() {
		switch m.number {
		case 1:
			c.T = m.size()
		case 2:
			c.D = m.size()
		case 3:
			m.require(len(c.Members) < mbrb.MaxMembers, "too many members")
			c.Members = append(c.Members, decodeMember(m.nested()))
		}
	}
	return c
}

func decodeMember(m fields) (member roster.Member) {
	for m.next() {
		switch m.number {
		case 1:
			member.ID = string(m.item())
		case 2:
			member.Name = string(m.item())
		case 3:
			member.Key = m.item()
		}
	}
	return member
}

func decodeProposal(m fields) (p Proposal) {
	for m.next() {
		switch m.number {
		case 1:
			p.ID = m.hash()
		case 2:
			p.Content = new(decodeContent(m.nested()))
		case 3:
			p.Ready = m.addSignature(p.Ready)
		}
	}
	return p
}

func decodeWord(m fields) (w decision.Signed) {
	for m.next() {
		switch m.number {
		case 1:
			w.Kind = decision.Kind(min(m.uint(), 255))
		case 2:
			w.Round = m.uint()
		case 3:
			w.Proposal = m.hash()
		case 4:
			w.Signatures = m.addSignature(w.Signatures)
		}
	}
	return w
}

// decodeEntry also reads a floor or an end, whose fields are some of an entry's.
func decodeEntry(m fields, seats mbrb.Member) (e seal.Entry) {
	for m.next() {
		switch m.number {
		case 1:
			e.Sender = m.member()
		case 2:
			e.Seq = m.uint()
		case 3:
			e.Digest = m.hash()
		case 4:
			e.Epoch = m.uint()
		case 5:
			e.Signature = m.item()
		}
	}
	m.require(e.Sender < seats && e.Seq >= 1 && e.Seq <= mbrb.MaxSeq, "a slot is out of range")
	return e
}
