package report

import (
	"fmt"
	"slices"
	"strings"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
)

// A verdictStyle is how a verdict is ranked, worded and drawn.
type verdictStyle struct {
	rank   int
	class  string
	symbol symbol
}

// onlyDelayed is how a run is shown that held through more faults than d.
const onlyDelayed checker.Verdict = "only-delayed"

// styleOf ranks an unknown verdict just below a violation, so that it never
// counts as a pass.
func styleOf(v checker.Verdict) verdictStyle {
	switch v {
	case checker.Held:
		return verdictStyle{1, "held", symbol{label: "held", colour: blue, shape: circle}}
	case onlyDelayed:
		return verdictStyle{2, "held", symbol{label: "held, since faults only delayed", colour: sky, shape: square}}
	case checker.OutsideModel:
		return verdictStyle{3, "outside", symbol{label: "outside the model", colour: orange, shape: triangle}}
	case checker.Violated:
		return verdictStyle{5, "violated", symbol{label: "violated", colour: vermilion, shape: cross}}
	case "":
		v = "not judged"
	}
	return verdictStyle{4, "other", symbol{label: string(v), colour: muted, shape: diamond}}
}

func worse(a, b checker.Verdict) checker.Verdict {
	if styleOf(b).rank > styleOf(a).rank {
		return b
	}
	return a
}

const nothingToJudge = "Only baselines ran, so mbrb's guarantee was not judged."

// maxFindings keeps a run with many findings from filling the page.
const maxFindings = 10

func (v *view) addVerdicts(p *page) {
	common := func(caveat string) bool {
		return !slices.ContainsFunc(v.runs, func(t *runStats) bool { return !slices.Contains(t.Caveats, caveat) })
	}
	for i, t := range v.runs {
		s := statement{Mode: t.Mode, Class: "other", Verdict: "for comparison", Text: v.describeRun(t)}
		for _, finding := range t.Findings[:min(len(t.Findings), maxFindings)] {
			s.Findings = append(s.Findings, sentence(finding))
		}
		if more := len(t.Findings) - maxFindings; more > 0 {
			s.Findings = append(s.Findings, "… and "+count(more)+" more.")
		}
		for _, roster := range t.changes() {
			s.Findings = append(s.Findings, sentence(roster.Change))
		}
		if t.judged() {
			s.Class, s.Verdict = styleOf(t.Verdict).class, styleOf(t.Verdict).symbol.label
		}
		if t.Cause == checker.CutShort {
			s.Verdict = "unfinished"
		}
		for _, caveat := range t.Caveats {
			if !common(caveat) {
				s.Caveats = append(s.Caveats, sentence(caveat))
			} else if i == 0 {
				p.Caveats = append(p.Caveats, sentence(caveat))
			}
		}
		p.Statements = append(p.Statements, s)
	}
	p.Headline, p.Comparison = v.headline(), sentence(v.Comparison)
}

// isJudged is true for mbrb's modes, and for a baseline that broke its own promise.
func isJudged(mode string, verdict checker.Verdict) bool {
	return !isBaseline(mode) || mode != gossipsub && verdict == checker.Violated
}

func (t *runStats) judged() bool { return isJudged(t.Mode, t.Verdict) }

func inModes(names []string) string { return "in " + strings.Join(names, " and in ") + " mode" }

// describeRun says what happened in a run, whatever its verdict.
func (v *view) describeRun(t *runStats) string {
	var sentences []string
	say := func(format string, args ...any) { sentences = append(sentences, fmt.Sprintf(format, args...)) }
	if t.disagreed > 0 {
		say("Correct members disagreed: they delivered different values for %s.", counted(t.disagreed, "broadcast", "broadcasts"))
	}
	if t.Interrupted {
		say("The run was interrupted.")
	}
	broadcasts := counted(t.due, "broadcast", "broadcasts")
	if t.dueByzantine > 0 {
		broadcasts += " (" + count(t.dueByzantine) + " from Byzantine senders)"
	}
	switch {
	case t.due == 0:
		say("No correct member made or delivered a broadcast.")
	case t.incomplete == 0 && t.disagreed > 0:
		say("Every correct member delivered some value for each of %s.", broadcasts)
	case t.incomplete == 0:
		say("Every correct member delivered everything: %s.", broadcasts)
	default:
		say("Of %s, %s missed some correct member, and the worst reached %d of %d.", broadcasts, count(t.incomplete), t.minDeliverers, v.c)
		if !isBaseline(t.Mode) {
			say("Inside the model, the paper promises c − d = %d.", v.promised())
		}
		say("In all, %s lost (%s).", counted(t.outcomes[Never], "delivery was", "deliveries were"), percent(float64(t.outcomes[Never])/float64(t.pairs())))
	}
	if n := t.outcomes[Late]; n > 0 {
		say("%s late but not lost.", counted(n, "delivery was", "deliveries were"))
	}
	if n := t.outcomes[Repaired]; n > 0 {
		say("%s by repair.", counted(n, "delivery came", "deliveries came"))
	}
	switch {
	case !hasObservedD(t.Mode) || len(t.Broadcasts) == 0:
	case t.Mode == string(checker.Bracha):
		say("The highest observed d was %d, and Bracha's broadcast is built for none.", t.observedD)
	default:
		say("The highest observed d was %d, and d = %d is the limit.", t.observedD, v.Params.D)
	}
	if !isBaseline(t.Mode) && t.outside > 0 {
		say("%s outside the model.", counted(t.outside, "broadcast was", "broadcasts were"))
	}
	if t.Mode == gossipsub && t.disagreed > 0 {
		say("Gossipsub does not promise agreement.")
	}
	if t.disagreed == 0 && t.due > 0 {
		say("No two correct members disagreed on a value.")
	}
	return strings.Join(sentences, " ")
}
