package schedule

import (
	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Removal is how much of a model's churn is left after its times are rounded and
// churn.max_away is applied.
type Removal struct {
	// Of the model's Absences, Rounded are still apart and not empty on the grid. Kept of those
	// happen at all.
	Absences, Rounded, Kept int
	// Seconds is the model's time away, over all members, and KeptSeconds the schedule's.
	Seconds, KeptSeconds float64
	Capped               bool // some absence lost time to the cap
}

// Any reports whether the schedule is milder than its model.
func (r Removal) Any() bool { return r.Capped || r.Rounded < r.Absences }

// note counts one stretch of the schedule, in which those who are away were chosen from those who
// would be. seen has each member's last absence that was counted.
func (r *Removal) note(away []mbrb.Member, leaving int, spans map[mbrb.Member][]span, seconds float64, seen map[mbrb.Member]span) {
	r.Capped, r.KeptSeconds = r.Capped || len(away) < leaving, r.KeptSeconds+seconds*float64(len(away))
	for _, m := range away {
		if seen[m] != spans[m][0] {
			seen[m] = spans[m][0]
			r.Kept++
		}
	}
}

// Untouched returns the scenario with the same churn, and nothing that softens it.
func Untouched(s *scenario.Scenario) *scenario.Scenario {
	raw := *s
	raw.Name, raw.About = s.Name+", untouched", ""
	raw.Churn.MaxAway, raw.Churn.Drain, raw.Churn.Resolution.Duration = "", false, scenario.FinestTick
	return &raw
}
