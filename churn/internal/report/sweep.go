package report

import (
	"errors"
	"fmt"
	"io"
	"net/url"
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
	g := groupTrials(s.Trials)
	p := page{Name: s.Name, Description: s.Description, Settings: s.Settings, Summary: g.summary()}
	g.addVerdicts(&p)
	p.draw("map", "The measured adversary against n = 3t + 2d", g.mapChart(),
		"Each run stands at the number of Byzantine members that it had and the highest d that it observed. "+
			"No algorithm can promise anything on or above the line. Where runs coincide, the mark shows the worst verdict, "+
			"and the number beside it the fewest deliverers of any broadcast.")
	p.draw("spread", "Spread over repeats", g.spreadChart(),
		"Each mark is one run, and a line joins the least and the greatest of a setting's repeats.")
	return p.write(w)
}

func groupTrials(trials []Trial) *grid {
	g := &grid{trials: trials, repeats: map[[2]string][]Trial{}}
	for _, t := range trials {
		settings := make([]string, len(t.Point))
		for i, s := range t.Point {
			settings[i] = s.Name + "=" + s.Value
		}
		point := strings.Join(settings, " ")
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

func (g *grid) where(keep func(Trial) bool) []Trial {
	return slices.DeleteFunc(slices.Clone(g.trials), func(t Trial) bool { return !keep(t) })
}

func hasVerdict(t Trial) bool { return t.Mode != gossipsub }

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
		if mode != gossipsub {
			worst, _, words := verdicts(trials)
			s.Class, s.Verdict, s.Text = styleOf(worst).class, styleOf(worst).symbol.label, s.Text+": "+words
			if worst == checker.OutsideModel {
				s.Verdict = "never violated"
			}
		}
		s.Text += ". Correct members delivered " + deliveredShare.span(trials) + " of what correct members broadcast."
		p.Statements = append(p.Statements, s)
	}
	trials := g.where(hasVerdict)
	if len(trials) == 0 {
		p.Headline = nothingToJudge
		return
	}
	worst, counts, _ := verdicts(trials)
	share := count(counts[worst]) + " of " + counted(len(trials), "run", "runs")
	switch worst {
	case checker.Held:
		p.Headline = "The guarantee held in " + share + "."
	case checker.OutsideModel:
		p.Headline = "The guarantee was never violated. In " + share + " the faults exceeded what the swarm promises to bear."
	case checker.Violated:
		p.Headline = "The guarantee was violated in " + share + "."
	default:
		p.Headline = share + " did not pass: " + styleOf(worst).symbol.label + "."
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
	medianLatency    = measure{"Median latency", "ms", func(t Trial) float64 { return t.MedianMS }, milliseconds}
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
		return m.title == observedD.title && !hasVerdict(t) || m.title == medianLatency.title && t.Delivered == 0
	})
}

var measures = []measure{deliveredShare, fewestDeliverers, observedD, medianLatency}

func (g *grid) summary() table {
	s := table{Head: []string{"Setting", "Mode", "Verdicts", "Broadcasts"}, Note: "A range runs from the least to the greatest of the repeats."}
	for _, m := range measures {
		s.Head = append(s.Head, m.title)
	}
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
			for _, m := range measures {
				row.Cells = append(row.Cells, m.span(m.measured(trials)))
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
