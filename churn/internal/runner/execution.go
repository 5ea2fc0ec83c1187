package runner

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/sim"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// scriptImpossibility gives a world the network of the paper's proof. What crosses between
// the two sides is lost if it goes to D1 or D2, and otherwise arrives at τ. Of the correct
// member's broadcast, which comes after τ, every copy to D2 is lost instead.
func (w *simulation) scriptImpossibility(c *sim.Config) {
	s, sets, step := w.scenario, w.scenario.Sets(), c.Network.Delay
	if c.Mode == checker.SmallQuorum {
		c.Mode, c.Quorum = modes.Paper, s.N-s.T-s.D
	}
	c.Drop = func(from, to mbrb.Member, f wire.Frame) bool {
		if f.Bundle != nil && sets[f.Bundle.Sender] != scenario.Q3 {
			return sets[to] == scenario.D2
		}
		return s.Across(from, to) && (sets[to] == scenario.D1 || sets[to] == scenario.D2)
	}
	c.Delay = func(from, to mbrb.Member) time.Duration {
		if s.Across(from, to) {
			return max(step, scenario.TauSteps*step-w.now())
		}
		return step
	}
}
