package churn

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"
)

func TestASweepFindsTheBound(t *testing.T) {
	summary, err := Sweep(t.Context(), simulated(t, "at-the-bound", "mode=paper", "duration=1s"), Grid{[]string{"t=0..3", "d=0,1,2,3,4"}, 1})
	if err != nil || len(summary.Runs) != 20 {
		t.Fatalf("got %+v, %v", summary, err)
	}
	for _, r := range summary.Runs {
		liars, _ := strconv.Atoi(r.Point["t"])
		away, _ := strconv.Atoi(r.Point["d"])
		want := "outside-model"
		if 8 > 3*liars+2*away {
			want = "held"
		}
		if r.Verdict != want || r.C != 8-liars || r.ObservedD != away {
			t.Errorf("want %s with the faults of the point: %+v", want, r)
		}
	}
}

func TestASweepResumesWhereItStopped(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	options, grid := simulated(t, "kad", "mode=paper", "duration=2s"), Grid{[]string{"name==1+1,plain"}, 2}
	options.Progress = interrupter{"trial 3 of", cancel}
	summary, err := Sweep(ctx, options, grid)
	if !errors.Is(err, context.Canceled) || summary.Finished || len(summary.Runs) != 2 {
		t.Fatalf("got %+v, %v", summary, err)
	}

	var progress strings.Builder
	options.Progress = &progress
	if summary, err = Sweep(t.Context(), options, grid); err != nil || !summary.Finished || len(summary.Runs) != 4 {
		t.Fatalf("got %+v, %v", summary, err)
	}
	if ran := progress.String(); !strings.HasPrefix(ran, "trial 3 of") || strings.Count(ran, "\n") != 2 {
		t.Errorf("resuming ran:\n%s", ran)
	}
	if !strings.Contains(read(t, options.Out, "trial-0004", scenarioFile), "seed = 2") {
		t.Error("a repeat should have the next seed")
	}
	if table := read(t, options.Out, trialsFile); !strings.Contains(table, ",'=1+1,") {
		t.Errorf("a formula must stay text:\n%s", table)
	}

	options.Set = append(options.Set, "rate=5")
	if _, err := Sweep(t.Context(), options, grid); err == nil || !strings.Contains(err.Error(), "holds another sweep") {
		t.Errorf("got %v", err)
	}
}

func TestABadGridIsRefusedBeforeAnyTrial(t *testing.T) {
	for vary, want := range map[string]string{
		"":                       "needs something to vary",
		"d":                      "has no value",
		"d=":                     "a value is missing",
		"d=2..1":                 "runs backwards",
		"d=1,1":                  `has "1" twice`,
		"d=1 d=2":                "varied twice",
		"speed=1":                `no key "speed"`,
		"seed=0..99999999999":    "more than 10000 trials",
		"seed=1..200 size=1..99": "more than 10000 trials",
		"fault=kill,melt":        `churn.fault cannot be "melt"`,
	} {
		summary, err := Sweep(t.Context(), simulated(t, "kad"), Grid{strings.Fields(vary), 1})
		if summary != nil || !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: got %v, want %s", vary, err, want)
		}
	}
}
