package byzantine

import (
	"crypto/sha256"
	"hash/fnv"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/decision"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/seal"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/succession"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Answerer is a liar's part in a change of members. It has an honest succession, and alters what that answers.
type Answerer struct {
	Strategy Strategy
	Keys     []roster.Key // of all the liars
	Seed     uint64
}

// Alter returns what an asker is told in place of the honest answer.
func (l Answerer) Alter(view *succession.View, asker string, a wire.Answer) wire.Answer {
	hash := fnv.New32a()
	_, _ = hash.Write([]byte(asker))
	turn := int(l.Seed%64) + int(hash.Sum32()>>8)
	switch {
	case l.Strategy == Silent:
		return wire.Answer{Epoch: a.Epoch, Version: a.Version}
	case l.Strategy == Straddle && view.Voting && len(view.Proposals) > 0 && a.Changes == nil:
		return l.straddle(view, turn, a)
	case l.Strategy == Misseal && a.Seal != nil:
		a.Seal = l.misseal(view.Roster, turn, *a.Seal)
	}
	return a
}

// signed adds the signature of every liar in a roster.
func (l Answerer) signed(r *roster.Roster, word decision.Signed) decision.Signed {
	for _, key := range l.Keys {
		if place := r.PlaceOf(key.ID()); place != mbrb.Observer {
			word.Signatures = slices.DeleteFunc(word.Signatures, func(sig mbrb.Signature) bool { return sig.Signer == place })
			word.Signatures = append(word.Signatures, mbrb.Signature{Signer: place, Bytes: key.SignMessage(r.BallotMessage(word.Statement))})
		}
	}
	return word
}

// straddle approves and commits to another proposal for each asker, beside all the correct members'
// words for it. By turns it also runs ahead in the rounds, or calls the proposal decided.
func (l Answerer) straddle(view *succession.View, turn int, a wire.Answer) wire.Answer {
	p := view.Proposals[turn%len(view.Proposals)]
	ballot := decision.Ballot{Round: view.Round + []uint64{0, 0, 0, 1, 1 << 60}[l.Seed%5], Proposal: decision.Proposal(p.ID)}
	news := wire.Proposal{ID: p.ID, Content: &p.Content}
	for place, signature := range p.Ready {
		if signature != nil {
			news.Ready = append(news.Ready, mbrb.Signature{Signer: mbrb.Member(place), Bytes: signature})
		}
	}
	a.Proposals, a.Words = []wire.Proposal{news}, nil
	for i, known := range [][]decision.Word{view.Words.Approvals, view.Words.Commits} {
		word := decision.Signed{Statement: decision.Statement{Kind: decision.Approval + decision.Kind(i), Ballot: ballot}}
		for place, w := range known {
			if w.Ballot == ballot {
				word.Signatures = append(word.Signatures, mbrb.Signature{Signer: mbrb.Member(place), Bytes: w.Signature})
			}
		}
		a.Words = append(a.Words, l.signed(view.Roster, word))
	}
	if commits := a.Words[1].Signatures; turn%7 == 0 {
		a.Changes = []roster.Change{{Content: p.Content, Round: ballot.Round, Commits: slices.Repeat(commits, view.Roster.Params.Quorum())}}
	}
	return a
}

// misseal gives each asker another seal of a liar's: one that is empty, one with floors that would
// silence every sender, or one with entries that their senders never signed. It spoils the others' seals.
func (l Answerer) misseal(newest *roster.Roster, turn int, honest wire.Seal) *wire.Seal {
	sealed := newest.At(honest.Epoch)
	ally := slices.IndexFunc(l.Keys, func(key roster.Key) bool { return sealed.PlaceOf(key.ID()) == honest.Sealer })
	if ally < 0 {
		honest.Report = nil
		return &honest
	}
	var report seal.Report
	for _, sender := range sealed.Members() {
		switch turn % 3 {
		case 1:
			report.Floors = append(report.Floors, mbrb.Slot{Sender: sender, Seq: mbrb.MaxSeq})
		case 2:
			for _, seq := range []uint64{1, 2, 3, 4, 1000} {
				statement := invent(mbrb.Slot{Sender: sender, Seq: seq}, 9).Statement
				report.Entries = append(report.Entries, seal.Entry{Statement: statement, Epoch: sealed.Epoch, Signature: sealed.Signer(l.Keys[ally]).Sign(statement)})
			}
		}
	}
	lie := wire.Seal{SealName: honest.SealName, Report: wire.EncodeReport(report)}
	lie.Signature = l.Keys[ally].SignMessage(sealed.SealMessage(sha256.Sum256(lie.Report)))
	return &lie
}
