package scenario

import (
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const swarm = "n = 8\nt = 1\nd = 2\n"

func TestBuiltinsSurviveBeingWrittenOut(t *testing.T) {
	if files, _ := builtin.ReadDir("builtin"); len(files) != len(Builtins) {
		t.Errorf("%d files for %d names", len(files), len(Builtins))
	}
	for _, name := range Builtins {
		file, err := Builtin(name)
		if err != nil {
			t.Fatal(err)
		}
		var settings []Setting
		if name == "trace" {
			settings = []Setting{{"trace", `it's "a" trace.avt`}}
		}
		first, err := file.Scenario(settings...)
		if err != nil {
			t.Fatal(err)
		}
		text, err := first.Marshal()
		if err != nil {
			t.Fatal(err)
		}
		second, err := File{"copy.toml", text}.Scenario()
		if err != nil {
			t.Fatalf("%v in\n%s", err, text)
		}
		first.source, second.source = source{}, source{}
		if first.Name != name || !reflect.DeepEqual(first, second) {
			t.Errorf("%s: wrote %+v, read %+v", name, first, second)
		}
	}
}

func TestMistakesAreNamedWithTheirLine(t *testing.T) {
	churn := swarm + "[churn]\nfault = 'kill'\n"
	change := swarm + "[[change]]\nat = '1s'\n"
	for text, want := range map[string]string{
		change:                                               "line 4: the change at 1s changes nothing",
		change + "t = 1":                                     "line 4: the change at 1s changes nothing",
		change + "add = [8]":                                 "line 6: the change at 1s adds node 8, which is a member then",
		change + "add = [0]":                                 "line 6: change.0.add names member 0",
		change + "add = [9, 9]":                              "line 6: change.0.add names member 9 twice",
		change + "add = [10]":                                "line 6: a change adds node 10, and none adds node 9",
		change + "add = [9999999999]":                        "line 6: a change adds node 9999999999, and a scenario can have at most 256",
		change + "add = 9":                                   "line 6: expected a list",
		change + "remove = [9]":                              "line 6: change.0.remove names member 9",
		change + "add = [9]\nremove = [9]":                   "line 7: the change at 1s removes node 9, which is not a member then",
		change + "remove = [1]":                              "line 4: the change at 1s leads to impossible parameters: n=7, t=1, d=2 breaks n > 3t + 2d",
		change + "d = -1":                                    "line 4: the change at 1s leads to impossible parameters",
		change + "d = 1\n[[change]]\nat = '0s'\nd = 0":       "line 8: a change at 0s follows one at 1s",
		change + "add = [9]\n[byzantine]\nmembers = [9]":     "line 6: the change at 1s adds node 9, a silent liar",
		change + "d = 1\n[adversary]\ndrop_fast_path = true": "line 8: adversary.drop_fast_path leaves only",
		"modes = ['full', 'paper']\n" + change + "d = 1":     "line 1: paper mode cannot change its members",
		"modes = ['bracha']\n" + change + "d = 1":            "line 1: bracha mode cannot change its members",
		"modes = ['gossipsub']\n" + change + "d = 1":         "line 1: gossipsub mode cannot change its members",
		swarm + "[[change]]\nd = 1":                          "line 4: a change needs a time",
		swarm + "[[change]]\nat = '10s'\nd = 1":              "line 5: a change at 10s is past the duration",
		swarm + "[byzantine]\nstrategy = 'linger'":           "line 5: the strategy linger attacks a change of members",
		"n = 1\n[[change]]\nat = '1s'\nremove = [1]":         "line 4: the change at 1s leaves no member",

		"":                                 "n, the number of members, is missing",
		"version = 2\nnovelty = 1":         "has version 2, and this program reads version 1",
		"t = 1\nd = 2\nn = 7":              "line 3: impossible parameters: n=7, t=1, d=2 breaks n > 3t + 2d",
		"n = 8\nd = -1":                    "line 2: impossible parameters",
		swarm + "durration = '1s'":         `line 4: unknown key "durration"`,
		swarm + "duration = 10":            `line 4: "10" is not a duration`,
		swarm + "duration = 'soon'":        `line 4: "soon" is not a duration`,
		swarm + "duration = '1d2h'":        "line 4: duration is 26h",
		swarm + "duration = '25h'":         "line 4: duration is 25h",
		swarm + "modes = ['fast']":         `line 4: modes cannot be "fast"; choose from paper, full, gossipsub`,
		swarm + "modes = []":               "line 4: modes is empty",
		swarm + "modes = ['full', 'full']": "line 4: modes has full twice",
		swarm + "[load]\nrate = nan":       "line 5: load.rate is NaN",
		swarm + "[load]\nrate = inf":       "line 5: load.rate +Inf for 10s is more than 1000000 messages",
		swarm + "[load]\nsize = 16777217":  "line 5: load.size is 16777217",
		swarm + "[load]\nsenders = [0]":    "line 5: load.senders names member 0",
		swarm + "[load]\nsenders = 2":      "line 5: expected a list",

		swarm + "[network]\nuplink = '20mbps'":      `line 5: network.uplink: "20mbps" is not a rate`,
		swarm + "[network]\nuplink = 20":            `line 5: network.uplink: "20" is not a rate`,
		swarm + "[network]\nloss = 5":               `line 5: network.loss cannot be "5"`,
		swarm + "[network]\ndelay = '2s'":           "line 5: network.delay is 2s",
		swarm + "[network]\ntransport = 'udp'":      `line 5: network.transport cannot be "udp"`,
		swarm + "[network]\nmatrix = 'nowhere.csv'": "line 5: network.matrix: nowhere.csv",
		swarm + "[gossipsub]\nd = 4\nd_low = 5":     "line 5: gossipsub's d_low, d and d_high are 5, 4 and 12",
		swarm + "[gossipsub]\nd_lazy = 0":           "line 5: gossipsub.d_lazy is 0",
		swarm + "modes = ['small-quorum']":          "line 4: the mode small-quorum is only for",
		swarm + "execution = 'impossibility'":       "line 1: the proof's execution needs n = 3t + 2d",

		swarm + "[byzantine]\nstrategy = 'sly'":                                    `line 5: byzantine.strategy cannot be "sly"`,
		swarm + "[byzantine]":                                                      "line 4: byzantine.strategy is missing",
		swarm + "[byzantine]\ncount = 8":                                           "line 5: byzantine.count is 8, and at most 7",
		swarm + "[byzantine]\ncount = 'many'":                                      `line 5: byzantine.count cannot be "many"`,
		swarm + "[adversary]\ncopies = 1":                                          "line 4: adversary.strategy is missing",
		churn:                                                                      "line 4: churn.model is missing",
		churn + "model = 'rotating'":                                               "line 4: the rotating model needs churn.period",
		churn + "model = 'fixed'\nperiod = '1s'":                                   "line 7: the fixed model has no use for churn.period",
		churn + "model = 'fixed'\naway = 9":                                        "line 7: churn.away is 9, and at most 8",
		churn + "model = 'fixed'\naway = -1":                                       `line 7: churn.away cannot be "-1"`,
		churn + "model = 'fixed'\nmembers = [2, 2]":                                "line 7: churn.members names member 2 twice",
		churn + "model = 'outage'\nstart = '1m'":                                   "line 7: an outage at 1m0s is past the duration",
		churn + "model = 'weibull'\npreset = 'kad'\nuptime = '1h'":                 "line 8: give churn.preset or churn.uptime, not both",
		churn + "model = 'trace'":                                                  "line 6: the trace model needs a file; pass --trace",
		swarm + "[[event]]\nfault = 'kill'\nmembers = [1]\n[[event]]\nat = '1m'":   "line 8: an event at 1m0s is past",
		swarm + "[[event]]\nat = '2s'\nuntil = '1s'\nfault = 'kill'\nmembers = []": "line 6: until must be",
	} {
		if _, err := (File{"s.toml", []byte(text)}).Scenario(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q:\n got %v\nwant %s", text, err, want)
		}
	}
}

func TestOpenDecodesAndBounds(t *testing.T) {
	path := filepath.Join(t.TempDir(), "mine.toml")
	open := func(text string) (File, error) {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return Open(path)
	}
	file, err := open("\ufeffN = 4\r\n[Churn]\r\nModel = 'trace'\r\nFAULT = 'kill'\r\ntrace = 'hosts.csv'\r\n")
	if err != nil {
		t.Fatal(err)
	}
	if s, err := file.Scenario(); err != nil || s.Name != "mine" || s.N != 4 || s.Churn.Trace != filepath.Join(filepath.Dir(path), "hosts.csv") {
		t.Errorf("got %+v, %v", s, err)
	}
	if _, err := open(strings.Repeat("#", MaxSize+1)); err == nil || !strings.Contains(err.Error(), "1 MiB") {
		t.Errorf("an oversized file gave %v", err)
	}
}

func TestSettingsOverrideAndFormulasFollow(t *testing.T) {
	file, _ := Builtin("past-the-bound")
	s, err := file.Scenario(Setting{"n", "16"}, Setting{"t", "2"}, Setting{"d", "4"}, Setting{"mode", "full,paper"},
		Setting{"rate", "2.5"}, Setting{"duration", "1m"}, Setting{"load.senders", "[1, 3]"}, Setting{"drain", "true"})
	if err != nil {
		t.Fatal(err)
	}
	if s.Away() != 5 || !slices.Equal(s.Liars(), []mbrb.Member{14, 15}) || !slices.Equal(s.Modes, []modes.Mode{modes.Full, modes.Paper}) ||
		s.Load.Rate != 2.5 || s.Duration.Duration != time.Minute || !slices.Equal(s.Senders(), []mbrb.Member{0, 2}) || !s.Churn.Drain {
		t.Errorf("got %+v", s)
	}
	for setting, want := range map[Setting]string{
		{"d", "3"}:          "d=3: impossible parameters",
		{"d", "two"}:        "d=two: expected a whole number",
		{"d", "1\nn = 9"}:   "expected a whole number",
		{"colour", "red"}:   `no key "colour"`,
		{"strategy", "sly"}: "could be adversary.strategy or byzantine.strategy",
	} {
		if _, err := file.Scenario(setting); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v: got %v, want %s", setting, err, want)
		}
	}
}

func withMatrix(t *testing.T, text string) (*Scenario, error) {
	path := filepath.Join(t.TempDir(), "rtt.csv")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return File{filepath.Join(filepath.Dir(path), "s.toml"), []byte(swarm + "[network]\nmatrix = 'rtt.csv'\ndelay = '1ms'")}.Scenario()
}

func TestEverySpellingOfAMatrixGivesTheSameDelays(t *testing.T) {
	for _, text := range []string{
		"0,80.5\n100,0", "\ufeff0;80,5\r\n100;0\r\n", ",80.5\n100,\n", "0 80.5\n100 -\n", "# ms\neu,us\n0,80.5ms\n100,0\n", "eu,0,80.5\nus,100,0\n",
		",eu,us\neu,0,80.5\nus,100,0\n", "eu\tus\neu\t0\t80.5\nus\t100\t0\n", ",1,2\n1,0,80.5\n2,100,0\n", "site,eu,us,,\neu,0,80.5,,\nus,100,0,,\n,,,,\n",
	} {
		s, err := withMatrix(t, text)
		if err != nil {
			t.Errorf("%q: %v", text, err)
			continue
		}
		written, _ := s.Marshal()
		again, err := File{"elsewhere/s.toml", written}.Scenario()
		if links := s.Links(); err != nil || !reflect.DeepEqual(links, again.Links()) ||
			links.Path(0, 1).Delay != 41250*time.Microsecond || links.Path(3, 4).Delay != 51*time.Millisecond || links.Path(0, 2).Delay != time.Millisecond {
			t.Errorf("%q: got %+v, %v", text, links, err)
		}
	}
}

func TestABadMatrixIsNamedWithItsLine(t *testing.T) {
	for text, want := range map[string]string{
		"":                           "rtt.csv: the matrix is empty",
		"\"\",\"\"\n":                "rtt.csv: the matrix is empty",
		"0,80\n80\n":                 "rtt.csv: line 2: 1 round trips in a table of 2 rows",
		"0,80,9\n80,0,9\n":           "line 1: 3 round trips",
		"0,80\n\nfar,0\n":            `line 3: "far" in column 1 is not a round trip`,
		"0,-80\n80,0\n":              `line 1: "-80" in column 2`,
		"0,NaN\n80,0\n":              `line 1: "NaN" in column 2`,
		"0,\n80,0\n":                 `line 1: "" in column 2`,
		"0;1,200\n80;0\n":            `line 1: "1,200" in column 2`,
		"0;80\n1.200;0\n":            `line 2: the point in "1.200" may mark thousands`,
		",eu,us\nus,0,80\neu,80,0\n": `line 2: row 1 is "us"`,
	} {
		if _, err := withMatrix(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestFittedKeepsTheFaultsAndLowersThePromise(t *testing.T) {
	file, _ := Builtin("at-the-bound")
	s, err := file.Fitted(Setting{"t", "3"}, Setting{"d", "2"})
	if err != nil {
		t.Fatal(err)
	}
	if s.Params() != (mbrb.Params{N: 8, T: 2, D: 0}) || len(s.Liars()) != 3 || s.Away() != 2 {
		t.Errorf("got %+v with %d liars and %d away", s.Params(), len(s.Liars()), s.Away())
	}
}
