package sim

import (
	"context"
	"runtime"
	"sync"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
)

// Summary is the worst over many runs.
type Summary struct {
	Verdict       checker.Verdict `json:"verdict"`
	Runs          int             `json:"runs"`
	C             int             `json:"c"` // the least
	MinDeliverers int             `json:"min_deliverers"`
	MaxSteps      int             `json:"max_steps"`
	MaxMessages   int             `json:"max_messages"`
	Held          int             `json:"held"`
	OutsideModel  int             `json:"outside_model"`
	Violated      int             `json:"violated"`

	// OutsideBy counts the runs outside the model by their cause.
	OutsideBy map[checker.Cause]int `json:"outside_by,omitempty"`

	// These describe the first run that has the Verdict, and findings if any has.
	Reason   string            `json:"reason"`
	Findings []checker.Finding `json:"findings,omitempty"`
	Replay   string            `json:"replay"`
	badness  int
}

// Add counts one run.
func (s *Summary) Add(scenario Scenario, r Result) {
	if s.Runs++; s.Runs == 1 {
		s.C, s.MinDeliverers = r.C, r.MinDeliverers
	}
	s.C, s.MinDeliverers = min(s.C, r.C), min(s.MinDeliverers, r.MinDeliverers)
	s.MaxSteps, s.MaxMessages = max(s.MaxSteps, r.Steps), max(s.MaxMessages, r.MaxMessages)
	badness := 1
	switch r.Verdict {
	case checker.Held:
		s.Held++
	case checker.OutsideModel:
		if s.OutsideModel++; s.OutsideBy == nil {
			s.OutsideBy = map[checker.Cause]int{}
		}
		s.OutsideBy[r.Cause]++
		badness = 2 + min(len(r.Findings), 1)
	case checker.Violated:
		s.Violated++
		badness = 4
	}
	if badness > s.badness {
		s.badness, s.Verdict, s.Reason, s.Findings, s.Replay = badness, r.Verdict, r.Reason, r.Findings, scenario.Command()
	}
}

// Sweep runs a scenario for each of the seeds from first on, on every core, and
// hands the results to use in the order of the seeds.
func Sweep(ctx context.Context, first uint64, runs int, scenario func(seed uint64) Scenario, use func(Scenario, Result)) error {
	type outcome struct {
		scenario Scenario
		result   Result
		err      error
	}
	var workers sync.WaitGroup
	defer workers.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	// The workers take the seeds in turn, and each may run a little ahead.
	results := make([]chan outcome, runtime.GOMAXPROCS(0))
	for worker := range results {
		results[worker] = make(chan outcome, 64)
		workers.Go(func() {
			for i := worker; i < runs && ctx.Err() == nil; i += len(results) {
				o := outcome{scenario: scenario(first + uint64(i))}
				o.result, o.err = o.scenario.Run(ctx, nil)
				select {
				case results[worker] <- o:
				case <-ctx.Done():
				}
			}
		})
	}
	for i := range runs {
		select {
		case o := <-results[i%len(results)]:
			if o.err != nil {
				return o.err
			}
			use(o.scenario, o.result)
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}
