package scenario

import (
	"cmp"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Impossibility is the execution from the proof that n > 3t + 2d is necessary.
const Impossibility = "impossibility"

// TauSteps is the proof's τ, by which each side has had time to deliver alone.
const TauSteps = 4

// maxDrawn is the most members of an execution, which is drawn with a row for each.
const maxDrawn = 24

// A Set is one of the proof's five sets of members.
type Set string

// The sets, in the order of their members. Q3 lies.
const (
	Q1 Set = "Q1"
	D1 Set = "D1"
	Q2 Set = "Q2"
	D2 Set = "D2"
	Q3 Set = "Q3"
)

// Sets returns each member's set.
func (s *Scenario) Sets() []Set {
	return slices.Concat(slices.Repeat([]Set{Q1}, s.T), slices.Repeat([]Set{D1}, s.D),
		slices.Repeat([]Set{Q2}, s.T), slices.Repeat([]Set{D2}, s.D), slices.Repeat([]Set{Q3}, s.T))
}

// Across reports whether two members are on opposite sides: one in Q1 or D1, and one in Q2 or D2.
func (s *Scenario) Across(a, b mbrb.Member) bool { return int(a)/(s.T+s.D)+int(b)/(s.T+s.D) == 1 }

func (v *validator) execution() {
	if v.Execution == "" {
		v.require(!slices.Contains(v.Modes, checker.SmallQuorum), "modes", "the mode %s is only for the scenario impossibility", checker.SmallQuorum)
		return
	}
	oneOf(v, "execution", v.Execution, Impossibility)
	v.require(v.T >= 1 && v.D >= 0 && v.N == 3*v.T+2*v.D && v.N <= maxDrawn, v.source.lastSet("n", "t", "d"),
		"the proof's execution needs n = 3t + 2d, with t at least 1 and n at most %d", maxDrawn)
	for _, mode := range v.Modes {
		oneOf(v, "modes", mode, checker.SmallQuorum, modes.Paper)
	}
	least := 2 * (TauSteps + 1) * cmp.Or(v.Network.Delay.Duration, v.Delay.Duration) // for each of its two broadcasts
	v.require(v.Duration.Duration >= least, "duration", "with this delay the proof's execution needs a duration of %v", least)
	b := v.Byzantine
	v.require(b.Strategy == byzantine.Equivocate && len(b.Members) == 0 && v.Count(b.Count, v.T) == v.T, v.source.lastSet("byzantine.strategy", "byzantine.count"),
		"in the proof's execution the last t members equivocate")
	v.require(v.Churn.Model == "" && len(v.Events)+len(v.RosterChanges) == 0 && v.Adversary == Adversary{} && v.Network == Network{Delay: v.Network.Delay}, "execution",
		"the proof's execution decides every loss and delay; remove [churn], [adversary], [[event]], [[change]] and all of [network] but its delay")
}
