package schedule

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func plan(text string, settings ...scenario.Setting) (*Schedule, error) {
	s, err := scenario.File{Path: "s.toml", Text: []byte(text)}.Scenario(settings...)
	if err != nil {
		return nil, err
	}
	return New(s)
}

func must(t *testing.T, text string, settings ...scenario.Setting) *Schedule {
	t.Helper()
	p, err := plan(text, settings...)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// transcript shows each change as its time and a letter a member.
func transcript(p *Schedule) string {
	var changes []string
	for _, change := range p.Changes {
		line := fmt.Sprint(change.At, " ")
		for _, c := range change.State {
			line += string(c.Fault + ".")[:1]
		}
		changes = append(changes, line)
	}
	return strings.Join(changes, ", ")
}

const four = "n = 4\nd = 1\nduration = '6s'\n[churn]\nfault = 'kill'\n"

func TestModels(t *testing.T) {
	for model, want := range map[string]string{
		"model = 'fixed'\nmembers = [2, 4]":                                         "0s .k.k",
		"model = 'fixed'\nmembers = [2, 4]\nmax_away = 1":                           "0s .k..",
		"model = 'outage'\naway = 'n'":                                              "2s kkkk, 4s ....",
		"model = 'outage'\nmembers = [1]\nstart = '0s'\ndowntime = '500ms'":         "0s k..., 500ms ....",
		"model = 'outage'\nmembers = [1]\nstart = '1s'\ndowntime = '500ms'":         "1s k..., 1.5s ....",
		"model = 'flapping'\nmembers = [3]\nuptime = '2s'\ndowntime = '1s'":         "2s ..k., 3s ...., 5s ..k.",
		"model = 'fixed'\nmembers = [1]\n" + event("1s", "2s", "pause", "[1, 2]"):   "0s k..., 1s pp.., 2s k...",
		"model = 'fixed'\naway = 0\n" + event("5s", "0s", "input-blackhole", "[4]"): "5s ...i",
	} {
		if got := transcript(must(t, four+model)); got != want {
			t.Errorf("%q: got %s, want %s", model, got, want)
		}
	}
}

func event(at, until, fault, members string) string {
	return fmt.Sprintf("[[event]]\nat = %q\nuntil = %q\nfault = %q\nmembers = %s\n", at, until, fault, members)
}

func TestRotationTakesEachMemberInTurn(t *testing.T) {
	p := must(t, four+"model = 'rotating'\nperiod = '1500ms'")
	taken := map[string]bool{}
	for _, change := range p.Changes {
		away := change.State.With(scenario.Kill)
		if taken[fmt.Sprint(away)] = true; len(away) != 1 {
			t.Errorf("%v away at %v", away, change.At)
		}
	}
	if len(taken) != 4 {
		t.Errorf("got %s", transcript(p))
	}
}

func TestOneSeedGivesOneSchedule(t *testing.T) {
	const kad = four + "model = 'weibull'\npreset = 'kad'\ncompress = 14400\nmax_away = 2"
	first := must(t, kad)
	if !reflect.DeepEqual(first, must(t, kad)) || reflect.DeepEqual(first, must(t, kad, scenario.Setting{Key: "seed", Value: "2"})) {
		t.Error("the schedule must follow the seed, and nothing else")
	}
	// Published seeds must keep their meaning.
	if got, want := transcript(first), "200ms k..., 900ms kk.., 1.5s k..., 1.9s kk.., 2.4s k.k., 4.7s k..k"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestSessionsGiveTheAvailabilityOfTheirDistributions(t *testing.T) {
	kadUp, kadDown := 169.5385*math.Gamma(1+1/0.61511), 413.6765*math.Gamma(1+1/0.47648)
	for model, want := range map[string]float64{
		"model = 'exponential'\nuptime = '30s'\ndowntime = '10s'": 0.25,
		"model = 'weibull'\npreset = 'kad'\ncompress = 3600":      kadDown / (kadUp + kadDown),
	} {
		p := must(t, four+model, scenario.Setting{Key: "duration", Value: "12h"}, scenario.Setting{Key: "rate", Value: "0.01"})
		var away float64
		for i, change := range p.Changes[1:] {
			away += (change.At - p.Changes[i].At).Hours() * float64(len(p.Changes[i].State.With(scenario.Kill)))
		}
		if got := away / (4 * 12); math.Abs(got-want) > 0.02 {
			t.Errorf("%q: away for %.3f of the time, want %.3f", model, got, want)
		}
	}
}

// The values are those of gonum 0.17's distuv.Weibull, with which the published
// seeds were first run.
func TestWeibullQuantile(t *testing.T) {
	for _, c := range []struct {
		shape   float64
		seconds int
		p, want float64
	}{
		{1, 30, 0, 0},
		{1, 30, 0.5, 20.79441541679836},
		{0.61511, 10172, 0.001, 0.1350775206332206},
		{0.61511, 10172, 0.5, 5605.730924512854},
		{0.47648, 24820, 0.999, 1.433304103062785e+06},
		{100, 2, 0.25, 1.9752365973859265},
		{0.1, 2, 0.9, 8378.89759605905},
	} {
		// The last bit of Log and Pow differs between processors.
		if got := weibullQuantile(scenario.Sessions{Shape: c.shape, Scale: time.Duration(c.seconds) * time.Second}, c.p); math.Abs(got-c.want) > 1e-14*c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestEachFaultBlocksItsLinks(t *testing.T) {
	for want, state := range map[string]State{ // row: from, column: to
		"... ... ...": {{Fault: scenario.Pause}, {Fault: scenario.Kill}, {}},
		".xx x.. x..": {{Fault: scenario.Disconnect}, {}, {}},
		".x. x.x .x.": {{}, {Fault: scenario.Blackhole}, {}},
		"..x ..x ...": {{}, {}, {Fault: scenario.InputBlackhole}},
		"..x ..x xx.": {{scenario.Partition, 1}, {scenario.Partition, 1}, {}},
		".xx x.x xx.": {{scenario.Partition, 1}, {scenario.Partition, 3}, {}},
	} {
		links, got := state.LinkFaults(), []byte("... ... ...")
		for from := range mbrb.Member(3) {
			for to := range mbrb.Member(3) {
				if from != to && links.Blocked(from, to) {
					got[4*from+to] = 'x'
				}
			}
		}
		if string(got) != want {
			t.Errorf("%v blocks %s, want %s", state, got, want)
		}
	}
}

func TestAModelThatNeverAdvancesIsRefused(t *testing.T) {
	if _, err := plan(four + "model = 'exponential'\nuptime = '1ns'\ndowntime = '1ns'"); err == nil || !strings.Contains(err.Error(), "line 6") {
		t.Errorf("got %v", err)
	}
}

func TestReplay(t *testing.T) {
	path := filepath.Join(t.TempDir(), "hosts.avt")
	if err := os.WriteFile(path, []byte("rare 1 0 60\na 1 0 600\nb 2 0 100 200 600\nc 1 100 600\nd 1 0 500\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	text, trace := four+"model = 'trace'\n", scenario.Setting{Key: "trace", Value: path}
	p := must(t, text+"min_availability = 0.5", trace)
	if got, want := transcript(p), "0s ..k., 1s .k.., 2s ...., 5s ...k"; got != want || p.Compress != 100 || strings.Join(p.Hosts, "") != "abcd" {
		t.Errorf("got %s at a factor of %v from %v, want %s", got, p.Compress, p.Hosts, want)
	}
	if got, want := transcript(must(t, text+"min_availability = 0.5\nstart = '150s'\ncompress = 50", trace)), "0s .k.., 1s ...."; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	for setting, want := range map[string]string{
		"min_availability = 0.9": "line 7: 1 of the trace's 5 hosts",
		"compress = 101":         "line 7: at a factor of 101 the trace ends before the run does",
		"start = '1h'":           "line 7: churn.start is 1h0m0s, past the trace's end",
	} {
		if _, err := plan(text+setting, trace); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestTheSeedDrawsTheHosts(t *testing.T) {
	path, text := filepath.Join(t.TempDir(), "hosts.avt"), ""
	for host := range 50 {
		text += fmt.Sprintln(host, "1 0 600")
	}
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	hosts := func(seed string) string {
		return fmt.Sprint(must(t, four+"model = 'trace'", scenario.Setting{Key: "trace", Value: path}, scenario.Setting{Key: "seed", Value: seed}).Hosts)
	}
	if first := hosts("1"); first != hosts("1") || first == hosts("2") {
		t.Errorf("seeds 1 and 2 drew %s and %s", first, hosts("2"))
	}
}

func TestWhatRoundingAndTheCapRemoveIsCounted(t *testing.T) {
	path := filepath.Join(t.TempDir(), "hosts.avt")
	// Away, in seconds of the run: a from 1 to 3, b from 2 to 4, c within those, and d for an instant.
	if err := os.WriteFile(path, []byte("a 2 0 100 300 600\nb 2 0 200 400 600\nc 2 0 220 280 600\nd 2 0 500 501 600\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	got := must(t, four+"model = 'trace'\nmax_away = 1", scenario.Setting{Key: "trace", Value: path}).Removal
	got.Seconds, got.KeptSeconds = math.Round(100*got.Seconds), math.Round(100*got.KeptSeconds)
	if want := (Removal{Absences: 4, Rounded: 3, Kept: 2, Seconds: 461, KeptSeconds: 300, Capped: true}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if r := must(t, four+"model = 'rotating'\nperiod = '1s'\naway = 3").Removal; r.Any() {
		t.Errorf("a rotation lost %+v", r)
	}
}

func TestSendersTakeTurnsUnlessAway(t *testing.T) {
	p := must(t, "n = 3\nduration = '9s'\nload.rate = 1\n"+event("3s", "6s", "kill", "[1]")+event("6s", "9s", "partition", "[1]"))
	var got string
	for _, m := range p.Messages {
		got += fmt.Sprint(m.Sender + 1)
	}
	if want := "123232312"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
