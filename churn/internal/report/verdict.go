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

// styleOf ranks an unknown verdict just below a violation, so that it never
// counts as a pass.
func styleOf(v checker.Verdict) verdictStyle {
	switch v {
	case checker.Held:
		return verdictStyle{1, "held", symbol{label: "held", colour: blue, shape: circle}}
	case checker.OutsideModel:
		return verdictStyle{2, "outside", symbol{label: "outside the model", colour: orange, shape: triangle}}
	case checker.Violated:
		return verdictStyle{4, "violated", symbol{label: "violated", colour: vermilion, shape: cross}}
	case "":
		v = "not judged"
	}
	return verdictStyle{3, "other", symbol{label: string(v), colour: muted, shape: diamond}}
}

func worse(a, b checker.Verdict) checker.Verdict {
	if styleOf(b).rank > styleOf(a).rank {
		return b
	}
	return a
}

const nothingToJudge = "Only gossipsub ran, so there was no guarantee to judge."

// maxFindings keeps a run with many findings from filling the page.
const maxFindings = 10

func (v *view) addVerdicts(p *page) {
	worst := checker.Held
	byVerdict := map[checker.Verdict][]string{}
	for _, t := range v.runs {
		s := statement{Mode: t.Mode, Class: "other", Verdict: "for comparison", Text: v.describeRun(t), Findings: t.Findings}
		if more := len(t.Findings) - maxFindings; more > 0 {
			s.Findings = append(slices.Clone(t.Findings[:maxFindings]), "… and "+count(more)+" more.")
		}
		if t.Mode != gossipsub {
			s.Class, s.Verdict = styleOf(t.Verdict).class, styleOf(t.Verdict).symbol.label
			worst = worse(worst, t.Verdict)
			byVerdict[t.Verdict] = append(byVerdict[t.Verdict], t.Mode)
		}
		p.Statements = append(p.Statements, s)
	}
	where := inModes(byVerdict[worst])
	switch {
	case len(byVerdict) == 0:
		p.Headline = nothingToJudge
	case worst == checker.Held:
		p.Headline = "The guarantee held " + where + "."
	case worst == checker.OutsideModel:
		p.Headline = "The faults exceeded what the swarm promises to bear " + where + ": neither a pass nor a bug."
	case worst == checker.Violated:
		p.Headline = "The guarantee was violated " + where + "."
	default:
		p.Headline = "The run " + where + " did not pass: " + styleOf(worst).symbol.label + "."
	}
	if held := byVerdict[checker.Held]; worst == checker.OutsideModel && len(held) > 0 {
		p.Headline += " The guarantee held " + inModes(held) + "."
	}
	if slices.ContainsFunc(v.runs, func(t *runStats) bool { return t.Mode == gossipsub && t.disagreed > 0 }) {
		p.Headline += " Gossipsub's nodes disagreed."
	}
}

func inModes(names []string) string { return "in " + strings.Join(names, " and in ") + " mode" }

// describeRun says what happened in a run, whatever its verdict.
func (v *view) describeRun(t *runStats) string {
	var sentences []string
	say := func(format string, args ...any) { sentences = append(sentences, fmt.Sprintf(format, args...)) }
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
	case t.incomplete == 0:
		say("Every correct member delivered everything: %s.", broadcasts)
	default:
		say("Of %s, %s missed some correct member, and the worst reached %d of %d.", broadcasts, count(t.incomplete), t.minDeliverers, v.c)
		if t.Mode != gossipsub {
			say("Inside the model, the paper promises c − d = %d.", v.promised())
		}
		say("In all, %s lost (%s).", counted(t.outcomes[Never], "delivery was", "deliveries were"), percent(float64(t.outcomes[Never])/float64(t.pairs())))
	}
	if n := t.outcomes[Late]; n > 0 {
		say("%s late but not lost.", counted(n, "delivery was", "deliveries were"))
	}
	if n := t.outcomes[Repaired]; n > 0 {
		say("%s made by repair.", counted(n, "delivery was", "deliveries were"))
	}
	if t.Mode != gossipsub && len(t.Broadcasts) > 0 {
		say("The highest observed d was %d, against a limit of %d.", t.observedD, v.Params.D)
		if t.outside > 0 {
			say("%s outside the model.", counted(t.outside, "broadcast was", "broadcasts were"))
		}
	}
	if t.disagreed > 0 {
		say("Correct members disagreed: they delivered different values for %s.", counted(t.disagreed, "broadcast", "broadcasts"))
	} else if t.latency.total > 0 {
		say("No two correct members disagreed on a value.")
	}
	return strings.Join(sentences, " ")
}
