package decision

import (
	"slices"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Any member may start a round, so a liar may too. Two rules keep liars from using up the rounds,
// and from holding the members in different ones. Safety needs neither.
//
//   - A member goes at most one round past the one that t+1 members have reached. Their words are in
//     its state, so whoever hears from it is at most one round behind.
//   - It follows a call into that further round by itself only maxCarried times.

// maxCarried is enough for every operator to retry once in a decision. A liar can waste
// them all, and then the member goes ahead only when its operator approves.
func (p *Process) maxCarried() int { return p.c.Params.N }

// Round returns the current round: the latest that this member or some correct one has reached.
func (p *Process) Round() uint64 {
	if p.c.Self == mbrb.Observer {
		return p.reached()
	}
	return max(p.reached(), p.approval().Round)
}

// reached returns the latest round in which, or after which, t+1 members have approved.
func (p *Process) reached() uint64 {
	rounds := make([]uint64, p.c.Params.N)
	for member, word := range p.c.State.Approvals {
		rounds[member] = word.Round
	}
	slices.Sort(rounds)
	return max(1, rounds[len(rounds)-1-p.c.Params.T])
}

// calledRound returns a round that this member can still approve in, and in which another has
// approved its choice.
func (p *Process) calledRound() (uint64, bool) {
	reached := p.reached()
	for round := max(reached, p.approval().Round+1); round <= reached+1; round++ {
		call := Ballot{round, p.c.State.Choice}
		if slices.ContainsFunc(p.c.State.Approvals, func(word Word) bool { return word.Ballot == call }) {
			return round, true
		}
	}
	return 0, false
}
