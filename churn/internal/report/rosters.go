package report

import (
	"math"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

var (
	voterSymbol    = symbol{label: "member", colour: sky, shape: swatch}
	observerSymbol = symbol{label: "observer", colour: faint, shape: swatch}
	rosterSymbol   = symbol{label: "a new roster takes effect", colour: ink, dash: "2 2"}
)

// changesMembers reports whether any run was set up to.
func (e Experiment) changesMembers() bool {
	return slices.ContainsFunc(e.Runs, func(run Run) bool { return len(run.Rosters) > 0 })
}

// changes returns the rosters after the first.
func (run Run) changes() []Roster { return run.Rosters[min(1, len(run.Rosters)):] }

// ruleRosters reports whether it drew any.
func (r rows) ruleRosters(run Run) bool {
	for _, roster := range run.changes() {
		r.rule(roster.From.Seconds(), rosterSymbol)
	}
	return len(run.changes()) > 0
}

// rosterChart leaves a liar's row in its own colour while it is a member.
func (v *view) rosterChart() *canvas {
	c, ruled := &canvas{}, false
	for i, r := range v.memberPanels(c, modeNames(v.runs)) {
		steps := r.steps(len(v.Members))
		grid := newGrid(len(v.Members), steps)
		for _, roster := range v.runs[i].Rosters {
			from := min(int(math.Round(v.time.share(roster.From.Seconds())*float64(steps))), steps)
			for m, member := range v.Members {
				switch {
				case !slices.Contains(roster.Members, mbrb.Member(m)):
					fill(grid[m][from:], &observerSymbol)
				case member.Byzantine == "":
					fill(grid[m][from:], &voterSymbol)
				default:
					fill(grid[m][from:], nil)
				}
			}
		}
		r.paint(grid, &voterSymbol)
		r.paint(grid, &observerSymbol)
		ruled = r.ruleRosters(v.runs[i].Run) || ruled
	}
	legend := appendIf([]symbol{voterSymbol, observerSymbol}, v.c < len(v.Members), byzantineSymbol)
	c.legend(appendIf(legend, ruled, rosterSymbol)...)
	return c
}
