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

// A DemoView shows the demo as a table, with a row for each message under a
// heading for the faults of the time. It assumes a scenario in which the last
// member equivocates, and d members leave at a time.
type DemoView struct {
	to       io.Writer
	style    palette
	scenario *scenario.Scenario
	correct  int
}

// NewDemoView returns a view that prints to w.
func NewDemoView(w io.Writer, s *scenario.Scenario) *DemoView {
	return &DemoView{w, newPalette(w), s, s.N - len(s.Liars())}
}

// PrintIntro says what is about to happen.
func (v *DemoView) PrintIntro() {
	s := v.scenario
	fmt.Fprintln(v.to, v.style.strong.Render(fmt.Sprintf("A swarm of %d real processes that bears t=%d liar and d=%d absent members.", s.N, s.T, s.D)))
	fmt.Fprintf(v.to, "node%d lies, which leaves c=%d correct members. The promise: each message reaches\n", s.N, v.correct)
	fmt.Fprintf(v.to, "at least c − d = %d of them, and no two deliver different values.\n\n", v.correct-s.D)
}

// Watch shows the table as it fills.
func (v *DemoView) Watch(screen *Screen, p runner.Progress) {
	status := "starting the nodes"
	if p.Phase != runner.Starting {
		status = "running, with " + whoIsAway(p)
	}
	screen.show(status, func(int) []string {
		return append(v.table(screen.palette, p.Outcome), "", progressLine(screen.palette, v.scenario, p))
	})
}

// PrintVerdict prints the finished table and the verdict.
func (v *DemoView) PrintVerdict(o *outcome.Outcome) {
	verdict := v.style.bad
	if o.Report.Verdict == checker.Held {
		verdict = v.style.good
	}
	fmt.Fprintln(v.to, strings.Join(v.table(v.style, o), "\n"))
	fmt.Fprintln(v.to, v.style.faint.Render("Times run from broadcast to delivery. * marks a delivery made on coming back."))
	fmt.Fprintf(v.to, "\n%s\n%s %s.\n", v.describeEquivocation(o), verdict.Bold(true).Render(string(o.Report.Verdict)+":"), o.Report.Reason)
}

func (v *DemoView) describeEquivocation(o *outcome.Outcome) string {
	disagreed := 0
	for _, m := range o.Messages {
		if m.Disagreed {
			disagreed++
		}
	}
	return fmt.Sprintf("node%d split the vote with two values %d times; deliveries disagreed %d times.", v.scenario.N, o.Splits, disagreed)
}

type row struct {
	at   time.Duration
	text string
}

func (v *DemoView) table(style palette, o *outcome.Outcome) []string {
	header := fmt.Sprintf("%-10s", "message")
	for _, name := range o.Run.Names[:v.correct] {
		header += fmt.Sprintf("%6s ", name)
	}
	rows := v.faultHeadings(style, o)
	for _, sent := range o.MessageResults() {
		if o.Correct(sent.Slot.Sender) {
			rows = append(rows, row{sent.At, v.message(style, o, sent)})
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

// faultHeadings returns a row for each group of absences that began together.
func (v *DemoView) faultHeadings(style palette, o *outcome.Outcome) []row {
	rows := []row{{0, style.strong.Render("Everyone is here")}}
	for group := range slices.Chunk(o.Absences, v.scenario.D) {
		var names []string
		for _, absence := range group {
			names = append(names, o.Run.Names[absence.Member])
		}
		rows = append(rows, row{group[0].From, style.strong.Render(strings.Join(names, " and ") + " " + faultWords[scenario.Fault(group[0].Fault)])})
	}
	return rows
}

func (v *DemoView) message(style palette, o *outcome.Outcome, sent outcome.MessageResult) string {
	line := fmt.Sprintf("%-10s", fmt.Sprintf("  %s/%d", o.Run.Names[sent.Slot.Sender], sent.Seq))
	atOnce, inAll := 0, 0
	for m, d := range sent.Deliveries[:v.correct] {
		switch {
		case d.Outcome == report.Never:
			line += style.faint.Render("     · ")
			continue
		case slices.ContainsFunc(o.Absences, func(a report.Absence) bool { return a.Member == m && a.From <= sent.At && sent.At < a.To }):
			line += style.late.Render(fmt.Sprintf("%6s*", latency(d)))
		default:
			line += style.good.Render(fmt.Sprintf("%6s ", latency(d)))
			atOnce++
		}
		inAll++
	}
	promise, sign := v.correct-v.scenario.D, "≥"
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
