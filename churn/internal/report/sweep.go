package report

import (
	"errors"
	"fmt"
	"io"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
)

// A grid is a sweep with its trials grouped, in the order in which they came.
type grid struct {
	trials        []Trial
	points, modes []string
	repeats       map[[2]string][]Trial // by point and mode
}

// WriteSweep draws the report of a sweep.
func WriteSweep(w io.Writer, s Sweep) error {
	if len(s.Trials) == 0 {
		return errors.New("drawing the report: the sweep has no finished runs")
	}
	trials := slices.Clone(s.Trials)
	for i, t := range trials {
		if t.OnlyDelayed {
			trials[i].Verdict = onlyDelayed
		}
	}
	g := groupTrials(trials)
	p := page{Name: s.Name, Description: s.Description, Settings: s.Settings, Summary: g.summary()}
	g.addVerdicts(&p)
	p.Headline = strings.TrimSpace(p.Headline + " " + s.Conditions)
	p.draw("map", "The measured adversary against n = 3t + 2d", g.mapChart(),
		"Each run stands at the number of Byzantine members that it had and the highest d that it observed. "+
			"In full mode, and where faults only delayed messages, it stands at the most members that faults met at once. "+
			"On or above the line no algorithm can promise delivery while the faults last. Where runs coincide, the mark shows the worst verdict, "+
			"and the number beside it the fewest deliverers of any broadcast.")
	g.addAgainst(&p)
	p.draw("spread", "Spread over repeats", g.spreadChart(),
		"Each mark is one run, and a line joins the least and the greatest of a setting's repeats.")
	return p.write(w)
}

func groupTrials(trials []Trial) *grid {
	g := &grid{trials: trials, repeats: map[[2]string][]Trial{}}
	for _, t := range trials {
		point := describePoint(t.Point)
		if !slices.Contains(g.points, point) {
			g.points = append(g.points, point)
		}
		if !slices.Contains(g.modes, t.Mode) {
			g.modes = append(g.modes, t.Mode)
		}
		key := [2]string{point, t.Mode}
		g.repeats[key] = append(g.repeats[key], t)
	}
	return g
}

func describePoint(point []Setting) string {
	settings := make([]string, len(point))
	for i, s := range point {
		settings[i] = s.Name + "=" + s.Value
	}
	return strings.Join(settings, " ")
}

func (g *grid) where(keep func(Trial) bool) []Trial {
	return slices.DeleteFunc(slices.Clone(g.trials), func(t Trial) bool { return !keep(t) })
}

func hasVerdict(t Trial) bool { return isJudged(t.Mode, t.Verdict) }

// verdicts counts the trials' verdicts, the worst first.
func verdicts(trials []Trial) (worst checker.Verdict, counts map[checker.Verdict]int, words string) {
	counts = map[checker.Verdict]int{}
	var kinds []checker.Verdict
	for _, t := range trials {
		if counts[t.Verdict]++; counts[t.Verdict] == 1 {
			kinds = append(kinds, t.Verdict)
		}
	}
	slices.SortStableFunc(kinds, func(a, b checker.Verdict) int { return styleOf(b).rank - styleOf(a).rank })
	parts := make([]string, len(kinds))
	for i, kind := range kinds {
		parts[i] = count(counts[kind]) + " " + styleOf(kind).symbol.label
	}
	return kinds[0], counts, strings.Join(parts, ", ")
}

func (g *grid) addVerdicts(p *page) {
	for _, mode := range g.modes {
		trials := g.where(func(t Trial) bool { return t.Mode == mode })
		s := statement{Mode: mode, Class: "other", Verdict: "for comparison", Text: counted(len(trials), "run", "runs")}
		if slices.ContainsFunc(trials, hasVerdict) {
			worst, _, words := verdicts(trials)
			s.Class, s.Verdict, s.Text = styleOf(worst).class, styleOf(worst).symbol.label, s.Text+": "+words
			if worst == checker.OutsideModel {
				s.Verdict = "never violated"
			}
		}
		s.Text += ". Correct members delivered " + deliveredShare.span(trials) + " of what correct members broadcast."
		p.Statements = append(p.Statements, s)
	}
	g.addCaveats(p)
	trials := g.where(hasVerdict)
	if len(trials) == 0 {
		p.Headline = nothingToJudge
		return
	}
	worst, counts, _ := verdicts(trials)
	share := count(counts[worst]) + " of " + counted(len(trials), "run", "runs")
	switch worst {
	case checker.Held, onlyDelayed:
		p.Headline = "The guarantee held in " + count(len(trials)) + " of " + counted(len(trials), "run", "runs") + "."
	case checker.OutsideModel:
		p.Headline = "The guarantee was never violated. In " + share + " the faults exceeded what the swarm promises to bear."
	case checker.Violated:
		p.Headline = "The guarantee was violated in " + share + "."
	default:
		p.Headline = share + " did not pass: " + styleOf(worst).symbol.label + "."
	}
	if delayed := counts[onlyDelayed]; delayed > 0 {
		p.Headline += " In " + counted(delayed, "run", "runs") + " it held past d, since the faults only delayed messages."
	}
	if stalled := len(g.where(func(t Trial) bool { return t.Stalled && hasVerdict(t) })); stalled > 0 {
		p.Headline += " In " + counted(stalled, "run", "runs") + " nothing was delivered while the faults lasted."
	}
	if softened := len(g.where(func(t Trial) bool { return t.Softened && hasVerdict(t) })); softened > 0 {
		p.Headline += " In " + counted(softened, "run", "runs") + " part of the churn was removed."
	}
}

var digits = regexp.MustCompile(`[0-9.]*[0-9]`)

// addCaveats gives one example of each kind, since the runs' differ in their numbers.
func (g *grid) addCaveats(p *page) {
	var examples []string
	runs := map[string]int{}
	for _, t := range g.trials {
		for _, caveat := range t.Caveats {
			kind := digits.ReplaceAllString(caveat, "")
			if runs[kind]++; runs[kind] == 1 {
				examples = append(examples, caveat)
			}
		}
	}
	for _, example := range examples {
		p.Caveats = append(p.Caveats, "In "+counted(runs[digits.ReplaceAllString(example, "")], "run", "runs")+", with the first one's figures: "+example+".")
	}
}

// A measure is a number that every trial has.
type measure struct {
	title, unit string
	of          func(Trial) float64
	format      func(float64) string
}

var (
	deliveredShare   = measure{"Delivered", "share of deliveries", func(t Trial) float64 { return t.Delivered }, percent}
	fewestDeliverers = measure{"Fewest deliverers", "members", func(t Trial) float64 { return float64(t.MinDeliverers) }, figure}
	observedD        = measure{"Observed d", "copies lost", func(t Trial) float64 { return float64(t.ObservedD) }, figure}
	messagesEach     = measure{"Messages per broadcast", "", func(t Trial) float64 { return t.Messages / float64(max(t.Broadcasts, 1)) }, figure}
	kilobytesEach    = measure{"kB per broadcast", "", func(t Trial) float64 { return t.Bytes / 1000 / float64(max(t.Broadcasts, 1)) }, figure}
	medianLatency    = measure{"Median latency (ms)", "ms", func(t Trial) float64 { return t.MedianMS }, figure}
)

func (m measure) limits(trials []Trial) (low, high float64) {
	for i, t := range trials {
		if i == 0 {
			low = m.of(t)
		}
		low, high = min(low, m.of(t)), max(high, m.of(t))
	}
	return low, high
}

func (m measure) span(trials []Trial) string {
	low, high := m.limits(trials)
	switch {
	case len(trials) == 0:
		return none
	case m.format(low) == m.format(high):
		return m.format(low)
	}
	return m.format(low) + " to " + m.format(high)
}

// measured drops the trials that a measure says nothing about.
func (m measure) measured(trials []Trial) []Trial {
	return slices.DeleteFunc(slices.Clone(trials), func(t Trial) bool {
		return m.title == observedD.title && !hasObservedD(t.Mode) || m.title == medianLatency.title && t.Delivered == 0
	})
}

var measures = []measure{deliveredShare, fewestDeliverers, observedD, medianLatency}

func titlesOf(measures []measure) (titles []string) {
	for _, m := range measures {
		titles = append(titles, m.title)
	}
	return titles
}

func (g *grid) summary() table {
	s := table{Head: []string{"Setting", "Mode", "Verdicts", "Broadcasts"},
		Note: "A range runs from the least to the greatest of the repeats. A figure with ± is their mean, with its 95% confidence interval."}
	ranged := []measure{fewestDeliverers, observedD}
	s.Head = slices.Concat(s.Head, titlesOf(ranged), titlesOf(plotted))
	if slices.ContainsFunc(g.trials, func(t Trial) bool { return t.Report != "" }) {
		s.Head = append(s.Head, "Reports")
	}
	broadcasts := measure{of: func(t Trial) float64 { return float64(t.Broadcasts) }, format: figure}
	for _, point := range g.points {
		for _, mode := range g.modes {
			trials := g.repeats[[2]string{point, mode}]
			if len(trials) == 0 {
				continue
			}
			_, _, words := verdicts(trials)
			row := tableRow{Cells: []string{point, mode, valueIf(mode != gossipsub, words), broadcasts.span(trials)}}
			for _, m := range ranged {
				row.Cells = append(row.Cells, m.span(m.measured(trials)))
			}
			for _, m := range plotted {
				row.Cells = append(row.Cells, m.interval(trials))
			}
			for i, t := range trials {
				if t.Report != "" {
					// A folder's name may hold a colon or a hash, and is still only a path.
					row.Links = append(row.Links, link{fmt.Sprint(i + 1), (&url.URL{Path: "./" + t.Report}).String()})
				}
			}
			s.Rows = append(s.Rows, row)
		}
	}
	return s
}
