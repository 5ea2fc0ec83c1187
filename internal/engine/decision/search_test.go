package decision

import (
	"math/bits"
	"slices"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// The search runs Process through every execution of three correct members and a liar, with two
// proposals and a bounded number of rounds. Whatever is signed may reach anyone at any time, and the
// liar signs everything.
//
// It keeps only what each member has signed and chosen. Before each step it gives the member, in turn,
// every view of the others that those signatures allow. That includes more than can happen, such as
// forgetting a majority. A view has no commits of others, since they can only end a member's signing.
// The search counts the commits itself, and another test covers rule 4. Every proposal is ready.

const (
	correct   = 3
	liar      = mbrb.Member(correct)
	maxRounds = 3
)

// statements is a set, with a bit for each kind, round and proposal.
type statements uint16

func bit(kind Kind, b Ballot) statements {
	place := int(kind-Approval)*2*maxRounds + int(b.Round-1)*2
	if b.Proposal == blue {
		place++
	}
	return 1 << place
}

// own is what a member cannot forget. Its ballots are places in search.ballots.
type own struct{ approval, lock, choice uint8 }

// pool has each correct member's statements, and last those that have a quorum with the liar's help.
type pool [correct + 1]statements

func (p pool) covers(other pool) bool {
	return other[0]&^p[0]|other[1]&^p[1]|other[2]&^p[2]|other[3]&^p[3] == 0
}

type world struct {
	members [correct]own
	signed  pool
}

// An outcome is what a step leaves of a member, and what it signed.
type outcome struct {
	own
	signed statements
}

// A step is possible once the pool covers any of its needs.
type step struct {
	outcome
	needs []pool
}

type search struct {
	*testing.T
	ballots []Ballot // the first is none
	damage  func(*own)
	steps   [correct]map[own][]step
}

var choices = []Proposal{{}, red, blue}

// explore returns how many worlds it saw, and the proposals that were decided in any.
// It stops at a world with two successors.
func explore(t *testing.T, rounds uint64, damage func(*own)) (worlds int, decided statements, conflict bool) {
	s := &search{T: t, ballots: []Ballot{{}}, damage: damage, steps: [correct]map[own][]step{{}, {}, {}}}
	var reds, blues statements
	for round := uint64(1); round <= rounds; round++ {
		s.ballots = append(s.ballots, Ballot{round, red}, Ballot{round, blue})
		reds, blues = reds|bit(Commit, Ballot{round, red}), blues|bit(Commit, Ballot{round, blue})
	}
	seen, open := map[world]struct{}{{}: {}}, []world{{}}
	for len(open) > 0 {
		w := open[len(open)-1]
		open, decided = open[:len(open)-1], decided|w.signed[correct]&(reds|blues)
		if w.signed[correct]&reds != 0 && w.signed[correct]&blues != 0 {
			return len(seen), decided, true
		}
		for m := range mbrb.Member(correct) {
			for _, step := range s.stepsOf(m, w.members[m]) {
				if !slices.ContainsFunc(step.needs, w.signed.covers) {
					continue
				}
				next := w
				p := &next.signed
				next.members[m], p[m] = step.own, p[m]|step.signed
				p[correct] = p[0]&p[1] | p[0]&p[2] | p[1]&p[2]
				if _, known := seen[next]; !known {
					seen[next], open = struct{}{}, append(open, next)
				}
			}
		}
	}
	return len(seen), decided, false
}

// stepsOf runs a member from every view with every input.
func (s *search) stepsOf(self mbrb.Member, from own) []step {
	if steps, known := s.steps[self][from]; known {
		return steps
	}
	inputs := []func(*Process){(*Process).Recheck}
	for _, proposal := range choices[1:] {
		inputs = append(inputs, func(p *Process) { _ = p.Approve(proposal) }, func(p *Process) { _ = p.Retry(proposal) })
	}
	for _, b := range s.ballots[1:] {
		inputs = append(inputs, func(p *Process) { p.Receive(signed(Approval, b.Round, b.Proposal, liar)) })
	}
	var steps []step
	count := len(s.ballots)
	for number := range 2 * count * count * count * count {
		state, needs := s.view(self, from, number)
		for _, input := range inputs {
			result, inBounds := s.run(self, state, input)
			if !inBounds || result == (outcome{own: from}) {
				continue
			}
			i := slices.IndexFunc(steps, func(known step) bool { return known.outcome == result })
			if i < 0 {
				i, steps = len(steps), append(steps, step{outcome: result})
			}
			if !slices.ContainsFunc(steps[i].needs, needs.covers) {
				steps[i].needs = append(steps[i].needs, needs)
			}
		}
	}
	s.steps[self][from] = steps
	return steps
}

// view reads a number as a ballot for each member: the others' approvals, and the majority in its own place.
// What is left of the number says whether the member has been carried as often as it may.
func (s *search) view(self mbrb.Member, from own, number int) (state State, needs pool) {
	state = State{Approvals: make([]Word, correct+1), Commits: make([]Word, correct+1), Choice: choices[from.choice]}
	state.Approvals[self].Ballot, state.Commits[self].Ballot = s.ballots[from.approval], s.ballots[from.lock]
	for m := range liar + 1 {
		b := s.ballots[number%len(s.ballots)]
		switch number /= len(s.ballots); {
		case b.Round == 0:
		case m == self:
			state.Majority.Statement, needs[correct] = Statement{Approval, b}, bit(Approval, b)
		case m == liar:
			state.Approvals[m].Ballot = b
		default:
			state.Approvals[m].Ballot, needs[m] = b, bit(Approval, b)
		}
	}
	state.Carried = number * (correct + 1)
	return state, needs
}

func (s *search) run(self mbrb.Member, state State, input func(*Process)) (result outcome, inBounds bool) {
	inBounds = true
	sign := func(statement Statement) []byte {
		if inBounds = inBounds && slices.Contains(s.ballots[1:], statement.Ballot); inBounds {
			result.signed |= bit(statement.Kind, statement.Ballot)
		}
		return nil
	}
	p, err := New(Config{mbrb.Params{N: correct + 1, T: 1}, self, sign, func(Proposal) bool { return true }, state})
	if err != nil {
		s.Fatal(err)
	}
	input(p)
	result.own = own{
		uint8(slices.Index(s.ballots, p.approval())), uint8(slices.Index(s.ballots, p.lock())), uint8(slices.Index(choices, p.c.State.Choice)),
	}
	s.damage(&result.own)
	return result, inBounds
}

func wantOneSuccessor(t *testing.T, rounds uint64) {
	worlds, decided, conflict := explore(t, rounds, func(*own) {})
	if t.Logf("%d worlds", worlds); conflict || bits.OnesCount16(uint16(decided)) != 2*int(rounds) {
		t.Errorf("two successors: %v; the ballots that can be decided: %b", conflict, decided)
	}
}

func TestEveryExecutionOfTwoRoundsHasOneSuccessor(t *testing.T) { wantOneSuccessor(t, 2) }

// It takes three rounds to tempt a locked member with a majority from before its lock.
func TestEveryExecutionOfThreeRoundsHasOneSuccessor(t *testing.T) {
	testenv.NeedLong(t)
	wantOneSuccessor(t, 3)
}

func TestTheSearchFindsTwoSuccessorsWhenARuleIsRemoved(t *testing.T) {
	for name, damage := range map[string]func(*own){
		"the lock":                func(o *own) { o.lock = 0 },
		"one approval in a round": func(o *own) { o.approval = 0 },
	} {
		if worlds, _, conflict := explore(t, 2, damage); !conflict {
			t.Errorf("without %s, none of %d worlds has two", name, worlds)
		}
	}
}
