package churn

import (
	"fmt"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
)

// version is that of summary.json and sweep.json, and of the CSV files beside them.
const version = 1

// A Summary is the result of an experiment or a sweep, as summary.json holds it.
type Summary struct {
	Version  int    `json:"version"`
	Scenario string `json:"scenario,omitempty"`
	Backend  string `json:"backend,omitempty"`
	// Build is the program's version, with Go's and the platform, and its hash if no commit has its source.
	Build       string `json:"build,omitempty"`
	TraceSHA256 string `json:"trace_sha256,omitempty"`
	// Finished is false if an interrupt or an error cut the work short.
	Finished bool     `json:"finished"`
	Notes    []string `json:"notes,omitempty"`
	Runs     []Result `json:"runs"`
	// Comparison says where a baseline did better than mbrb.
	Comparison string `json:"comparison,omitempty"`
	// Points are a sweep's means over its repeats.
	Points []Point `json:"points,omitempty"`
	// Dir is the folder of the results. The file itself leaves it out.
	Dir string `json:"dir,omitempty"`
}

// A Result is the judgement of a scenario in one mode. Its counts are of
// correct members.
type Result struct {
	Mode string `json:"mode"`
	N    int    `json:"n"`
	T    int    `json:"t"`
	D    int    `json:"d"`
	C    int    `json:"c"`
	// Where the members change, N, T and D are the first roster's, and Rosters has the later ones.
	// Spares are the nodes beside those N. C and the figures below count observers too.
	Spares  int      `json:"spares,omitempty"`
	Rosters []Roster `json:"rosters,omitempty"`

	Broadcasts    int `json:"broadcasts"`
	Submitted     int `json:"submitted"`
	Deliveries    int `json:"deliveries"`
	MinDeliverers int `json:"min_deliverers"`
	// ObservedD is the most copies that any one BUNDLE broadcast lost to faults, and Unexplained
	// counts the lost copies that no fault explains. Both are 0 in full mode and for gossipsub,
	// which do not send each copy just once.
	ObservedD   int `json:"observed_d"`
	Unexplained int `json:"unexplained"`
	// MostAway is the most members that were away at once, and Adversary the copies of each
	// broadcast that the scenario's adversary took besides.
	MostAway  int `json:"most_away"`
	Adversary int `json:"adversary,omitempty"`
	// MostAwayMS is for how long, in all, that many were away, and PastDMS for how long more than d were.
	MostAwayMS float64 `json:"most_away_ms,omitempty"`
	PastDMS    float64 `json:"past_d_ms,omitempty"`
	// Outside counts the messages whose delivery the model did not promise.
	Outside int `json:"outside"`
	// Lost counts the deliveries that never happened.
	Lost int `json:"lost"`
	// Disagreements counts deliveries that differ from a message's first.
	Disagreements int `json:"disagreements"`

	// Verdict is "held", "violated" or "outside-model".
	Verdict  string   `json:"verdict"`
	Reason   string   `json:"reason"`
	Findings []string `json:"findings,omitempty"`
	// Caveats say what shaped the run toward its verdict. With OnlyDelayed it held through more
	// faults than d, which lost nothing for good. With Softened its churn is milder than the model's.
	Caveats     []string `json:"caveats,omitempty"`
	OnlyDelayed bool     `json:"only_delayed,omitempty"`
	Softened    bool     `json:"softened,omitempty"`
	// Drawing has the steps of a scripted execution.
	Drawing []string `json:"drawing,omitempty"`

	Late     int `json:"late,omitempty"`
	Repaired int `json:"repaired,omitempty"`
	// AfterFaults counts those of them that came only after the last fault had ended.
	AfterFaults int `json:"after_faults,omitempty"`
	// MedianMS and MaxMS run from submission, and are of the deliveries made.
	MedianMS float64 `json:"p50_ms,omitempty"`
	MaxMS    float64 `json:"max_ms,omitempty"`
	// Steps is the median latency of live deliveries in link delays, or 0 if links have none.
	Steps float64 `json:"steps"`
	// Throughput is the messages that a member delivered in a second, on average, from the first
	// submission to the last delivery or submission.
	Throughput float64 `json:"throughput"`
	// Messages and Bytes are all the frames that correct members sent.
	Messages int `json:"messages"`
	Bytes    int `json:"bytes"`

	// In a sweep, Point holds the varied keys, and Trial names the run's subfolder.
	Point map[string]string `json:"point,omitempty"`
	Trial string            `json:"trial,omitempty"`
}

// describeAway keeps a moment's peak from standing for the whole run.
func (r Result) describeAway() string {
	if r.MostAway <= r.D+1 {
		return fmt.Sprintf("up to %d away at once, for %.2f s", r.MostAway, r.MostAwayMS/1e3)
	}
	return fmt.Sprintf("more than %d away for %.2f s, and up to %d for %.2f s", r.D, r.PastDMS/1e3, r.MostAway, r.MostAwayMS/1e3)
}

func (r Result) notLive() int { return r.Late + r.Repaired + r.Lost }

// stalled reports whether there were faults, and nothing was delivered until they had ended.
func (r Result) stalled() bool {
	return r.MostAway+r.Adversary > 0 && r.Submitted > 0 && r.Deliveries == r.AfterFaults
}

// lostNoCopy reports whether Algorithm 1 held through absences that took nothing from it.
func (r Result) lostNoCopy() bool {
	return r.Mode == string(modes.Paper) && r.Verdict == string(checker.Held) && r.MostAway > 0 && r.ObservedD+r.Unexplained == 0
}

// Violation returns the first run that broke a promise.
func (s *Summary) Violation() (Result, bool) {
	for _, r := range s.Runs {
		if r.Verdict == string(checker.Violated) {
			return r, true
		}
	}
	return Result{}, false
}
