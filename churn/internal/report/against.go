package report

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/estimate"
	"github.com/mbrb-p2p/go-mbrb/internal/base/bitrate"
	"github.com/mbrb-p2p/go-mbrb/internal/base/duration"
)

// The charts here plot a sweep's measures against one of its keys.

// maxPanelRows bounds the settings of the other keys that a chart has a row for.
const maxPanelRows = 12

var plotted = []measure{deliveredShare, medianLatency, messagesEach, kilobytesEach}

func (m measure) estimate(trials []Trial) estimate.Estimate {
	var values []float64
	for _, t := range m.measured(trials) {
		values = append(values, m.of(t))
	}
	return estimate.Of(values)
}

// interval writes a mean with its margin.
func (m measure) interval(trials []Trial) string {
	switch e := m.estimate(trials); e.Count {
	case 0:
		return none
	case 1:
		return m.format(e.Mean)
	default:
		return m.format(e.Mean) + " ± " + m.format(e.Margin)
	}
}

// quantity reads a value as a number, a time or a rate.
func quantity(value string) (float64, bool) {
	if number, err := strconv.ParseFloat(strings.TrimSuffix(value, "%"), 64); err == nil {
		return number, !math.IsNaN(number) && !math.IsInf(number, 0)
	}
	if d, err := duration.Parse(value); err == nil {
		return d.Seconds(), true
	}
	rate, err := bitrate.Parse(value)
	return float64(rate), err == nil
}

// keyAxis has a tick for each value. Values that are no quantities stand evenly apart, and
// those that span a factor of 30 on a logarithmic scale.
func keyAxis(key string, values []string) (a axis, places map[string]float64, ordered bool) {
	places, ordered = map[string]float64{}, true
	for _, value := range values {
		number, ok := quantity(value)
		places[value], ordered = number, ordered && ok
	}
	names := map[float64]string{}
	for i, value := range values {
		if !ordered {
			places[value] = float64(i)
		}
		names[places[value]], a.ticks = shorten(value, 10), append(a.ticks, places[value])
	}
	slices.Sort(a.ticks)
	low, high := a.ticks[0], a.ticks[len(a.ticks)-1]
	pad := max(high-low, 1e-9) / 12
	a.title, a.low, a.high, a.format = shorten(key, 24), low-pad, high+pad, func(place float64) string { return names[place] }
	if a.logarithmic = ordered && low > 0 && high >= 30*low; a.logarithmic {
		a.title, a.low, a.high = a.title+" (log)", low/1.4, high*1.4
	}
	return a, places, ordered
}

// split returns the values of one key, and the trials by the settings of the others.
func (g *grid) split(key int) (values, others []string, byOthers map[string][]Trial) {
	byOthers = map[string][]Trial{}
	for _, t := range g.trials {
		rest := describePoint(slices.Delete(slices.Clone(t.Point), key, key+1))
		if byOthers[rest] == nil {
			others = append(others, rest)
		}
		if byOthers[rest] = append(byOthers[rest], t); !slices.Contains(values, t.Point[key].Value) {
			values = append(values, t.Point[key].Value)
		}
	}
	return values, others, byOthers
}

func (g *grid) addAgainst(p *page) {
	for key, setting := range g.trials[0].Point {
		values, others, byOthers := g.split(key)
		if len(values) < 2 {
			continue
		}
		caption := "A mark is the mean of a setting's repeats, and a bar its 95% confidence interval, which one run alone does not have. " +
			"Latency is of the deliveries that were made."
		if len(others) > maxPanelRows {
			caption += fmt.Sprintf(" Only the first %d of the other keys' %d settings are drawn; the table has all.", maxPanelRows, len(others))
		}
		c := &canvas{}
		across, places, ordered := keyAxis(setting.Name, values)
		for _, rest := range others[:min(len(others), maxPanelRows)] {
			if rest != "" {
				c.text(8, c.bottom+12, bold+grey, shorten(rest, 120))
				c.bottom += 20
			}
			for i, panel := range c.panels(layout{perRow: len(plotted), margin: 60, gap: 62, height: 140}, titlesOf(plotted)...) {
				panel.frame(across, plotted[i].upward(g))
				for _, mode := range g.modes {
					panel.plotSeries(plotted[i], mode, ordered, func(place float64) []Trial {
						return slices.DeleteFunc(slices.Clone(byOthers[rest]), func(t Trial) bool { return t.Mode != mode || places[t.Point[key].Value] != place })
					})
				}
			}
		}
		c.legend(g.modeSymbols()...)
		p.draw(fmt.Sprint("against-", key+1), "Against "+printable(setting.Name), c, caption)
	}
}

// upward starts at zero, and is the same for every row.
func (m measure) upward(g *grid) axis {
	if m.title == deliveredShare.title {
		return axis{high: 1.04, ticks: []float64{0, 0.25, 0.5, 0.75, 1}}.inPercent()
	}
	highest := 0.0
	for _, repeats := range g.repeats {
		e := m.estimate(repeats)
		highest = max(highest, e.Mean+e.Margin)
	}
	return linearAxis("", 0, 1.05*highest, max(highest/5, 0.01))
}

func (p panel) plotSeries(m measure, mode string, joined bool, trialsAt func(float64) []Trial) {
	s, path := modeSymbol(mode), ""
	for _, place := range p.across.ticks {
		if e, x := m.estimate(trialsAt(place)), p.x(place); e.Count > 0 {
			if e.Count > 1 {
				p.stroke(fmt.Sprintf("M%.1f %.1fh6m-3 0V%.1fm-3 0h6", x-3, p.y(e.Mean-e.Margin), p.y(e.Mean+e.Margin)), s.colour, 1, "")
			}
			p.mark(x, p.y(e.Mean), s)
			path += fmt.Sprintf("L%.1f %.1f", x, p.y(e.Mean))
		}
	}
	if joined && path != "" {
		p.stroke("M"+path[1:], s.colour, 1.5, s.dash)
	}
}
