package succession

import (
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/decision"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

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
	for _, p := range v.byUrgency(r) {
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

// byUrgency orders the proposals, so that liars who keep making large ones crowd out nothing that a
// decision needs. First come those of the majority and of this node's own words. Next come those whose
// approvals show the asker how far the rounds have got: a liar has one such approval until the round
// moves on. The rest are last.
func (v *View) byUrgency(r wire.Request) []Proposal {
	urgency, reached := map[decision.Proposal]int{}, max(v.Round-1, 1)
	for place, word := range v.Words.Approvals {
		heard := func(h wire.Heard) bool { return int(h.Member) == place && h.Approval >= reached }
		if word.Round >= reached && !slices.ContainsFunc(r.Heard, heard) {
			urgency[word.Proposal] = 1
		}
	}
	urgency[v.Words.Majority.Proposal] = 2
	if own := v.Roster.PlaceOf(v.self); own != mbrb.Observer {
		urgency[v.Words.Approvals[own].Proposal], urgency[v.Words.Commits[own].Proposal] = 2, 2
	}
	ordered := slices.Clone(v.Proposals)
	slices.SortStableFunc(ordered, func(a, b Proposal) int { return urgency[decision.Proposal(b.ID)] - urgency[decision.Proposal(a.ID)] })
	return ordered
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
