package report

import (
	"fmt"
	"slices"
)

// The charts here set each broadcast beside what the paper assumes and promises.

// seriesSteps keeps neighbouring marks apart.
const seriesSteps = 120

var (
	enoughSymbol  = symbol{label: "at least c − d", colour: blue, shape: dot}
	shortSymbol   = symbol{label: "fewer", colour: vermilion, shape: cross}
	excusedSymbol = symbol{label: "fewer, where it was not promised", colour: orange, shape: triangle}
	withinSymbol  = symbol{label: "within d", colour: blue, shape: dot}
	beyondSymbol  = symbol{label: "beyond d", colour: orange, shape: triangle}
)

func (v *view) delivererChart() *canvas {
	promised := v.promised()
	lowest := max(promised-1, 0)
	for _, t := range v.runs {
		lowest = min(lowest, t.minDeliverers)
	}
	all := symbol{label: fmt.Sprintf("c = %d", v.c), colour: muted, dash: "1 3"}
	promise := symbol{label: fmt.Sprintf("c − d = %d", promised), colour: ink, dash: dashed}
	c := &canvas{}
	for i, p := range c.panels(layout{perRow: 3, margin: 60, gap: 44, height: 170}, modeNames(v.runs)...) {
		t := v.runs[i]
		p.frame(v.time, p.shared(countAxis("correct deliverers", lowest, v.c)))
		p.level(float64(v.c), all)
		p.level(float64(promised), promise)
		for _, col := range t.columns(v.time, seriesSteps) {
			// Each symbol keeps its own least, so an excused miss cannot cover a real one.
			least := map[symbol]int{}
			for b := col.first; b < col.end; b++ {
				deliverers, s := t.deliverers[b], shortSymbol
				switch {
				case deliverers == notDue:
					continue
				case deliverers >= promised:
					s = enoughSymbol
				case t.Broadcasts[b].Outside, t.Mode == gossipsub:
					s = excusedSymbol
				}
				if old, ok := least[s]; !ok || deliverers < old {
					least[s] = deliverers
				}
			}
			for _, s := range []symbol{enoughSymbol, excusedSymbol, shortSymbol} {
				if deliverers, ok := least[s]; ok {
					p.mark(p.centre(col, seriesSteps), p.y(float64(deliverers)), s)
				}
			}
		}
	}
	c.legend(all, promise, enoughSymbol, shortSymbol, excusedSymbol)
	return c
}

// adversaryChart is nil when no mode has an observed d.
func (v *view) adversaryChart() *canvas {
	runs := slices.DeleteFunc(slices.Clone(v.runs), func(t *runStats) bool { return !hasObservedD(t.Mode) })
	if len(runs) == 0 {
		return nil
	}
	highest := v.Params.D + 1
	for _, t := range runs {
		highest = max(highest, t.observedD)
	}
	limit := symbol{label: fmt.Sprintf("the swarm's d = %d", v.Params.D), colour: ink, dash: dashed}
	c := &canvas{}
	for i, p := range c.panels(layout{perRow: 3, margin: 60, gap: 44, height: 170}, modeNames(runs)...) {
		p.frame(v.time, p.shared(countAxis("observed d (copies lost)", 0, highest)))
		p.level(float64(v.Params.D), limit)
		for _, col := range runs[i].columns(v.time, seriesSteps) {
			worst, s := 0, withinSymbol
			for _, b := range runs[i].Broadcasts[col.first:col.end] {
				worst = max(worst, b.ObservedD)
			}
			if worst > v.Params.D {
				s = beyondSymbol
			}
			p.mark(p.centre(col, seriesSteps), p.y(float64(worst)), s)
		}
	}
	c.legend(limit, withinSymbol, beyondSymbol)
	return c
}
