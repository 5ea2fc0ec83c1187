package live

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/outcome"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/report"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/runner"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
)

// A Story tells the demo: a row for each message, under what was going on. In
// its scenario the last member equivocates, and d members leave at a time.
type Story struct {
	to       io.Writer
	style    palette
	scenario *scenario.Scenario
	correct  int
}

// NewStory returns a story that is told on w.
func NewStory(w io.Writer, s *scenario.Scenario) *Story {
	return &Story{w, newPalette(w), s, s.N - len(s.Liars())}
}

// Open says what is about to happen.
func (t *Story) Open() {
	s := t.scenario
	fmt.Fprintln(t.to, t.style.strong.Render(fmt.Sprintf("A swarm of %d real processes that bears t=%d liar and d=%d absent members.", s.N, s.T, s.D)))
	fmt.Fprintf(t.to, "node%d lies, which leaves c=%d correct members. The promise: each message reaches\n", s.N, t.correct)
	fmt.Fprintf(t.to, "at least c − d = %d of them, and no two deliver different values.\n\n", t.correct-s.D)
}

// Watch shows the table as it fills.
func (t *Story) Watch(screen *Screen, p runner.Progress) {
	news := "starting the nodes"
	if p.Phase != runner.Starting {
		news = "running, with " + whoIsAway(p)
	}
	screen.show(news, func(int) []string {
		return append(t.table(screen.palette, p.Outcome), "", clock(screen.palette, t.scenario, p))
	})
}

// Close prints the finished table and the verdict.
func (t *Story) Close(o *outcome.Outcome) {
	verdict := t.style.bad
	if o.Report.Verdict == checker.Held {
		verdict = t.style.good
	}
	fmt.Fprintln(t.to, strings.Join(t.table(t.style, o), "\n"))
	fmt.Fprintln(t.to, t.style.faint.Render("Times run from broadcast to delivery. * marks a delivery made on coming back."))
	fmt.Fprintf(t.to, "\n%s\n%s %s.\n", t.lies(o), verdict.Bold(true).Render(string(o.Report.Verdict)+":"), o.Report.Reason)
}

func (t *Story) lies(o *outcome.Outcome) string {
	disagreed := 0
	for _, m := range o.Messages {
		if m.Disagreed {
			disagreed++
		}
	}
	return fmt.Sprintf("node%d split the vote with two values %d times; deliveries disagreed %d times.", t.scenario.N, o.Splits, disagreed)
}

type row struct {
	at   time.Duration
	text string
}

func (t *Story) table(style palette, o *outcome.Outcome) []string {
	header := fmt.Sprintf("%-10s", "message")
	for _, name := range o.Run.Names[:t.correct] {
		header += fmt.Sprintf("%6s ", name)
	}
	rows := t.scenes(style, o)
	for _, fate := range o.Fates() {
		if o.Correct(fate.Slot.Sender) {
			rows = append(rows, row{fate.At, t.message(style, o, fate)})
		}
	}
	slices.SortStableFunc(rows, func(a, b row) int { return cmp.Compare(a.at, b.at) })
	lines := []string{style.faint.Render(header + " at once  in all")}
	for _, r := range rows {
		lines = append(lines, r.text)
	}
	return lines
}

var faultWords = map[scenario.Fault]string{
	scenario.Pause: "are frozen (SIGSTOP) and nobody is told; then they wake",
	scenario.Kill:  "are killed (SIGKILL); then they restart and catch up",
}

// scenes heads each group of absences that began together.
func (t *Story) scenes(style palette, o *outcome.Outcome) []row {
	rows := []row{{0, style.strong.Render("Everyone is here")}}
	for group := range slices.Chunk(o.Absences, t.scenario.D) {
		var names []string
		for _, absence := range group {
			names = append(names, o.Run.Names[absence.Member])
		}
		rows = append(rows, row{group[0].From, style.strong.Render(strings.Join(names, " and ") + " " + faultWords[scenario.Fault(group[0].Fault)])})
	}
	return rows
}

func (t *Story) message(style palette, o *outcome.Outcome, fate outcome.Fate) string {
	line := fmt.Sprintf("%-10s", fmt.Sprintf("  %s/%d", o.Run.Names[fate.Slot.Sender], fate.Seq))
	atOnce, inAll := 0, 0
	for m, d := range fate.Deliveries[:t.correct] {
		switch {
		case d.Outcome == report.Never:
			line += style.faint.Render("     · ")
			continue
		case slices.ContainsFunc(o.Absences, func(a report.Absence) bool { return a.Member == m && a.From <= fate.At && fate.At < a.To }):
			line += style.late.Render(fmt.Sprintf("%6s*", latency(d)))
		default:
			line += style.good.Render(fmt.Sprintf("%6s ", latency(d)))
			atOnce++
		}
		inAll++
	}
	promise, sign := t.correct-t.scenario.D, "≥"
	if atOnce < promise {
		sign = "<"
	}
	return line + fmt.Sprintf("   %d %s %d  %6d", atOnce, sign, promise, inAll)
}

func latency(d report.Delivery) string {
	if d.LatencyMS < 999.5 {
		return fmt.Sprintf("%.0fms", d.LatencyMS)
	}
	return fmt.Sprintf("%.1fs", d.LatencyMS/1e3)
}
