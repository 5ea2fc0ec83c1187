package decision

import (
	"slices"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Any member may start a round, so a liar may too. The rules here keep it from using up the
// rounds, and from drawing members out of each one before it has a majority. Safety needs none of them.

// maxLead is how far past the current round one member's word can lead another. A correct
// member gets that far ahead only if its operator retries as often while nobody follows.
const maxLead = 1 << 10

// maxCarried is how often, in one decision, a member follows another into a new round by
// itself. That is enough for every operator to retry once. A liar can waste them all, and
// then rounds move only when operators approve.
func (p *Process) maxCarried() int { return p.c.Params.N }

// Round returns the current round: the latest that this member or some correct one has reached.
func (p *Process) Round() uint64 {
	s := &p.c.State
	rounds := make([]uint64, len(s.Approvals))
	for member, word := range s.Approvals {
		rounds[member] = word.Round
	}
	slices.Sort(rounds)
	round := max(1, rounds[len(rounds)-1-p.c.Params.T])
	if p.c.Self != mbrb.Observer {
		round = max(round, p.approval().Round, p.lock().Round)
	}
	return round
}

// calledRound returns a round that this member can still approve in, and in which another has
// approved its choice. It is the earliest, since a liar can always be in a later one than the rest.
func (p *Process) calledRound() (round uint64, found bool) {
	current := p.Round()
	first := max(current, p.approval().Round+1)
	for _, word := range p.c.State.Approvals {
		if word.Proposal == p.c.State.Choice && first <= word.Round && word.Round <= current+maxLead && (!found || word.Round < round) {
			round, found = word.Round, true
		}
	}
	return round, found
}
