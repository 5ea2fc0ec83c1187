package outcome

import (
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/report"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
)

// Frozen is the fault of an absence that no scenario asked for.
const Frozen = "frozen from outside"

// neverEnds is the end of an absence that is still going on.
const neverEnds = time.Duration(1<<63 - 1)

// An awayCount is how many correct members are away, until the next count.
type awayCount struct {
	from time.Duration
	away int
}

func (o *Outcome) leave(e checker.Event) {
	o.Absences = append(o.Absences, report.Absence{Member: int(e.Member), From: e.Time, To: neverEnds, Fault: e.Note})
	o.awayNow[e.Member]++
	o.countAway(e.Time)
}

func (o *Outcome) comeBack(e checker.Event) {
	for i, absence := range slices.Backward(o.Absences) {
		if absence.Who() == e.Member && absence.To == neverEnds && (absence.Fault == Frozen) == (e.Note == Frozen) {
			o.Absences[i].To = e.Time
			o.awayNow[e.Member]--
			o.countAway(e.Time)
			return
		}
	}
}

func (o *Outcome) countAway(now time.Duration) {
	away := 0
	for m, absences := range o.awayNow {
		if absences > 0 && o.Correct(m) {
			away++
		}
	}
	o.MostAway, o.awayCounts = max(o.MostAway, away), append(o.awayCounts, awayCount{now, away})
}

// FaultsEnded returns when the last fault that takes messages ended, or 0 if there was none or it never did.
func (o *Outcome) FaultsEnded() (end time.Duration) {
	if o.Healed == 0 || o.hasAdversary() {
		return o.Healed
	}
	for _, absence := range o.Absences {
		end = max(end, absence.To)
	}
	return end
}

func (o *Outcome) hasAdversary() bool {
	return o.Run.Experiment != nil && o.Run.Experiment.Adversary > 0
}

// adversaryEnds returns the final healing if a message of the given time could wait for it,
// as only one in a mode that sends lost copies again can. Otherwise it returns neverEnds.
func (o *Outcome) adversaryEnds(after time.Duration) time.Duration {
	if o.hasAdversary() && after < o.Healed && !checker.SendsOnce(o.Run.Mode) {
		return o.Healed
	}
	return neverEnds
}

// TimeAway returns for how long at least so many correct members were away at once.
func (o *Outcome) TimeAway(atLeast int) (total time.Duration) {
	until := o.Length
	for _, count := range slices.Backward(o.awayCounts) {
		if count.away >= atLeast {
			total += max(until-count.from, 0)
		}
		until = min(until, count.from)
	}
	return total
}
