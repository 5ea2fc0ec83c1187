package report

import (
	"fmt"
	"math"
	"strings"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
)

// The charts here compare the modes by time and by traffic.

// modeSymbol gives a mode the same look in every chart and every report.
func modeSymbol(mode string) symbol {
	switch modes.Mode(mode) {
	case modes.Paper:
		return symbol{label: mode, colour: blue, shape: circle}
	case modes.Full:
		return symbol{label: mode, colour: green, shape: square, dash: "7 3"}
	case checker.Gossipsub:
		return symbol{label: mode, colour: vermilion, shape: triangle, dash: "2 2"}
	}
	return symbol{label: mode, colour: purple, shape: diamond, dash: "7 3 2 3"}
}

// shortestLatency, in milliseconds, is where a logarithmic axis draws a latency
// of zero.
const shortestLatency = 0.1

// latencyChart is nil when nothing was delivered.
func (v *view) latencyChart() *canvas {
	fastest, slowest, pairs := math.Inf(1), shortestLatency, 0
	for _, t := range v.runs {
		if len(t.latency) > 0 {
			fastest, slowest = min(fastest, t.latency.quantile(0)), max(slowest, t.latency.quantile(1))
			pairs = max(pairs, t.timed)
		}
	}
	if pairs == 0 {
		return nil
	}
	c := &canvas{}
	panels := c.panels(layout{perRow: 2, margin: 76, gap: 104, height: 220}, "Delivered by then", "Still waiting by then")
	made, waiting := panels[0], panels[1]
	time := logAxis("time since submission (ms)", max(fastest, shortestLatency), 1.2*slowest)
	made.frame(time, linearAxis("share of due deliveries", 0, 1, 0.01).inPercent())
	// The axis ends below the share of one miss, so only a run with none reaches
	// the bottom.
	waiting.frame(time, logAxis("share of due deliveries", 0.5/float64(pairs), 1).inPercent())
	var legend []symbol
	for _, t := range v.runs {
		s := modeSymbol(t.Mode)
		s.shape = ""
		if t.timed == 0 {
			continue
		}
		made.curve(t, s, func(share float64) float64 { return share })
		waiting.curve(t, s, func(share float64) float64 { return 1 - share })
		s.label += " (" + percent(float64(t.timed-len(t.latency))/float64(t.timed)) + " never)"
		legend = append(legend, s)
	}
	c.legend(legend...)
	return c
}

// curve draws a function of the share delivered, as steps of at least a pixel.
func (p panel) curve(t *runStats, s symbol, height func(share float64) float64) {
	var path strings.Builder
	x, y := math.Round(p.left), p.y(height(0))
	fmt.Fprintf(&path, "M%.0f %.1f", x, y)
	for i, ms := range t.latency {
		if next := math.Round(p.x(float64(ms))); next > x {
			fmt.Fprintf(&path, "V%.1fH%.0f", y, next)
			x = next
		}
		y = p.y(height(float64(i+1) / float64(t.timed)))
	}
	fmt.Fprintf(&path, "V%.1fH%.1f", y, p.left+p.width)
	p.stroke(path.String(), s.colour, 2, s.dash)
}

// A cost is the traffic of one broadcast. Its most is 0 if only totals are known.
type cost struct{ mean, most float64 }

func (t *runStats) cost(total int64, of func(Broadcast) float64) (c cost) {
	sum := 0.0
	for _, b := range t.Broadcasts {
		sum += of(b)
		c.most = max(c.most, of(b))
	}
	if len(t.Broadcasts) > 0 {
		c.mean = max(sum, float64(total)) / float64(len(t.Broadcasts))
	}
	return c
}

func (t *runStats) messages() cost {
	return t.cost(t.Messages, func(b Broadcast) float64 { return b.Messages })
}

func (t *runStats) kilobytes() cost {
	c := t.cost(t.Bytes, func(b Broadcast) float64 { return b.Bytes })
	return cost{c.mean / 1000, c.most / 1000}
}

func (v *view) costChart() *canvas {
	const pitch = 30
	bound := 2 * v.Params.N * v.Params.N
	limit := symbol{label: "2n² = " + count(bound) + " messages", colour: ink, dash: dashed}
	if v.MessageSize > 0 {
		limit.label += ", and as many copies of the " + count(v.MessageSize) + "-byte payload"
	}
	most := symbol{label: "the costliest broadcast", colour: ink, shape: tick}
	costs := []struct {
		unit  string
		bound float64
		of    func(*runStats) cost
	}{
		{"messages per broadcast", float64(bound), (*runStats).messages},
		{"kB per broadcast", float64(bound) * float64(v.MessageSize) / 1000, (*runStats).kilobytes},
	}
	c, itemised := &canvas{}, false
	for i, p := range c.panels(layout{perRow: 2, margin: 90, gap: 44, height: pitch * float64(len(v.runs))}, "Messages", "Bytes") {
		m := costs[i]
		highest := m.bound
		for _, t := range v.runs {
			highest = max(highest, m.of(t).mean, m.of(t).most)
		}
		p.frame(linearAxis(m.unit, 0, 1.6*highest, 0.01), axis{})
		if m.bound > 0 {
			p.rule(m.bound, limit)
		}
		for row, t := range v.runs {
			y, spent := p.top+pitch*(float64(row)+0.5), m.of(t)
			if p.first {
				p.text(p.left-6, y, right, shorten(t.Mode, 11))
			}
			p.rect(p.left, y-8, p.x(spent.mean)-p.left, 16, modeSymbol(t.Mode).colour)
			if spent.most > 0 {
				p.mark(p.x(spent.most), y, most)
				itemised = true
			}
			label, x := "mean "+figure(spent.mean), p.x(max(spent.mean, spent.most))+5
			if spent.most > 1.05*spent.mean { // the label stands past the tick, so it must name that too
				label += ", most " + figure(spent.most)
			}
			p.rect(x-1, y-7, 1.1*textWidth(label), 14, "#fff") // clears the bound's line
			p.text(x, y, small, label)
		}
	}
	c.legend(appendIf([]symbol{limit}, itemised, most)...)
	return c
}
