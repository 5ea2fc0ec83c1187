package churn

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/testnet"
)

func onProcesses(t *testing.T, name string, set ...string) Options {
	options := simulated(t, name, set...)
	options.Backend, options.Binary = "process", testenv.Binary(t)
	return options
}

func TestBuiltinsGiveWhatTheoryPredictsOnProcesses(t *testing.T) {
	testenv.NeedLong(t)
	for name, want := range predictions {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			set := append(builtinSettings(name), "duration=3s", "modes=paper,full")
			if name == "long-absence" {
				set = append(set, "duration=4s")
			}
			summary := run(t, onProcesses(t, name, set...))
			wantChecked(t, summary)
			runs := summary.Runs
			// Past the model, which copies a change catches in flight is a matter of timing.
			if paper := runs[0]; paper.Verdict != want.verdict || paper.ObservedD < want.observedD || paper.MinDeliverers != want.minDeliverers {
				t.Errorf("paper mode gave %+v, want %+v", paper, want)
			}
			wantEverything(t, runs[1])
		})
	}
}

func TestGossipsubLosesAndDisagrees(t *testing.T) {
	testenv.NeedLong(t)
	t.Parallel()
	if r := run(t, onProcesses(t, "silent-churn", "mode=gossipsub", "duration=4s")).Runs[0]; r.Lost == 0 || r.Verdict != "outside-model" || !says(r, "unfair to gossipsub") {
		t.Errorf("under churn: %+v", r)
	}
	// Each lie races with the forwarding of its other version, so there are many.
	if r := run(t, onProcesses(t, "equivocation", "mode=gossipsub", "duration=3s", "rate=140")).Runs[0]; r.Disagreements == 0 || r.Verdict != "outside-model" {
		t.Errorf("under equivocation: %+v", r)
	}
}

func TestSilentChurnHoldsWhenPacketsAreDropped(t *testing.T) {
	testenv.NeedLong(t)
	if err := testnet.CheckNamespaces(); err != nil {
		testenv.Lacking(t, "needs namespaces: "+err.Error())
	}
	t.Parallel()
	options := onProcesses(t, "silent-churn", "modes=paper,full", "duration=4s")
	options.Backend = "netns"
	runs := run(t, options).Runs
	if runs[0].Verdict != "held" || runs[0].Late+runs[0].Lost == 0 || !says(runs[0], "the transport sends again") {
		t.Errorf("paper mode: %+v", runs[0])
	}
	wantEverything(t, runs[1])
	// All have the first period's 20 messages before the next two leave.
	_, full, _ := strings.Cut(read(t, options.Out, eventsFile), `"mode":"full"`)
	if before := strings.SplitAfterN(full, `"kind":"away"`, 4); strings.Count(strings.Join(before[:3], ""), `"kind":"deliver"`) != 20*runs[1].C {
		t.Error("traffic did not drain in full mode, as it does in paper mode")
	}
}

func TestFullModeOnProcesses(t *testing.T) {
	testenv.NeedLong(t)
	cases := map[string][]string{
		"no fast path": {"drop_fast_path=true"},
		"large values": {"size=4194304", "rate=2", "byzantine.count=0", "t=0", "d=1", "model=outage", "fault=kill"},
	}
	for _, strategy := range byzantine.Names() {
		cases[string(strategy)] = []string{"byzantine.strategy=" + string(strategy)}
	}
	for name, set := range cases {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			set = append([]string{"n=4", "t=1", "mode=full", "duration=1500ms"}, set...)
			wantEverything(t, run(t, onProcesses(t, "equivocation", set...)).Runs[0])
		})
	}
}

// underWay starts a long run, and returns its nodes once they are delivering.
func underWay(ctx context.Context, t *testing.T, set ...string) (options Options, nodes []testnet.Node, wait func() (*Summary, error)) {
	options = onProcesses(t, write(t, "long.toml", "n = 3\nduration = '1h'\nmodes = ['full']"), set...)
	var summary *Summary
	var err error
	done := make(chan struct{})
	go func() {
		defer close(done)
		summary, err = Run(ctx, options)
	}()
	t.Cleanup(func() { <-done })
	dir := filepath.Join(options.Out, "nodes-full")
	testenv.Wait(t, "a second delivery", func() bool {
		journal, _ := os.ReadFile(filepath.Join(dir, "node1", "journal.jsonl"))
		return strings.Count(string(journal), `"deliver"`) > 1
	})
	net, opening := testnet.Open(dir)
	if opening != nil {
		t.Fatal(opening)
	}
	return options, net.Nodes(), func() (*Summary, error) {
		<-done
		return summary, err
	}
}

func TestANodeThatStopsByItselfIsAViolationAndKeepsItsLog(t *testing.T) {
	_, nodes, wait := underWay(t.Context(), t)
	process, err := os.FindProcess(nodes[1].PID)
	if err != nil {
		t.Fatal(err)
	}
	if err := process.Kill(); err != nil {
		t.Fatal(err)
	}
	summary, err := wait()
	if err != nil {
		t.Fatal(err)
	}
	if r, violated := summary.Violation(); !violated || !strings.Contains(r.Reason, nodes[1].Log) {
		t.Errorf("got %+v", summary.Runs)
	}
	if _, err := os.Stat(nodes[1].Log); err != nil {
		t.Error(err)
	}
}

func TestANodeThatIsFrozenFromOutsideLeavesTheRunUnfinished(t *testing.T) {
	testenv.NeedLong(t)
	t.Parallel()
	options, _, wait := underWay(t.Context(), t, "duration=6s", "patience=1s", "senders=1")
	net, err := testnet.Open(filepath.Join(options.Out, "nodes-full"))
	if err == nil {
		err = net.Pause(2)
	}
	if err != nil {
		t.Fatal(err)
	}
	summary, err := wait()
	if r := summary.Runs[0]; err == nil || summary.Finished || r.Verdict != "outside-model" || !strings.Contains(r.Reason, "unfinished") || !strings.Contains(r.Reason, "node3 was frozen") {
		t.Errorf("got %+v, %v", summary, err)
	}
	if judged, err := Check(options.Out); err == nil || judged == nil || judged.Finished {
		t.Errorf("the check gave %+v, %v", judged, err)
	}
}

// No delivery can come sooner than its steps allow, however fast the machine.
func TestEveryModeRunsOverAModelledNetwork(t *testing.T) {
	testenv.NeedLong(t)
	for _, backend := range []string{"process", "netns"} {
		for _, transport := range []string{"tcp", "quic"} {
			t.Run(backend+" "+transport, func(t *testing.T) {
				if err := testnet.CheckNamespaces(); backend == "netns" && err != nil {
					testenv.Lacking(t, "needs namespaces: "+err.Error())
				}
				t.Parallel()
				options := onProcesses(t, write(t, "s.toml", fourMembers), "modes=paper,full,bracha,gossipsub", "network.delay=50ms", "jitter=1ms",
					"loss=0.5%", "uplink=10mbit", "transport="+transport, "gossipsub.d=2")
				options.Backend = backend
				for i, r := range run(t, options).Runs {
					if wantEverything(t, r); r.Steps < []float64{1.9, 1.9, 2.9, 0.9}[i] {
						t.Errorf("%s took %v steps", r.Mode, r.Steps)
					}
				}
			})
		}
	}
}

func TestTheAdversaryTakesTheFastPathOnProcessesToo(t *testing.T) {
	testenv.NeedLong(t)
	t.Parallel()
	for _, on := range []func(*testing.T, string, ...string) Options{simulated, onProcesses} {
		r := run(t, on(t, write(t, "s.toml", "n = 4\nd = 1\nduration = '1s'"), "mode=full", "senders=1", "adversary.strategy=isolate")).Runs[0]
		if wantEverything(t, r); r.Repaired+r.Late != r.Broadcasts {
			t.Errorf("the isolated member should get everything after the healing: %+v", r)
		}
	}
}

func TestAnInterruptCleansUpAndReports(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	options, _, wait := underWay(ctx, t)
	cancel()
	summary, err := wait()
	if !errors.Is(err, context.Canceled) || summary.Runs[0].Verdict != "outside-model" || summary.Runs[0].Deliveries == 0 {
		t.Fatalf("got %+v, %v", summary, err)
	}
	if left, _ := filepath.Glob(filepath.Join(options.Out, "*")); len(left) != 5 {
		t.Errorf("want the five files of a run, and no nodes: %v", left)
	}
}
