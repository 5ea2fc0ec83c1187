package succession

import (
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/decision"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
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
	// told is Proposals with those of the majority and of this node's own words first, so that
	// liars' proposals cannot crowd them out of an answer.
	told []Proposal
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
	first := []decision.Proposal{v.Words.Majority.Proposal}
	if own := s.newest.PlaceOf(s.c.Key.ID()); own != mbrb.Observer {
		first = append(first, v.Words.Approvals[own].Proposal, v.Words.Commits[own].Proposal)
	}
	isFirst := func(p Proposal) bool { return slices.Contains(first, decision.Proposal(p.ID)) }
	v.told = slices.Concat(
		slices.DeleteFunc(slices.Clone(v.Proposals), func(p Proposal) bool { return !isFirst(p) }),
		slices.DeleteFunc(slices.Clone(v.Proposals), isFirst))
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

// Waits reports whether the answer to a request should wait for a newer view, for up to its Wait.
func (v *View) Waits(r wire.Request) bool { return r.Seen == v.version && r.Seal == nil && r.Wait > 0 }

// Answer returns what the asker lacks, up to about wire.AnswerBytes and a seal. It needs a view of
// the store that is no older than this one.
func (v *View) Answer(r wire.Request, stored *store.Reader) wire.Answer {
	a := wire.Answer{Epoch: v.Roster.Epoch, Version: v.version, Passive: v.passive}
	if r.Epoch < a.Epoch {
		a.Changes = v.changesAfter(r.Epoch)
		return a
	}
	if r.Epoch == a.Epoch {
		v.addBallot(&a, r)
	}
	// Seals also go to an asker that is ahead, since a closed swarm lets a former member come no further.
	if a.Offers = v.offers; r.Seal != nil && slices.Contains(v.offers, *r.Seal) {
		if signed, found := stored.Seal(*r.Seal); found {
			a.Seal = &signed
		}
	}
	return a
}

func (v *View) changesAfter(epoch uint64) (changes []roster.Change) {
	size := 0
	for _, r := range v.Roster.Chain()[min(epoch, v.Roster.Epoch)+1:] {
		if len(changes) == wire.MaxChanges || size >= wire.AnswerBytes {
			break
		}
		changes, size = append(changes, r.Change), size+len(wire.EncodeChange(r.Change))
	}
	return changes
}

// addBallot fills the answer proposal by proposal. A full one still says where this node is ready, or
// liars' proposals could keep an added key from being heard.
func (v *View) addBallot(a *wire.Answer, r wire.Request) {
	size := 0
	for _, p := range v.told {
		var held *wire.Held
		if i := slices.IndexFunc(r.Held, func(h wire.Held) bool { return h.ID == p.ID }); i >= 0 {
			held = &r.Held[i]
		}
		var part wire.Answer
		if size < wire.AnswerBytes {
			part = v.newsOf(p, held, r)
		} else if held != nil {
			part = v.ownReadiness(p, held)
		}
		a.Proposals, a.Words = append(a.Proposals, part.Proposals...), append(a.Words, part.Words...)
		size += part.BallotSize()
	}
}

// newsOf sends each word with its proposal, since the asker takes none without it.
func (v *View) newsOf(p Proposal, held *wire.Held, r wire.Request) (part wire.Answer) {
	for _, w := range v.words {
		if roster.ID(w.Proposal) == p.ID && lacks(r, w) {
			part.Words = append(part.Words, w)
		}
	}
	if news := p.beyond(held); held != nil && news.Ready != nil || held == nil && part.Words != nil {
		part.Proposals = []wire.Proposal{news}
	}
	return part
}

func (v *View) ownReadiness(p Proposal, held *wire.Held) (part wire.Answer) {
	news, own := p.beyond(held), p.PlaceOf(v.self)
	if news.Ready = slices.DeleteFunc(news.Ready, func(s mbrb.Signature) bool { return s.Signer != own }); len(news.Ready) > 0 {
		part.Proposals = []wire.Proposal{news}
	}
	return part
}

// lacks reports whether an asker has use for a word: one member's, or a majority.
func lacks(r wire.Request, w decision.Signed) bool {
	if len(w.Signatures) != 1 {
		return w.Kind == decision.Commit || w.Round > r.Majority
	}
	return !slices.ContainsFunc(r.Heard, func(h wire.Heard) bool {
		return h.Member == w.Signatures[0].Signer && (w.Kind == decision.Approval && h.Approval >= w.Round || w.Kind == decision.Commit && h.Commit >= w.Round)
	})
}

// beyond returns what an asker lacks of the proposal. held is nil if it has none of it.
func (p Proposal) beyond(held *wire.Held) wire.Proposal {
	news := wire.Proposal{ID: p.ID}
	if held == nil {
		news.Content, held = &p.Content, &wire.Held{}
	}
	for place, signature := range p.Ready {
		if signature != nil && (place/8 >= len(held.Ready) || held.Ready[place/8]&(1<<(place%8)) == 0) {
			news.Ready = append(news.Ready, mbrb.Signature{Signer: mbrb.Member(place), Bytes: signature})
		}
	}
	return news
}

// held is the asker's side of beyond.
func (p Proposal) held() wire.Held {
	held := wire.Held{ID: p.ID, Ready: make([]byte, (len(p.Ready)+7)/8)}
	for place, signature := range p.Ready {
		if signature != nil {
			held.Ready[place/8] |= 1 << (place % 8)
		}
	}
	return held
}
