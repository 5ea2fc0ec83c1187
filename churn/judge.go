package churn

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/outcome"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/report"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
)

// A finishedRun is one mode's run, with what the output files need of it.
type finishedRun struct {
	*outcome.Outcome
	messages []outcome.MessageResult
	result   Result
}

// judge takes every figure from the run's events, so that [Check] gets the same.
func judge(o *outcome.Outcome) finishedRun {
	r, messages := o.Report, o.MessageResults()
	result := Result{
		Mode: string(r.Run.Mode), N: r.Run.N - r.Run.Spares, T: r.Run.T, D: r.Run.D, C: r.C, Spares: r.Run.Spares, Rosters: laterRosters(o),
		Submitted: o.Submitted, Broadcasts: r.Broadcasts, Deliveries: r.Deliveries, MinDeliverers: r.MinDeliverers, MostAway: o.MostAway,
		Outside: r.Outside, Lost: r.Lost(), Disagreements: r.Breaches[checker.NoDuplicity],
		Messages: r.Copies, Bytes: r.Bytes, Verdict: string(r.Verdict), Reason: r.Reason,
	}
	result.MostAwayMS, result.PastDMS = inMS(o.TimeAway(max(1, o.MostAway))), inMS(o.TimeAway(r.Run.D+1))
	if checker.SendsOnce(r.Run.Mode) {
		result.ObservedD, result.Unexplained = r.ObservedD, r.Unexplained
	}
	for _, finding := range r.Findings {
		if finding.Promised {
			result.Findings = append(result.Findings, finding.String())
		}
	}
	var delay time.Duration
	if x := r.Run.Experiment; x != nil {
		delay, result.Adversary, result.Softened = x.Delay, x.Adversary, x.Softened
	}
	result.addTimes(o, messages, delay)
	result.explainHolding()
	result.Caveats = recordedCaveats(o, result, slowestLate(messages))
	return finishedRun{o, messages, result}
}

func inMS(d time.Duration) float64 { return float64(d.Microseconds()) / 1e3 }

// addTimes times correct senders' messages only, since a liar's has no one time of submission.
func (r *Result) addTimes(o *outcome.Outcome, messages []outcome.MessageResult, delay time.Duration) {
	var all, live []float32
	first, lastMS, ended := time.Duration(math.MaxInt64), 0.0, o.FaultsEnded()
	for _, sent := range messages {
		timed := o.Correct(sent.Slot.Sender)
		if timed {
			first = min(first, sent.At)
			lastMS = max(lastMS, (sent.At-first).Seconds()*1e3)
		}
		for _, d := range sent.Deliveries {
			switch d.Outcome {
			case report.Late:
				r.Late++
			case report.Repaired:
				r.Repaired++
			}
			if (d.Outcome == report.Late || d.Outcome == report.Repaired) && ended > 0 && d.LatencyMS >= float32((ended-sent.At).Seconds()*1e3) {
				r.AfterFaults++
			}
			if !timed || d.Outcome == report.Never {
				continue
			}
			if d.Outcome == report.Live {
				live = append(live, d.LatencyMS)
			}
			r.MaxMS = max(r.MaxMS, math.Round(float64(d.LatencyMS)*1e3)/1e3)
			all, lastMS = append(all, d.LatencyMS), max(lastMS, (sent.At-first).Seconds()*1e3+float64(d.LatencyMS))
		}
	}
	r.MedianMS = math.Round(median(all)*1e3) / 1e3
	if delay > 0 {
		r.Steps = math.Round(median(live)/(delay.Seconds()*1e3)*10) / 10
	}
	if lastMS > 0 {
		r.Throughput = math.Round(float64(len(all))/float64(r.C)/lastMS*1e6) / 1e3
	}
}

func slowestLate(messages []outcome.MessageResult) (ms float64) {
	for _, sent := range messages {
		for _, d := range sent.Deliveries {
			if d.Outcome == report.Late || d.Outcome == report.Repaired {
				ms = max(ms, float64(d.LatencyMS))
			}
		}
	}
	return ms
}

func median(values []float32) float64 {
	if slices.Sort(values); len(values) == 0 {
		return 0
	}
	return float64(values[(len(values)-1)/2])
}

// explainHolding says why a run held through more faults than the swarm bears.
func (r *Result) explainHolding() {
	if r.Verdict != string(checker.Held) || r.MostAway+r.Adversary <= r.D || r.Mode == string(checker.Gossipsub) {
		return
	}
	var faults phrases
	faults.add(r.Adversary == 1, "the adversary took 1 copy")
	faults.add(r.Adversary > 1, "the adversary took %d copies", r.Adversary)
	faults.add(r.MostAway > 0, "up to %d were away at once", r.MostAway)
	switch r.Reason += fmt.Sprintf("; %s, which is past d = %d, but ", strings.Join(faults, ", and "), r.D); {
	case r.Lost > 0:
		r.Reason += "no one broadcast lost more than d copies"
	case checker.SendsOnce(modes.Mode(r.Mode)) && r.ObservedD > r.D:
		r.Reason += "every message still arrived without the lost copies"
	default:
		r.OnlyDelayed = true
		r.Reason += fmt.Sprintf("the faults only delayed messages: they ended, and %d deliveries came late or by repair", r.Late+r.Repaired)
	}
}

// compare says where each baseline did better than mbrb.
func compare(runs []Result) string {
	isBaseline := func(r Result) bool { return r.Mode == string(checker.Gossipsub) || r.Mode == string(checker.Bracha) }
	var all phrases
	for _, b := range runs {
		if !isBaseline(b) || b.Deliveries == 0 {
			continue
		}
		var wins phrases
		for _, r := range runs {
			var ahead phrases
			ahead.add(b.Lost < r.Lost, "fewer lost deliveries (%d against %d)", b.Lost, r.Lost)
			ahead.add(b.Lost <= r.Lost && b.Late+b.Repaired < r.Late+r.Repaired, "fewer late deliveries (%d against %d)", b.Late+b.Repaired, r.Late+r.Repaired)
			ahead.add(b.Lost > r.Lost && b.notLive() < r.notLive(), "fewer deliveries that were late or lost (%d against %d)", b.notLive(), r.notLive())
			ahead.add(b.MedianMS < r.MedianMS, "a lower median latency (%.1f against %.1f ms)", b.MedianMS, r.MedianMS)
			ahead.add(b.Bytes < r.Bytes, "less traffic (%.0f against %.0f kB)", float64(b.Bytes)/1e3, float64(r.Bytes)/1e3)
			ahead.add(b.Messages < r.Messages, "fewer messages (%d against %d)", b.Messages, r.Messages)
			ahead.add(len(ahead) > 0 && b.Lost > r.Lost, "but it lost more deliveries (%d against %d)", b.Lost, r.Lost)
			ahead.add(len(ahead) > 0 && b.Disagreements > r.Disagreements, "but its members disagreed")
			wins.add(len(ahead) > 0 && !isBaseline(r), "over %s mode, %s", r.Mode, strings.Join(ahead, ", "))
		}
		all.add(len(wins) > 0, "where %s wins: %s", b.Mode, strings.Join(wins, "; "))
	}
	return strings.Join(all, "; ")
}
