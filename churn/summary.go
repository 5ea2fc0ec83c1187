package churn

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/outcome"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/report"
	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
)

// version is that of summary.json and sweep.json, and of the CSV files beside them.
const version = 1

// A Summary is the result of an experiment or a sweep, as summary.json holds it.
type Summary struct {
	Version  int    `json:"version"`
	Scenario string `json:"scenario,omitempty"`
	Backend  string `json:"backend,omitempty"`
	// Finished is false if an interrupt or an error cut the work short.
	Finished bool     `json:"finished"`
	Notes    []string `json:"notes,omitempty"`
	Runs     []Result `json:"runs"`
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

	Broadcasts    int `json:"broadcasts"`
	Deliveries    int `json:"deliveries"`
	MinDeliverers int `json:"min_deliverers"`
	// ObservedD is the most copies that any one BUNDLE broadcast lost.
	ObservedD int `json:"observed_d"`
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

	// [Check] leaves these out.
	Late     int     `json:"late,omitempty"`
	Repaired int     `json:"repaired,omitempty"`
	MedianMS float64 `json:"p50_ms,omitempty"`

	// In a sweep, Point holds the varied keys, and Trial names the run's subfolder.
	Point map[string]string `json:"point,omitempty"`
	Trial string            `json:"trial,omitempty"`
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

func resultOf(r checker.Report) Result {
	result := Result{
		Mode: string(r.Run.Mode), N: r.Run.N, T: r.Run.T, D: r.Run.D, C: r.C,
		Broadcasts: r.Broadcasts, Deliveries: r.Deliveries, MinDeliverers: r.MinDeliverers, ObservedD: r.ObservedD,
		Outside: r.Outside, Disagreements: r.Breaches[checker.NoDuplicity], Verdict: string(r.Verdict), Reason: r.Reason,
	}
	for _, m := range r.Messages {
		result.Lost += (r.C - m.Deliverers) * m.Count
	}
	for _, finding := range r.Findings {
		if finding.Promised {
			result.Findings = append(result.Findings, finding.String())
		}
	}
	return result
}

func resultWithTimes(o *outcome.Outcome, messages []outcome.MessageResult) Result {
	result := resultOf(o.Report)
	var latencies []float32
	for _, sent := range messages {
		for _, d := range sent.Deliveries {
			switch d.Outcome {
			case report.Never:
				continue
			case report.Late:
				result.Late++
			case report.Repaired:
				result.Repaired++
			}
			latencies = append(latencies, d.LatencyMS)
		}
	}
	if slices.Sort(latencies); len(latencies) > 0 {
		result.MedianMS = float64(int64(latencies[len(latencies)/2]*1e3)) / 1e3
	}
	return result
}

// Check judges a recorded experiment again, from its events alone.
func Check(dir string) (*Summary, error) {
	path := filepath.Join(dir, eventsFile)
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, textfile.Errorf(0, "%s does not exist; give the folder of one `mbrb churn run`, or of one trial of a sweep", path)
	} else if err != nil {
		return nil, textfile.Errorf(0, "%w", err)
	}
	defer file.Close()
	reports, err := checker.Judge(file)
	if err != nil {
		return nil, textfile.In(path, err)
	}
	summary := &Summary{Version: version, Finished: true, Dir: dir}
	for _, r := range reports {
		summary.Runs = append(summary.Runs, resultOf(r))
	}
	return summary, nil
}
