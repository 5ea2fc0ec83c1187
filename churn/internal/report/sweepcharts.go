package report

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
)

// mapChart has a panel for each n and mode. It is nil when only baselines ran.
func (g *grid) mapChart() *canvas {
	trials := g.where(hasVerdict)
	if len(trials) == 0 {
		return nil
	}
	for i, t := range trials {
		if t.OnlyDelayed || !hasObservedD(t.Mode) {
			trials[i].ObservedD = t.Away
		}
	}
	slices.SortStableFunc(trials, func(a, b Trial) int { return cmp.Compare(a.Params.N, b.Params.N) })
	var titles []string
	byTitle := map[string][]Trial{}
	for _, t := range trials {
		title := fmt.Sprintf("%s, n = %d", t.Mode, t.Params.N)
		if byTitle[title] == nil {
			titles = append(titles, title)
		}
		byTitle[title] = append(byTitle[title], t)
	}
	bound := symbol{label: "n = 3t + 2d", colour: ink}
	legend := []symbol{bound, {label: "n > 3t + 2d", colour: pale, shape: swatch},
		styleOf(checker.Held).symbol, styleOf(checker.OutsideModel).symbol, styleOf(checker.Violated).symbol}
	c := &canvas{}
	for i, p := range c.panels(layout{perRow: 2, margin: 60, gap: 76, height: 300}, titles...) {
		n := byTitle[titles[i]][0].Params.N
		mostT, mostD := (n+2)/3, (n+1)/2
		for _, t := range trials {
			if t.Params.N == n {
				mostT, mostD = max(mostT, t.Byzantine), max(mostD, t.ObservedD)
			}
		}
		p.frame(countAxis("t: Byzantine members", 0, mostT), countAxis("d: copies lost, or members away", 0, mostD))
		edge := fmt.Sprintf("M%.1f %.1fL%.1f %.1f", p.x(0), p.y(float64(n)/2), p.x(float64(n)/3), p.y(0))
		p.add(`<path d="%sH%.1fz" fill="%s" fill-opacity=".6"/>`, edge, p.x(0), pale)
		p.stroke(edge, bound.colour, 1.5, "")
		for _, s := range p.plotTrials(byTitle[titles[i]]) {
			legend = appendIf(legend, !slices.Contains(legend, s), s)
		}
	}
	c.legend(append(legend, symbol{label: "number: fewest deliverers", colour: "none", shape: dot})...)
	return c
}

// plotTrials marks each place on the map once, and returns the symbols it used.
func (p panel) plotTrials(trials []Trial) (used []symbol) {
	places := map[[2]int]Trial{}
	for _, t := range trials {
		place := [2]int{t.Byzantine, t.ObservedD}
		if other, ok := places[place]; ok {
			t.Verdict, t.MinDeliverers = worse(t.Verdict, other.Verdict), min(t.MinDeliverers, other.MinDeliverers)
		}
		places[place] = t
	}
	roomy := p.y(0)-p.y(1) >= 10
	// The worst go last, so that on a crowded map nothing covers them.
	for _, t := range slices.SortedFunc(maps.Values(places), func(a, b Trial) int {
		return cmp.Or(styleOf(a.Verdict).rank-styleOf(b.Verdict).rank, a.Byzantine-b.Byzantine, a.ObservedD-b.ObservedD)
	}) {
		x, y, s := p.x(float64(t.Byzantine)), p.y(float64(t.ObservedD)), styleOf(t.Verdict).symbol
		p.mark(x, y, s)
		if roomy {
			p.text(x+8, y-0.5, small, count(t.MinDeliverers))
		}
		used = append(used, s)
	}
	return used
}

func (g *grid) spreadChart() *canvas {
	const modeHeight, longestLabel, tall = 10, 40, 500
	pitch := float64(modeHeight*len(g.modes) + 10)
	margin := 24.0
	for _, point := range g.points {
		margin = max(margin, 1.1*textWidth(shorten(point, longestLabel))+16)
	}
	c := &canvas{}
	for i, p := range c.panels(layout{perRow: len(measures), margin: margin, gap: 34, height: pitch * float64(len(g.points))}, titlesOf(measures)...) {
		m := measures[i]
		p.frame(m.axis(m.measured(g.trials)), axis{})
		for _, value := range p.across.thinned(p.width).ticks {
			p.rule(value, symbol{colour: faint})
			if p.height > tall {
				p.text(p.x(value), p.top-8, centred+small+grey, p.across.format(value))
			}
		}
		for row, point := range g.points {
			top := p.top + pitch*float64(row)
			p.line(p.left, top, p.left+p.width, top, faint, "")
			if p.first {
				p.text(p.left-10, top+pitch/2, right, shorten(point, longestLabel))
			}
			for k, mode := range g.modes {
				p.plotRepeats(m, m.measured(g.repeats[[2]string{point, mode}]), top+modeHeight*float64(k+1))
			}
		}
	}
	c.legend(g.modeSymbols()...)
	return c
}

func (g *grid) modeSymbols() (symbols []symbol) {
	for _, mode := range g.modes {
		symbols = append(symbols, modeSymbol(mode))
	}
	return symbols
}

func (p panel) plotRepeats(m measure, trials []Trial, y float64) {
	if len(trials) == 0 {
		return
	}
	s := modeSymbol(trials[0].Mode)
	low, high := m.limits(trials)
	p.line(p.x(low), y, p.x(high), y, s.colour, "")
	drawn := map[float64]bool{}
	for _, t := range trials {
		if x := math.Round(p.x(m.of(t))); !drawn[x] {
			drawn[x] = true
			p.mark(x, y, s)
		}
	}
}

func (m measure) axis(trials []Trial) axis {
	low, high := m.limits(trials)
	switch m.title {
	case deliveredShare.title:
		if low < 0.5 {
			return axis{title: m.unit, high: 1, ticks: []float64{0, 0.5, 1}}.inPercent()
		}
		return linearAxis(m.unit, max(0, low-(1-low)/10-0.005), 1, 0.005).inPercent()
	case medianLatency.title:
		return logAxis(m.unit, max(low, shortestLatency), max(high, shortestLatency))
	}
	return countAxis(m.unit, int(low), int(high))
}
