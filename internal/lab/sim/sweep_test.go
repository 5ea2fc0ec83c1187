package sim

import (
	"context"
	"errors"
	"reflect"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// This is a slice of `mbrb sim --mix --runs 300000`.
func TestMixedSeeds(t *testing.T) {
	err := Sweep(t.Context(), 1, effort(100, 500, 10000), Mix, func(s Scenario, r Result) {
		if r.Verdict == checker.Violated || r.Verdict == checker.OutsideModel && !mayLeaveTheModel(s, r.Cause) {
			t.Errorf("%s: %s\nreplay: %s", r.Verdict, r.Reason, s.Command())
		}
	})
	if err != nil {
		t.Fatal(err)
	}
}

// mayLeaveTheModel reports whether a scenario has the faults that a cause takes.
func mayLeaveTheModel(s Scenario, cause checker.Cause) bool {
	repaired := s.Heal && s.Mode == modes.Full
	switch cause {
	case checker.LostCopies:
		return !repaired && s.Crashes+s.Cuts+s.Restores+s.Queue > 0
	case checker.Overtaken:
		return !repaired && s.Messages+s.Later > mbrb.Window
	case checker.LostStore:
		return !repaired && s.Restores > 0
	case checker.Retention:
		return !repaired && s.Retain > 0
	case checker.TooManyFaulty:
		return s.Restores > 0 && s.Liars == s.Params.T
	case checker.NoMessages:
		return s.Crashes+s.Restores > 0
	}
	return false
}

func TestASeedGivesTheSameEventsEveryTime(t *testing.T) {
	for seed := range uint64(effort(10, 40, 200)) {
		var events [2][]checker.Event
		for i := range events {
			played(t, prepared(t, Mix(seed), func(c *Config) {
				record := c.Record
				c.Record = func(e checker.Event) { record(e); events[i] = append(events[i], e) }
			}))
		}
		if len(events[0]) == 0 || !reflect.DeepEqual(events[0], events[1]) {
			t.Errorf("seed %d gave two different runs", seed)
		}
	}
}

func TestSweepStopsWhenCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	if err := Sweep(ctx, 1, 1<<30, Mix, func(Scenario, Result) { cancel() }); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestSummaryKeepsTheWorstRun(t *testing.T) {
	var s Summary
	for seed, verdict := range []checker.Verdict{checker.Held, checker.Violated, checker.OutsideModel, checker.Violated} {
		s.Add(Mix(uint64(seed)), Result{Report: checker.Report{Verdict: verdict, MinDeliverers: 9 - seed}, Steps: 5 - seed})
	}
	if s.Verdict != checker.Violated || s.Violated != 2 || s.Replay != Mix(1).Command() || s.MinDeliverers != 6 || s.MaxSteps != 5 {
		t.Errorf("%+v", s)
	}
}
