package outcome

import (
	"cmp"
	"slices"
	"sort"
	"time"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/report"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// A MessageResult is a message with when and how each member delivered it.
type MessageResult struct {
	mbrb.Slot
	Index int
	report.Broadcast
}

// MessageResults returns the messages so far, in order of time. Until Close it
// leaves out what only the checker knows.
func (o *Outcome) MessageResults() []MessageResult {
	judged, inSlot := map[messageID]checker.Message{}, map[mbrb.Slot]float64{}
	for _, m := range o.Report.Messages {
		judged[messageID{m.Slot, m.Index}] = m
		inSlot[m.Slot] += float64(m.Count)
	}
	away := make(timeline, o.Run.N)
	for _, absence := range o.Absences {
		away[absence.Member] = append(away[absence.Member], absence)
	}
	var results []MessageResult
	lastLate := make([][]time.Duration, o.Run.N) // by sender and member
	for _, m := range o.Messages {
		if o.abandoned(m) {
			continue // the checker leaves it out too
		}
		if lastLate[m.Sender] == nil {
			lastLate[m.Sender] = make([]time.Duration, o.Run.N)
		}
		b := report.Broadcast{Sender: int(m.Sender), At: m.At, Disagreed: m.Disagreed, Deliveries: o.deliveries(m, away, lastLate[m.Sender])}
		if verdict, ok := judged[messageID{m.Slot, m.Index}]; ok && o.Run.Mode != checker.Gossipsub {
			if b.Outside = !verdict.Inside; checker.SendsOnce(o.Run.Mode) { // elsewhere most traffic belongs to no one slot
				b.ObservedD = verdict.ObservedD
				b.Messages, b.Bytes = float64(verdict.Copies)/inSlot[m.Slot], float64(verdict.Bytes)/inSlot[m.Slot]
			}
		}
		for i := range m.Count {
			results = append(results, MessageResult{m.Slot, m.Index + i, b})
		}
	}
	slices.SortStableFunc(results, func(a, b MessageResult) int { return cmp.Compare(a.At, b.At) })
	return results
}

// deliveries marks a delivery as late if it came after a return that it may
// have waited for: the member's own, the sender's, or that of a quorum. So is one that came after
// the adversary's end, or that may have waited behind a late one of its sender, whose times are kept in lastLate.
func (o *Outcome) deliveries(m *Message, away timeline, lastLate []time.Duration) []report.Delivery {
	result := make([]report.Delivery, len(m.Deliveries))
	unblocked := min(away.quorumBack(o, m.At), o.adversaryEnds(m.At))
	for member, d := range m.Deliveries {
		if !d.Done {
			continue
		}
		how := report.Live
		switch {
		case d.Repaired:
			how = report.Repaired
		case d.At >= min(unblocked, away.nextReturn(member, m.At), away.nextReturn(int(m.Sender), m.At)),
			m.At < lastLate[member] && lastLate[member] <= d.At:
			how = report.Late
		}
		if how != report.Live {
			lastLate[member] = max(lastLate[member], d.At)
		}
		result[member] = report.Delivery{Outcome: how, LatencyMS: float32((d.At - m.At).Seconds() * 1e3)}
	}
	return result
}

// A timeline holds each member's absences, in order.
type timeline [][]report.Absence

// next returns the member's first absence that ends after the given time.
func (t timeline) next(member int, after time.Duration) report.Absence {
	absences := t[member]
	if i := sort.Search(len(absences), func(i int) bool { return absences[i].To > after }); i < len(absences) {
		return absences[i]
	}
	return report.Absence{From: neverEnds, To: neverEnds}
}

func (t timeline) nextReturn(member int, after time.Duration) time.Duration {
	return t.next(member, after).To
}

// quorumBack returns neverEnds if a quorum of correct members was present at
// the given time, and otherwise the first time after it that a member came
// back.
func (t timeline) quorumBack(o *Outcome, at time.Duration) time.Duration {
	present, back, roster := 0, neverEnds, o.rosterAt(at)
	for _, member := range roster.Members {
		if absence := t.next(int(member), at); absence.From <= at {
			back = min(back, absence.To)
		} else if o.Correct(member) {
			present++
		}
	}
	if o.Run.Mode == checker.Gossipsub || present >= roster.Params.Quorum() {
		return neverEnds
	}
	return back
}
