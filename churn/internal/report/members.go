package report

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// The charts here have a row for each member, and time across.

var (
	liveSymbol      = symbol{label: "live", colour: pale, shape: swatch}
	lateSymbol      = symbol{label: "late", colour: orange, shape: swatch}
	repairedSymbol  = symbol{label: "late, by repair", colour: blue, shape: swatch}
	neverSymbol     = symbol{label: "never", colour: ink, shape: swatch}
	someNeverSymbol = symbol{label: "never, for some in the cell", colour: ink, shape: sliver}
	byzantineSymbol = symbol{label: "Byzantine member", colour: lilac, shape: swatch}
	disagreedSymbol = symbol{label: "correct members delivered different values", colour: vermilion, shape: pointer}
	healedSymbol    = symbol{label: "final healing", colour: muted, dash: dashed}
)

// rows is a panel with a row for each member.
type rows struct {
	panel
	pitch float64
	// filled is the share of a row that its bar takes.
	filled float64
}

func (r rows) middle(member int) float64 { return r.top + r.pitch*(float64(member)+0.5) }

// steps is the resolution of a time axis: no cell is narrower than a pixel, and
// the number of cells, and so the size of the file, is bounded.
func (r rows) steps(members int) int { return min(int(r.width), 30_000/members) }

func (v *view) memberPanels(c *canvas, titles []string) []rows {
	n := len(v.Members)
	pitch := math.Floor(min(18, max(3, 400/float64(n))))
	every := int(math.Ceil(fontSize / pitch))
	label := func(member int) string { return shorten(v.Members[member].Name, 16) }
	margin := 40.0
	for member := range n {
		margin = max(margin, 1.15*textWidth(label(member))+16)
	}
	var all []rows
	for _, p := range c.panels(layout{perRow: 3, margin: math.Ceil(margin), gap: 24, height: pitch * float64(n)}, titles...) {
		p.frame(v.time, axis{})
		r := rows{panel: p, pitch: pitch, filled: 1}
		if pitch >= 8 {
			r.filled = (pitch - 2) / pitch
		}
		for member, m := range v.Members {
			if m.Byzantine != "" {
				r.rect(p.left, r.middle(member)-pitch*r.filled/2, p.width, pitch*r.filled, byzantineSymbol.colour)
				if pitch >= fontSize {
					r.text(p.left+4, r.middle(member)-0.5, small+grey, shorten(m.Byzantine, 32))
				}
			}
			if p.first && member%every == 0 {
				r.text(p.left-6, r.middle(member), right+grey, label(member))
			}
		}
		all = append(all, r)
	}
	return all
}

// appendRow adds the runs of steps that are set to a path, whose units are steps
// and rows.
func appendRow(path *strings.Builder, member int, set []bool) {
	pen := -1
	for from := 0; from < len(set); from++ {
		if !set[from] {
			continue
		}
		to := from
		for to < len(set) && set[to] {
			to++
		}
		if pen < 0 {
			fmt.Fprintf(path, "M%d %d.5h%d", from, member, to-from)
		} else {
			fmt.Fprintf(path, "m%d 0h%d", from-pen, to-from)
		}
		pen, from = to, to
	}
}

// paint draws the cells of a grid of members by steps that hold the symbol.
func (r rows) paint(grid [][]*symbol, s *symbol) (used bool) {
	var path strings.Builder
	set := make([]bool, len(grid[0]))
	for member, row := range grid {
		for step := range row {
			set[step] = row[step] == s
		}
		appendRow(&path, member, set)
	}
	if path.Len() == 0 {
		return false
	}
	thickness := r.filled
	if s.shape == sliver {
		thickness /= 2
	}
	r.add(`<g transform="translate(%.1f %.1f) scale(%.4f %g)">`, r.left, r.top, r.width/float64(len(set)), r.pitch)
	r.stroke(path.String(), s.colour, thickness, "")
	r.add(`</g>`)
	return true
}

func newGrid(members, steps int) [][]*symbol {
	grid := make([][]*symbol, members)
	for member := range grid {
		grid[member] = make([]*symbol, steps)
	}
	return grid
}

func fill(cells []*symbol, s *symbol) {
	for i := range cells {
		cells[i] = s
	}
}

func (v *view) absenceChart() *canvas {
	runs, titles := v.runs, modeNames(v.runs)
	if !slices.ContainsFunc(runs, func(t *runStats) bool { return !slices.Equal(t.Absences, runs[0].Absences) }) {
		runs, titles = runs[:1], []string{strings.Join(titles, ", ")}
	}
	colours := []string{muted, sky, orange, green, purple, blue, vermilion}
	var faults []*symbol
	symbolOf := func(fault string) *symbol {
		i := slices.IndexFunc(faults, func(s *symbol) bool { return s.label == "away: "+fault })
		if i < 0 {
			i = len(faults)
			faults = append(faults, &symbol{label: "away: " + fault, colour: colours[i%len(colours)], shape: swatch})
		}
		return faults[i]
	}
	c, healed, ruled := &canvas{}, false, false
	for i, r := range v.memberPanels(c, titles) {
		steps := r.steps(len(v.Members))
		grid := newGrid(len(v.Members), steps)
		for _, a := range runs[i].Absences {
			from := min(int(v.time.share(a.From.Seconds())*float64(steps)), steps-1)
			to := max(int(math.Round(v.time.share(a.To.Seconds())*float64(steps))), from+1)
			fill(grid[a.Member][from:to], symbolOf(a.Fault))
		}
		for member := 0; r.filled < 1 && member < len(v.Members); member++ {
			if v.Members[member].Byzantine == "" {
				r.line(r.left, r.middle(member), r.left+r.width, r.middle(member), faint, "")
			}
		}
		for _, s := range faults {
			r.paint(grid, s)
		}
		ruled = r.ruleRosters(runs[i].Run) || ruled
		if len(runs[i].Absences) == 0 {
			r.text(r.left+r.width, r.top-8, right+grey, "nobody was away")
		} else if runs[i].Healed > 0 {
			r.rule(runs[i].Healed.Seconds(), healedSymbol)
			healed = true
		}
	}
	var legend []symbol
	for _, s := range faults {
		legend = append(legend, *s)
	}
	legend = appendIf(legend, v.c < len(v.Members), byzantineSymbol)
	legend = appendIf(legend, ruled, rosterSymbol)
	c.legend(appendIf(legend, healed, healedSymbol)...)
	return c
}

func (v *view) deliveryChart() *canvas {
	titles := modeNames(v.runs)
	for i, t := range v.runs {
		titles[i] += ": " + count(t.outcomes[Never]) + " of " + count(t.pairs()) + " missed"
	}
	c, partial, disagreed, ruled := &canvas{}, false, false, false
	for i, r := range v.memberPanels(c, titles) {
		t, steps := v.runs[i], r.steps(len(v.Members))
		made, missed := newGrid(len(v.Members), steps), newGrid(len(v.Members), steps)
		for _, col := range t.columns(v.time, steps) {
			for member, seen := range t.outcomesIn(col, len(v.Members)) {
				if v.Members[member].Byzantine == "" {
					delivery, miss := seen.symbols()
					fill(made[member][col.from:col.to], delivery)
					fill(missed[member][col.from:col.to], miss)
				}
			}
			if slices.ContainsFunc(t.Broadcasts[col.first:col.end], func(b Broadcast) bool { return b.Disagreed }) {
				r.mark(r.centre(col, steps), r.top-6, disagreedSymbol)
				disagreed = true
			}
		}
		r.paint(made, &liveSymbol)
		r.paint(made, &lateSymbol)
		r.paint(made, &repairedSymbol)
		r.paint(missed, &neverSymbol)
		partial = r.paint(missed, &someNeverSymbol) || partial
		ruled = r.ruleRosters(t.Run) || ruled
	}
	legend := appendIf([]symbol{liveSymbol, lateSymbol, repairedSymbol, neverSymbol}, partial, someNeverSymbol)
	legend = appendIf(legend, v.c < len(v.Members), byzantineSymbol)
	legend = appendIf(legend, ruled, rosterSymbol)
	c.legend(appendIf(legend, disagreed, disagreedSymbol)...)
	return c
}

// An outcomeSet is what became of the broadcasts of one cell.
type outcomeSet [Repaired + 1]bool

func (t *runStats) outcomesIn(col column, members int) []outcomeSet {
	seen := make([]outcomeSet, members)
	for i := col.first; i < col.end; i++ {
		if t.deliverers[i] != notDue {
			for member, d := range t.Broadcasts[i].Deliveries {
				seen[member][d.Outcome] = true
			}
		}
	}
	return seen
}

// symbols gives the cell's worst delivery, and the mark over it for any miss.
func (s outcomeSet) symbols() (delivery, miss *symbol) {
	switch {
	case s[Repaired]:
		delivery = &repairedSymbol
	case s[Late]:
		delivery = &lateSymbol
	case s[Live]:
		delivery = &liveSymbol
	}
	switch {
	case !s[Never]:
		return delivery, nil
	case delivery == nil:
		return nil, &neverSymbol
	}
	return delivery, &someNeverSymbol
}

func (p panel) centre(col column, steps int) float64 {
	return p.left + p.width*float64(col.from+col.to)/2/float64(steps)
}

func appendIf(symbols []symbol, condition bool, s symbol) []symbol {
	if condition {
		return append(symbols, s)
	}
	return symbols
}
