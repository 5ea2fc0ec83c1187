package live

import (
	"fmt"
	"slices"
	"strings"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/runner"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/internal/base/terminal"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const barWidth = 30

// Watch returns the view of one run: its progress, who is away, and what each
// member has delivered.
func Watch(screen *Screen, heading string, s *scenario.Scenario) func(runner.Progress) {
	heading, style := terminal.Escape(heading), screen.palette
	return func(p runner.Progress) {
		screen.show(heading, func(rows int) []string {
			o := p.Outcome
			lines := []string{
				style.strong.Render(heading),
				progressLine(style, s, p),
				fmt.Sprintf("%d broadcast, %d copies dropped, %s", o.Broadcasts, o.Dropped, whoIsAway(p)),
				"",
			}
			if len(lines)+s.Nodes() > rows {
				return append(lines, compactRows(style, p)...)
			}
			most := float64(max(o.Broadcasts, slices.Max(o.Delivered)))
			for m, name := range o.Run.Names {
				line := style.faint.Render("Byzantine: " + string(s.Byzantine.Strategy))
				if o.Correct(mbrb.Member(m)) {
					line = fmt.Sprintf("%s %5d delivered", style.bar(float64(o.Delivered[m]), most, barWidth-8), o.Delivered[m])
				}
				if !slices.Contains(o.Newest().Members, mbrb.Member(m)) {
					line += style.faint.Render(", observer")
				}
				lines = append(lines, fmt.Sprintf("%-7s %s  %s", name, line, style.bad.Render(string(p.State[m].Fault))))
			}
			return lines
		})
	}
}

func progressLine(style palette, s *scenario.Scenario, p runner.Progress) string {
	return fmt.Sprintf("%s %.1fs of %v, %s", style.bar(p.Elapsed.Seconds(), s.Duration.Seconds(), barWidth), p.Elapsed.Seconds(), s.Duration, p.Phase)
}

func whoIsAway(p runner.Progress) string {
	var names []string
	for m, condition := range p.State {
		if condition.Fault != "" {
			names = append(names, p.Outcome.Run.Names[m])
		}
	}
	if len(names) == 0 {
		return "nobody away"
	}
	return fmt.Sprintf("%d away: %s", len(names), strings.Join(names, " "))
}

// compactRows draws a dot for each member, when the terminal has too few lines
// to give each its own.
func compactRows(style palette, p runner.Progress) (lines []string) {
	var dots []string
	var delivered []int
	for m, condition := range p.State {
		switch {
		case !p.Outcome.Correct(mbrb.Member(m)):
			dots = append(dots, style.faint.Render("×"))
			continue
		case condition.Fault != "":
			dots = append(dots, style.bad.Render("○"))
		default:
			dots = append(dots, style.good.Render("●"))
		}
		delivered = append(delivered, p.Outcome.Delivered[m])
	}
	for row := range slices.Chunk(dots, 64) {
		lines = append(lines, strings.Join(row, ""))
	}
	return append(lines, fmt.Sprintf("● present  ○ away  × Byzantine; each has delivered %d to %d", slices.Min(delivered), slices.Max(delivered)))
}
