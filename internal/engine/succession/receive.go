package succession

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/decision"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Receive takes a peer's answer to a request. An error says what no correct peer would have sent.
// What came before the fault may count, and nothing after it is checked.
func (s *Succession) Receive(p *Peer, r wire.Request, a wire.Answer, now time.Time) (err error) {
	defer func() {
		if err != nil {
			p.budget.PaidUntil = timing.Later(p.budget.PaidUntil, now.Add(badAnswerPause))
		}
	}()
	p.Passive, p.seen, p.offers, p.more = a.Passive, a.Version, a.Offers, false
	if r.Seal != nil {
		p.rest(*r.Seal, now, MaxWait) // of no matter if the seal is taken, since it is then not wanted
	}
	if err := s.receiveChanges(r.Epoch, a.Changes); err != nil {
		return err
	}
	if r.Epoch != s.newest.Epoch {
		if p.more = true; r.Seal != nil {
			delete(p.resting, *r.Seal)
		}
		return nil
	}
	if a.Epoch != s.newest.Epoch {
		a.Proposals, a.Words = nil, nil
	}
	for _, news := range a.Proposals {
		if news.Content != nil && s.proposals[news.ID].Roster == nil {
			p.budget.Spend(now, time.Duration(len(news.Content.Members))*memberCost)
		}
	}
	learnt, err := s.receiveWords(a)
	listedNone := p.lostWord // so the answer had no signatures of readiness for what is held
	p.lostWord = err == nil && slices.ContainsFunc(a.Words, func(w decision.Signed) bool {
		return s.proposals[roster.ID(w.Proposal)].Roster == nil && lacks(s.summary(), w)
	})
	if err == nil && a.Seal != nil && r.Seal != nil && a.Seal.SealName == *r.Seal {
		if s.holds(*a.Seal) {
			p.rest(*r.Seal, now, sameSealPause)
		}
		var took bool
		took, err = s.receiveSeal(*a.Seal)
		learnt = learnt || took
	}
	p.more, s.changed = learnt || p.lostWord || listedNone || a.BallotSize() >= wire.AnswerBytes, s.changed || learnt
	return err
}

func (s *Succession) receiveChanges(epoch uint64, changes []roster.Change) error {
	for _, change := range changes {
		before, known := s.newest.At(epoch), s.newest.At(epoch+1)
		if epoch++; known != nil && known.ID == change.Content.IDAfter(before.ID) {
			continue
		}
		next, err := before.Next(change)
		switch {
		case err != nil:
			return err
		case known != nil:
			return fmt.Errorf("%w: it has another roster %d, which more than t members have signed too", ErrFork, epoch)
		}
		s.adopt(next)
	}
	return nil
}

// receiveWords reports whether it learnt anything. It looks at a proposal only for a valid word.
func (s *Succession) receiveWords(a wire.Answer) (learnt bool, err error) {
	before := s.summary()
	words := slices.DeleteFunc(slices.Clone(a.Words), func(w decision.Signed) bool { return !lacks(before, w) })
	if !oneOfEach(words, s.newest.Params.Quorum()) {
		return false, errors.New("an answer has words that no member holds at once")
	}
	for _, w := range words {
		if !s.newest.AllSigned(s.newest.BallotMessage(w.Statement), w.Signatures) {
			return false, errors.New("an approval or a commit does not have its members' signatures")
		}
		if err := s.hold(roster.ID(w.Proposal), a.Proposals); err != nil {
			return false, err
		}
	}
	for _, news := range a.Proposals {
		more, err := s.receiveReady(news)
		if learnt = learnt || more; err != nil {
			return learnt, err
		}
	}
	if len(words) == 0 {
		return learnt, nil
	}
	for _, w := range words {
		if s.proposals[roster.ID(w.Proposal)].Roster != nil {
			s.process.Receive(w)
		}
	}
	s.summed = nil
	after := s.summary()
	_, decided := s.process.State().Decided()
	return learnt || decided || after.Majority != before.Majority || !slices.Equal(after.Heard, before.Heard), nil
}

// oneOfEach reports whether there is at most one word of each kind for each member, and one of a quorum.
func oneOfEach(words []decision.Signed, quorum int) bool {
	type place struct {
		kind   decision.Kind
		signer mbrb.Member
	}
	taken := map[place]bool{}
	for _, w := range words {
		at := place{w.Kind, mbrb.Observer}
		// Where one member is a quorum, its word is also the quorum's.
		if len(w.Signatures) == 1 && (quorum > 1 || taken[at]) {
			at.signer = w.Signatures[0].Signer
		}
		if taken[at] || len(w.Signatures) == 0 || w.Round == 0 || w.Kind != decision.Approval && w.Kind != decision.Commit {
			return false
		}
		taken[at] = true
	}
	return true
}

// hold takes a proposal's content from an answer. A correct peer leaves out one that was held
// when it was asked, so that may be missing.
func (s *Succession) hold(id roster.ID, among []wire.Proposal) error {
	i := slices.IndexFunc(among, func(p wire.Proposal) bool { return p.ID == id && p.Content != nil })
	if i < 0 || s.proposals[id].Roster != nil {
		return nil
	}
	proposed, err := s.newest.Propose(*among[i].Content)
	if err != nil {
		return fmt.Errorf("a proposed roster cannot run: %w", err)
	} else if proposed.ID != id {
		return errors.New("a proposed roster does not match its ID")
	}
	s.add(proposed)
	return nil
}

func (s *Succession) receiveReady(news wire.Proposal) (learnt bool, _ error) {
	for _, signature := range news.Ready {
		p := s.proposals[news.ID]
		if p.Roster == nil || int(signature.Signer) < len(p.Ready) && p.Ready[signature.Signer] != nil {
			continue
		}
		if !p.AllSigned(p.ReadyMessage(), []mbrb.Signature{signature}) {
			return learnt, errors.New("a member of a proposed roster is called ready without its signature")
		}
		s.noteReady(news.ID, signature)
		learnt = true
	}
	return learnt, nil
}
