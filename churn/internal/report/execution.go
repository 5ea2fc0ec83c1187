package report

import (
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"
)

// An Execution is one broadcast, step by step.
type Execution struct {
	Title   string
	Members []string
	Steps   [][]Cell // by step, and then by member
}

// A Cell is what one member did in one step. Values are numbered from 1, and 0 is none.
type Cell struct {
	Signed, Delivered int
	Heard, Lost       string // the members whose copies arrived, and those whose copies were taken
}

// ExecutionKey explains the words of a drawn execution.
const ExecutionKey = "Q1 with D1 is one side, Q2 with D2 the other, and Q3 the liars. " +
	"A member hears the BUNDLEs of the members listed, and the adversary takes the copies that it loses. " +
	"What a liar sends is not recorded, and shows in what the others sign."

func valueName(value int) string { return "m" + strings.Repeat("′", max(value-1, 0)) }

// lines returns what arrived, and then what the member did.
func (c Cell) lines() (got, did string) {
	words := func(pairs ...string) string {
		var said []string
		for pair := range slices.Chunk(pairs, 2) {
			if pair[1] != "" {
				said = append(said, pair[0]+" "+pair[1])
			}
		}
		return strings.Join(said, "; ")
	}
	name := func(value int) string { return strings.Repeat(valueName(value), min(value, 1)) }
	return words("hears", c.Heard, "loses", c.Lost), words("signs", name(c.Signed), "delivers", name(c.Delivered))
}

// busySteps lists the steps in which anything happened.
func (e Execution) busySteps() (steps []int) {
	for step, cells := range e.Steps {
		if slices.ContainsFunc(cells, func(c Cell) bool { return c != Cell{} }) {
			steps = append(steps, step)
		}
	}
	return steps
}

// Text draws the execution for a terminal.
func (e Execution) Text() []string {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, step := range e.busySteps() {
		label := fmt.Sprint("step ", step)
		for m, cell := range e.Steps[step] {
			if got, did := cell.lines(); got+did != "" {
				fmt.Fprintf(table, "  %s\t%s\t%s\t%s\n", label, e.Members[m], got, did)
				label = ""
			}
		}
	}
	_ = table.Flush() // to memory
	lines := []string{e.Title}
	for line := range strings.Lines(text.String()) {
		lines = append(lines, strings.TrimRight(line, " \n"))
	}
	return lines
}

func (e Execution) chart() *canvas {
	const margin, top, pitch = 150, 30, 36
	c, steps := &canvas{}, e.busySteps()
	width := (chartWidth - margin - 8) / float64(max(len(steps), 1))
	for m, name := range e.Members {
		y := top + pitch*float64(m)
		c.line(8, y, chartWidth-8, y, faint, "")
		c.text(margin-10, y+pitch/2, right, name)
		for i, step := range steps {
			cell, x := e.Steps[step][m], margin+width*float64(i)
			if m == 0 {
				c.text(x+6, top/2, bold, fmt.Sprint("step ", step))
			}
			style := small
			if cell.Delivered > 0 {
				c.rect(x, y+2, width-4, pitch-4, []string{"#fbe3b3", pale}[cell.Delivered%2])
				style += bold
			}
			got, did := cell.lines()
			c.text(x+6, y+11, small+grey, shorten(got, int(width/5.4)))
			c.text(x+6, y+25, style, did)
		}
	}
	c.bottom = top + pitch*float64(len(e.Members)) + 8
	return c
}
