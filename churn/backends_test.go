package churn

import (
	"flag"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/testnet"
)

var everyFault = flag.Bool("every-fault", false, "compare the backends on every built-in scenario with every fault, which takes half an hour")

func TestProcessesAndTheSimulatorGiveTheSameVerdicts(t *testing.T) {
	if !*everyFault {
		t.Skip("needs -every-fault")
	}
	builtins, err := List()
	if err != nil {
		t.Fatal(err)
	}
	for _, b := range builtins {
		for _, fault := range faultKinds {
			set := append(builtinSettings(b.Name), "modes=paper,full,bracha")
			if hasChurn := b.Name != "equivocation" && b.Name != "bracha"; b.Name == "impossibility" || !hasChurn && fault != faultKinds[0] {
				continue
			} else if hasChurn {
				set = append(set, "modes=paper,full", "fault="+fault)
			}
			t.Run(b.Name+"/"+fault, func(t *testing.T) {
				t.Parallel()
				want := run(t, simulated(t, b.Name, set...)).Runs
				for i, got := range run(t, onProcesses(t, b.Name, set...)).Runs {
					if got.Verdict != want[i].Verdict || got.Verdict == "violated" {
						t.Errorf("processes gave %+v\nthe simulator %+v", got, want[i])
					}
				}
			})
		}
	}
}

// measure returns the median of five runs on a backend.
func measure(b *testing.B, backend, scenario string, of func(Result) float64, set ...string) float64 {
	path := filepath.Join(b.TempDir(), "s.toml")
	if err := os.WriteFile(path, []byte(scenario), 0o600); err != nil {
		b.Fatal(err)
	}
	var figures []float64
	for range 5 {
		summary, err := Run(b.Context(), Options{Scenario: path, Set: set, Backend: backend, Binary: testenv.Binary(b), Out: b.TempDir()})
		if err != nil || summary.Runs[0].Verdict != "held" {
			b.Fatalf("got %+v, %v", summary, err)
		}
		figures = append(figures, of(summary.Runs[0]))
	}
	return slices.Sorted(slices.Values(figures))[2]
}

func BenchmarkStepsOnProcesses(b *testing.B) {
	const scenario = "n = 8\nt = 1\nd = 2\nduration = '2s'\nnetwork.delay = '80ms'"
	for mode, want := range map[string]float64{"paper": 2, "bracha": 3} {
		delays := measure(b, "process", scenario, func(r Result) float64 { return r.MedianMS / 80 }, "mode="+mode)
		if b.ReportMetric(delays, "delays-"+mode); math.Abs(delays/want-1) > 0.15 {
			b.Errorf("%s takes %.2f delays, want %v to within 15%%", mode, delays, want)
		}
	}
}

// BenchmarkThroughputOnEachBackend offers more than the uplinks carry.
func BenchmarkThroughputOnEachBackend(b *testing.B) {
	if err := testnet.CheckNamespaces(); err != nil {
		testenv.Lacking(b, "needs namespaces: "+err.Error())
	}
	const scenario = "n = 7\nt = 1\nd = 1\nduration = '1s'\nnetwork.uplink = '20mbit'\n[load]\nsize = 65536\nsenders = [1]"
	for mode, rate := range map[string]string{"paper": "10", "full": "80"} {
		var all []float64
		for _, backend := range []string{"process", "sim", "netns"} {
			all = append(all, measure(b, backend, scenario, func(r Result) float64 { return r.Throughput }, "mode="+mode, "rate="+rate))
			b.ReportMetric(all[len(all)-1], "msgs/s-"+mode+"-"+backend)
		}
		if slices.Max(all) > 1.25*slices.Min(all) {
			b.Errorf("in %s mode the backends give %v messages a second, want them within 25%%", mode, all)
		}
	}
}

// Real members that return on new connections vote before all of those are up.
func TestASimulatedMemberReconnectsLinkByLink(t *testing.T) {
	for name, fault := range map[string]string{"kad": "pause", "long-absence": "disconnect"} {
		if r := run(t, simulated(t, name, "mode=paper", "fault="+fault)).Runs[0]; r.Verdict != "outside-model" || r.ObservedD <= r.MostAway || r.Unexplained > 0 {
			t.Errorf("%s: %+v", name, r)
		}
	}
}

// Real members have greeted each other before the schedule starts, so one that hears nothing from
// then on still broadcasts.
func TestSimulatedMembersMeetBeforeTheFaultsStart(t *testing.T) {
	r := run(t, simulated(t, "bracha", "mode=full", "duration=2s", "adversary.strategy=isolate")).Runs[0]
	if isolated := r.D * r.Broadcasts; r.Late+r.Repaired != isolated || says(r, "waited at their senders") {
		t.Errorf("only the %d deliveries of the isolated members should wait: %+v", isolated, r)
	}
}

// Real nodes heal one by one, and the first may deliver before the last has answered.
func TestTheHealingIsTimedFromItsStart(t *testing.T) {
	summary := run(t, onProcesses(t, "at-the-bound", "n=4", "t=0", "d=1", "duration=200ms", "mode=paper"))
	times := map[checker.Kind]time.Duration{}
	err := checker.Read(strings.NewReader(read(t, summary.Dir, eventsFile)), func(e checker.Event) error {
		times[e.Kind] = e.Time
		return nil
	})
	if heal, back := times[checker.Heal], times[checker.Back]; err != nil || heal == 0 || heal > back {
		t.Errorf("the healing is at %v, and the return that it brought at %v: %v", heal, back, err)
	}
}
