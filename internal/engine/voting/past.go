package voting

import (
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// A roster's keys can sign for ever, and a founder's is a quorum alone. So signatures are not
// enough for a certificate of a roster that has ended. It counts in two cases:
//
//   - t+1 members have served it, of whom one is correct and has delivered it.
//   - The seals leave room for it. They fix where each sender stood at the end of each roster, so
//     nothing can be added later.
//
// An observer may have got the seals long after the change, from whoever now has those keys. If t liars
// could hold a quorum of them, it goes by the first case alone.

// maxServed is a few of the longest answers to a fetch.
const maxServed = 1024

// served has what one member has lately served of earlier rosters. The older half goes when the newer is full.
type served struct{ newer, older map[mbrb.Statement]bool }

// NoteServed takes a bundle from the peer with that seat. Its signatures need not be checked yet.
func (p *Process) NoteServed(by mbrb.Member, epoch uint64, b mbrb.Bundle) {
	if epoch >= p.c.Roster.Epoch || !p.c.Roster.Has(by) || !p.c.Roster.At(epoch).ClaimsCertificate(b) {
		return
	}
	s := p.served[by]
	if s.newer == nil || len(s.newer) >= maxServed {
		s = served{map[mbrb.Statement]bool{}, s.newer}
	}
	s.newer[b.Statement], p.served[by] = true, s
}

// Trusts reports whether valid signatures would make a certificate of some roster count.
func (p *Process) Trusts(epoch uint64, statement mbrb.Statement) bool {
	if epoch >= p.c.Roster.Epoch {
		return epoch == p.c.Roster.Epoch
	}
	if past := p.c.Mandate.Past; past != nil && p.heedsSeals(p.c.Roster.At(epoch)) && past.LeavesRoomFor(epoch, statement) {
		return true
	}
	members := 0
	for _, s := range p.served {
		if s.newer[statement] || s.older[statement] {
			members++
		}
	}
	return members > p.c.Roster.Params.T
}

// End returns the highest seq of a sender that a roster can have certified, as far as the seals tell.
func (p *Process) End(epoch uint64, sender mbrb.Member) uint64 {
	switch past := p.c.Mandate.Past; {
	case epoch == p.c.Roster.Epoch:
		return mbrb.MaxSeq
	case past == nil:
		return 0
	default:
		return past.End(epoch, sender)
	}
}

func (p *Process) heedsSeals(ended *roster.Roster) bool {
	return p.c.Self != mbrb.Observer || ended.Params.Quorum() > p.c.Roster.Params.T
}
