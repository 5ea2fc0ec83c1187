package report

import (
	"math"
	"slices"
	"time"
)

// runStats is a run with its counts. They cover correct members, and the
// broadcasts that are due: a correct sender's, or one that a correct member
// delivered. The outcomes add up to c for each due broadcast.
type runStats struct {
	Run
	outcomes      [Repaired + 1]int
	ofCorrect     int // broadcasts of correct senders
	due           int
	dueByzantine  int // those of them that have a Byzantine sender
	incomplete    int // due broadcasts that some correct member missed
	lateForAll    int // due broadcasts that were delivered, and by nobody live
	minDeliverers int
	observedD     int
	outside       int
	disagreed     int
	deliverers    []int         // for each broadcast, or notDue
	latency       latencies     // of correct senders' broadcasts: a liar's has no one time of submission
	timed         int           // the deliveries that latency would have if none were missed
	interval      time.Duration // as in Experiment
}

const notDue = -1

func (e Experiment) correct() (c int) {
	for _, m := range e.Members {
		if m.Byzantine == "" {
			c++
		}
	}
	return c
}

func (e Experiment) statsOf(run Run) *runStats {
	c := e.correct()
	t := &runStats{Run: run, interval: e.Interval, minDeliverers: c, deliverers: make([]int, len(run.Broadcasts))}
	for i, b := range run.Broadcasts {
		deliverers, liveBefore, lied := 0, t.outcomes[Live], e.Members[b.Sender].Byzantine != ""
		for member, d := range b.Deliveries {
			if e.Members[member].Byzantine == "" && d.Outcome != Never {
				deliverers++
				if t.outcomes[d.Outcome]++; !lied {
					// Each node reads the clock itself, so a latency near zero can come out negative.
					t.latency = append(t.latency, max(d.LatencyMS, 0))
				}
			}
		}
		t.ofCorrect += oneIf(!lied)
		t.timed += c * oneIf(!lied)
		t.observedD = max(t.observedD, b.ObservedD)
		t.outside += oneIf(b.Outside)
		t.disagreed += oneIf(b.Disagreed)
		if deliverers == 0 && lied {
			t.deliverers[i] = notDue
			continue
		}
		t.deliverers[i] = deliverers
		t.due++
		t.lateForAll += oneIf(deliverers > 0 && t.outcomes[Live] == liveBefore)
		t.dueByzantine += oneIf(lied)
		t.outcomes[Never] += c - deliverers
		t.incomplete += oneIf(deliverers < c)
		t.minDeliverers = min(t.minDeliverers, deliverers)
	}
	slices.Sort(t.latency)
	return t
}

func oneIf(condition bool) int {
	if condition {
		return 1
	}
	return 0
}

// pairs is how many deliveries there would be if nothing were missed.
func (t *runStats) pairs() int {
	return t.outcomes[Live] + t.outcomes[Late] + t.outcomes[Repaired] + t.outcomes[Never]
}

// latencies are in milliseconds, in ascending order.
type latencies []float32

// quantile returns the least latency within which that share was delivered.
func (l latencies) quantile(share float64) float64 {
	if len(l) == 0 {
		return 0
	}
	return float64(l[max(int(math.Ceil(share*float64(len(l))))-1, 0)])
}

// A column is the broadcasts that fall on one stretch of a time axis.
type column struct {
	first, end int // indexes of broadcasts
	from, to   int // in steps of the axis
}

// columns cuts a time axis into steps. A column then widens towards the next,
// up to twice the usual gap, so that a steady load is drawn without gaps and a
// pause still shows. The usual gap is the median, but no more than the load's interval.
func (t *runStats) columns(across axis, steps int) []column {
	var columns []column
	var gaps []int
	for i, b := range t.Broadcasts {
		step := min(int(across.share(b.At.Seconds())*float64(steps)), steps-1)
		if last := len(columns) - 1; last >= 0 {
			if columns[last].from == step {
				columns[last].end++
				continue
			}
			gaps = append(gaps, step-columns[last].from)
		}
		columns = append(columns, column{first: i, end: i + 1, from: step})
	}
	usual := max(1, steps/40)
	if len(gaps) > 0 {
		usual = slices.Sorted(slices.Values(gaps))[len(gaps)/2]
	}
	if t.interval > 0 {
		usual = min(usual, max(1, int(math.Ceil(across.share(t.interval.Seconds())*float64(steps)))))
	}
	for i := range columns {
		width := usual
		if i < len(gaps) && gaps[i] <= 2*usual {
			width = gaps[i]
		}
		columns[i].to = min(columns[i].from+width, steps)
	}
	return columns
}
