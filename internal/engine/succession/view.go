package succession

import (
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/decision"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// View is what a node had synced at one moment. It never changes, and is safe for concurrent use.
type View struct {
	Roster    *roster.Roster // the newest
	Round     uint64
	Words     decision.State
	Proposals []Proposal // by ID
	Stale     []roster.ID

	// Voting means that this node has its mandate.
	Voting bool
	// Doubted are the seats of members that are held up by a floor which may be a liar's.
	Doubted []mbrb.Member
	// Unsealed are earlier members whose seals this node lacks, while it needs more of their roster's.
	Unsealed []roster.Member

	self    string // the ID of this node's key
	version uint64
	passive bool
	offers  []wire.SealName
	words   []decision.Signed
}

func (s *Succession) newView() *View {
	v := &View{
		Roster: s.newest, Round: s.process.Round(), Words: s.process.State(), Stale: slices.Clone(s.stale),
		Voting: s.mandate.Record != nil && s.newest.PlaceOf(s.c.Key.ID()) != mbrb.Observer,
		self:   s.c.Key.ID(), version: s.view.version + 1, passive: s.c.Passive,
	}
	v.words = v.Words.Messages()
	for _, id := range sortedIDs(s.proposals) {
		v.Proposals = append(v.Proposals, s.proposals[id])
	}
	for _, h := range s.handovers {
		v.addSeals(h)
	}
	return v
}

func (v *View) addSeals(h *handover) {
	needed := h.inherited == nil && (h.sealed.Epoch == 0 || h.sealed.Epoch+1 == v.Roster.Epoch)
	for _, floor := range h.doubts {
		if v.Roster.Has(floor.Sender) {
			v.Doubted, needed = append(v.Doubted, floor.Sender), true
		}
	}
	for place, sealer := range h.sealed.Content.Members {
		if h.find(mbrb.Member(place)) >= 0 {
			v.offers = append(v.offers, wire.SealName{Epoch: h.sealed.Epoch, Sealer: mbrb.Member(place)})
		} else if needed && !v.Awaits(sealer.ID) {
			v.Unsealed = append(v.Unsealed, sealer)
		}
	}
}

// Awaits reports whether a peer is one of Unsealed.
func (v *View) Awaits(id string) bool {
	return slices.ContainsFunc(v.Unsealed, func(m roster.Member) bool { return m.ID == id })
}

// Approvers returns the places whose latest approval is of a proposal.
func (v *View) Approvers(id roster.ID) (places []mbrb.Member) {
	for place, word := range v.Words.Approvals {
		if roster.ID(word.Proposal) == id {
			places = append(places, mbrb.Member(place))
		}
	}
	return places
}
