package report

import (
	"slices"
	"strings"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
)

// headline starts with any disagreement, goes on from the worst verdict to the best, and ends
// with what would make those mislead.
func (v *view) headline() string {
	var sentences []string
	// In a pattern, MODES stands for those that it applies to.
	say := func(pattern string, applies func(*runStats) bool) {
		if runs := slices.DeleteFunc(slices.Clone(v.runs), func(t *runStats) bool { return !applies(t) }); len(runs) > 0 {
			sentences = append(sentences, strings.Replace(pattern, "MODES", inModes(modeNames(runs)), 1))
		}
	}
	is := func(verdict checker.Verdict, causes ...checker.Cause) func(*runStats) bool {
		return func(t *runStats) bool {
			return t.judged() && t.Verdict == verdict && (len(causes) == 0 || slices.Contains(causes, t.Cause))
		}
	}
	say("Correct members disagreed MODES.", func(t *runStats) bool { return t.disagreed > 0 })
	say("The guarantee was violated MODES.", is(checker.Violated))
	for _, t := range v.runs {
		if t.judged() && styleOf(t.Verdict).class == "other" {
			sentences = append(sentences, "The run "+inModes([]string{t.Mode})+" did not pass: "+styleOf(t.Verdict).symbol.label+".")
		}
	}
	say("The run MODES is unfinished.", func(t *runStats) bool { return t.Cause == checker.CutShort })
	say("The nodes were overloaded MODES, and fell short with no fault to blame.", is(checker.OutsideModel, checker.Overloaded, checker.Overtaken))
	say("There was nothing to judge MODES.", is(checker.OutsideModel, checker.NoMessages))
	say("Without n > 3t + 2d, no delivery is promised MODES.", is(checker.OutsideModel, checker.PastTheBound))
	say("The faults exceeded what the swarm promises to bear MODES: neither a pass nor a bug.", func(t *runStats) bool {
		return is(checker.OutsideModel)(t) && !is(checker.OutsideModel, checker.CutShort, checker.Overloaded, checker.Overtaken, checker.NoMessages, checker.PastTheBound)(t)
	})
	softening := ""
	if slices.ContainsFunc(v.runs, func(t *runStats) bool { return t.Softened }) {
		how := "absences were cut short"
		if v.Removed.Absences > 0 {
			how = count(v.Removed.Absences) + " of " + counted(v.Removed.Of, "absence", "absences") + " were removed"
		}
		softening = ", but " + how + ", for " + percent(v.Removed.Time) + " less time away in all"
	}
	say("The guarantee held MODES"+softening+".", func(t *runStats) bool { return is(checker.Held)(t) && !t.OnlyDelayed })
	say("The guarantee held MODES"+softening+", where the faults only delayed messages.", func(t *runStats) bool { return is(checker.Held)(t) && t.OnlyDelayed })
	for _, t := range v.runs {
		if changes := len(t.changes()); changes > 0 {
			sentences = append(sentences, "The members changed "+counted(changes, "time", "times")+".")
		}
	}
	say("Nothing was delivered while the faults lasted, MODES.", func(t *runStats) bool { return t.judged() && t.Stalled })
	for _, t := range v.runs {
		if is(checker.Held)(t) && !t.Stalled && t.lateForAll > 0 {
			sentences = append(sentences, sentence(inModes([]string{t.Mode})+", "+count(t.lateForAll)+" of "+count(t.due)+" broadcasts were late at every member"))
		}
	}
	if slices.ContainsFunc(v.runs, func(t *runStats) bool { return t.LostNoCopy }) {
		sentences = append(sentences, "No copy was lost, so the run did not test the tolerance of loss.")
	}
	if !slices.ContainsFunc(v.runs, (*runStats).judged) {
		sentences = append(sentences, nothingToJudge)
	}
	for _, u := range v.Untouched {
		i := slices.IndexFunc(v.runs, func(t *runStats) bool { return t.Mode == u.Mode && t.pairs() > 0 })
		if u.Verdict != checker.Held && !isBaseline(u.Mode) && i >= 0 {
			here := 1 - float64(v.runs[i].outcomes[Never])/float64(v.runs[i].pairs())
			sentences = append(sentences, "Simulated with none removed, "+u.Mode+" mode is "+styleOf(u.Verdict).symbol.label+
				" and makes "+percent(u.Delivered)+" of its deliveries; here it made "+percent(here)+".")
		}
	}
	say("Broadcasts fell short of c − d MODES.", func(t *runStats) bool {
		return t.Mode == string(checker.Bracha) && t.due > 0 && t.minDeliverers < v.promised()
	})
	if i := slices.IndexFunc(v.runs, func(t *runStats) bool { return t.Mode == gossipsub && !t.Interrupted }); i >= 0 {
		say("Fewer deliveries were lost by gossipsub than MODES.", func(t *runStats) bool { return t.judged() && t.outcomes[Never] > v.runs[i].outcomes[Never] })
		say("Gossipsub lost nothing, and had fewer late deliveries than there were MODES.", func(t *runStats) bool {
			return t.judged() && t.MostAway > 0 && v.runs[i].outcomes[Never] == 0 && t.outcomes[Never] == 0 && t.outcomes[Live] < v.runs[i].outcomes[Live]
		})
	}
	return strings.Join(sentences, " ")
}
