package report

import (
	"errors"
	"fmt"
	"io"
	"time"
)

// A view is an experiment with what all its charts share.
type view struct {
	Experiment
	c    int
	runs []*runStats
	time axis
}

// Write draws the report of an experiment.
func Write(w io.Writer, e Experiment) error {
	if err := e.validate(); err != nil {
		return fmt.Errorf("drawing the report: %w", err)
	}
	v := newView(e)
	p := page{Name: e.Name, Backend: e.Backend, Description: e.Description, Settings: e.Settings, Summary: v.summary()}
	p.Swarm = fmt.Sprintf("n = %d members, of which c = %d were correct. The swarm is built to bear t = %s, "+
		"and the loss of d = %s of every BUNDLE broadcast.", e.Params.N, v.c,
		counted(e.Params.T, "Byzantine member", "Byzantine members"), counted(e.Params.D, "copy", "copies"))
	if e.Params.Validate() != nil {
		p.Swarm = fmt.Sprintf("n = %d members, of which t = %d may lie, and d = %d copies of every BUNDLE broadcast may be lost.", e.Params.N, e.Params.T, e.Params.D)
	}
	if e.changesMembers() {
		p.Swarm = fmt.Sprintf("%d nodes, of which c = %d were correct. The first roster has n = %d of them, with t = %d and d = %d. "+
			"A node that is not in the roster follows as an observer, and must deliver everything too.", len(e.Members), v.c, e.Params.N, e.Params.T, e.Params.D)
	}
	v.addVerdicts(&p)
	for i, execution := range e.Executions {
		p.draw(fmt.Sprint("execution-", i+1), execution.Title, execution.chart(), ExecutionKey)
	}
	if len(e.Executions) > 0 {
		return p.write(w) // two broadcasts fill no other chart
	}
	mostAway := 0
	for _, run := range e.Runs {
		mostAway = max(mostAway, run.MostAway)
	}
	if e.changesMembers() {
		p.draw("rosters", "Who was a member when", v.rosterChart(),
			"A roster takes effect when the first correct node enters it. A node that is away then learns of it on its return.")
	}
	p.draw("away", "Who was away when", v.absenceChart(),
		fmt.Sprintf("A bar is a time during which a fault hit the member. The most away at once was %d, against d = %d. "+
			"Time includes any wait for a change to be applied, or for traffic to drain.", mostAway, e.Params.D))
	p.draw("deliveries", "Who delivered what", v.deliveryChart(),
		"Each broadcast stands at the time when it was submitted. Late: delivered only after the member, the sender or a quorum had come back, "+
			"or the adversary had stopped, or behind such a delivery, so it may have waited for that. By repair: the member lacked it, and fetched it from a peer. "+
			"Where a cell holds several broadcasts it shows the worst, so no miss is hidden.")
	p.draw("deliverers", "Deliverers against c − d", v.delivererChart(),
		"How many correct members had delivered each broadcast by the end. Inside the model, the paper promises c − d. "+
			"Where a mark stands for several broadcasts it shows the fewest.")
	p.draw("observed-d", "Observed d against the limit", v.adversaryChart(),
		"For each broadcast, the most copies to correct members that any one of its BUNDLEs lost to faults, from the nodes' own records. "+
			"Only a mode that sends each copy once has this figure. "+
			"Where a mark stands for several broadcasts it shows the most.")
	p.draw("latency", "Latency: late against lost", v.latencyChart(),
		"Both panels count every due delivery of a correct member's broadcast, made or not. A late one moves a curve to the right. "+
			"A lost one keeps it from reaching 100% on the left, and from falling to the foot of the logarithmic panel on the right.")
	p.draw("cost", "Messages and bytes against 2n²", v.costChart(),
		"What correct members sent, divided by the number of broadcasts. The paper bounds Algorithm 1 by 2n² messages. "+
			"It sets no bound on bytes, which include signatures.")
	return p.write(w)
}

func (e Experiment) validate() error {
	if len(e.Runs) == 0 || len(e.Members) == 0 {
		return errors.New("the experiment has no runs or no members")
	}
	unknown := func(member int) bool { return member < 0 || member >= len(e.Members) }
	for _, run := range e.Runs {
		for _, a := range run.Absences {
			if unknown(a.Member) {
				return fmt.Errorf("mode %q: an absence is of the unknown member %d", run.Mode, a.Member)
			}
		}
		for i, b := range run.Broadcasts {
			switch {
			case unknown(b.Sender):
				return fmt.Errorf("mode %q: broadcast %d is from the unknown member %d", run.Mode, i, b.Sender)
			case len(b.Deliveries) != len(e.Members):
				return fmt.Errorf("mode %q: broadcast %d has %d outcomes for %d members", run.Mode, i, len(b.Deliveries), len(e.Members))
			case i > 0 && b.At < run.Broadcasts[i-1].At:
				return fmt.Errorf("mode %q: broadcast %d is out of order", run.Mode, i)
			}
		}
	}
	return nil
}

func newView(e Experiment) *view {
	v := &view{Experiment: e, c: e.correct()}
	// The wait for the last deliveries is left off the axis: nothing is drawn in it.
	var end time.Duration
	for _, run := range e.Runs {
		v.runs = append(v.runs, e.statsOf(run))
		end = max(end, run.Healed)
		for _, a := range run.Absences {
			end = max(end, a.To)
		}
		for _, roster := range run.Rosters {
			end = max(end, roster.From)
		}
		if n := len(run.Broadcasts); n > 0 {
			end = max(end, run.Broadcasts[n-1].At)
		}
	}
	v.time = linearAxis("time (s)", 0, 1.02*end.Seconds(), 0.01)
	return v
}

func (v *view) promised() int { return max(v.c-v.Params.D, 0) }

func modeNames(runs []*runStats) []string {
	names := make([]string, len(runs))
	for i, t := range runs {
		names[i] = t.Mode
	}
	return names
}

func (v *view) summary() table {
	s := table{Head: append([]string{""}, modeNames(v.runs)...)}
	row := func(name string, value func(*runStats) string) {
		cells := []string{name}
		for _, t := range v.runs {
			cells = append(cells, value(t))
		}
		s.Rows = append(s.Rows, tableRow{Cells: cells})
	}
	outcome := func(o Outcome) func(*runStats) string {
		return func(t *runStats) string { return count(t.outcomes[o]) }
	}
	latency := func(q float64) func(*runStats) string {
		return func(t *runStats) string { return valueIf(len(t.latency) > 0, Milliseconds(t.latency.quantile(q))) }
	}
	row("Broadcasts by correct members", func(t *runStats) string { return count(t.ofCorrect) })
	row("Broadcasts by liars that were delivered", func(t *runStats) string { return count(t.dueByzantine) })
	row("Broadcasts outside the model", func(t *runStats) string { return valueIf(!isBaseline(t.Mode), count(t.outside)) })
	row("Broadcasts on which correct members disagreed", func(t *runStats) string { return count(t.disagreed) })
	row(fmt.Sprintf("Fewest deliverers (c − d = %d)", v.promised()), func(t *runStats) string { return valueIf(t.due > 0, count(t.minDeliverers)) })
	row(fmt.Sprintf("Highest observed d (d = %d)", v.Params.D), func(t *runStats) string { return valueIf(hasObservedD(t.Mode), count(t.observedD)) })
	row("Lost copies that no fault explains", func(t *runStats) string { return valueIf(hasObservedD(t.Mode), count(t.Unexplained)) })
	row("Most members away at once", func(t *runStats) string { return count(t.MostAway) })
	if v.changesMembers() {
		row("Changes of members", func(t *runStats) string { return count(len(t.changes())) })
	}
	row("Deliveries due", func(t *runStats) string { return count(t.pairs()) })
	row("… made live", outcome(Live))
	row("… made late", outcome(Late))
	row("… made by repair", outcome(Repaired))
	row("… never made", outcome(Never))
	row("Latency from submission, of those made: median", latency(0.5))
	row("… 99th percentile", latency(0.99))
	row("… longest", latency(1))
	row("Steps: the live median, in link delays", func(t *runStats) string { return valueIf(t.Steps > 0, figure(t.Steps)) })
	row("Deliveries a second, at each member", func(t *runStats) string { return valueIf(t.Throughput > 0, figure(t.Throughput)) })
	row("Messages per broadcast", func(t *runStats) string { return valueIf(t.messages().mean > 0, figure(t.messages().mean)) })
	row("kB per broadcast", func(t *runStats) string { return valueIf(t.kilobytes().mean > 0, figure(t.kilobytes().mean)) })
	row("Length of the run", func(t *runStats) string { return Milliseconds(1000 * t.Length.Seconds()) })
	s.Note = "A delivery is due from every correct member, for every broadcast that a correct member made or delivered. " +
		"Traffic per broadcast includes what was spent on liars' broadcasts that nobody delivered."
	return s
}

func valueIf(condition bool, value string) string {
	if condition {
		return value
	}
	return none
}
