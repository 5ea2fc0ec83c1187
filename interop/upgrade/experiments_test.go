package upgrade_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
)

type testnetStatus struct {
	Swarm string
	Nodes []struct {
		ID, State string
		PID       int
		Faults    []string
	}
}

func TestAReleasedTestnetIsTakenOver(t *testing.T) {
	released, current := binaries(t)
	dir := filepath.Join(t.TempDir(), "net")
	testnet := func(b binary, args ...string) string {
		t.Helper()
		return b.run(append([]string{"testnet", "--dir", dir}, args...)...)
	}
	testnet(released, "up", "-n", "4")
	// The nodes outlive the commands that start them.
	t.Cleanup(func() {
		if _, err := os.Stat(dir); err == nil {
			output(t, exec.Command(released.path, "testnet", "--dir", dir, "down"))
		}
	})
	testnet(released, "kill", "2")
	testnet(released, "blackhole", "3")

	want := parse[testnetStatus](t, testnet(released, "status", "--json"))
	if got := parse[testnetStatus](t, testnet(current, "status", "--json")); !reflect.DeepEqual(got, want) {
		t.Errorf("the testnet is %+v, and the release sees %+v", got, want)
	}
	// With node 3 still cut off, the quorum needs the node that the current binary runs.
	testnet(current, "start", "2")
	testnet(current, "exec", "2", "--", "broadcast", "--timeout", testenv.Patience.String(), "mixed")
	testnet(current, "heal")
	if got := testnet(current, "exec", "3", "--", "listen", "--from", "1", "--count", "1", "--raw", "--timeout", testenv.Patience.String()); got != "mixed" {
		t.Errorf("node 3 delivered %q", got)
	}
	testnet(current, "down")
	if _, err := os.Stat(dir); err == nil {
		t.Error("the testnet's folder is still there")
	}
}

// setting is what a scenario decides about a run, however the protocol fares in it.
type setting struct {
	Mode                   string
	N, T, D, C, Broadcasts int
}

// judgement is what "churn check" makes of a recording.
type judgement struct {
	setting
	Deliveries, Outside, Lost, Disagreements int
	MinDeliverers                            int `json:"min_deliverers"`
	ObservedD                                int `json:"observed_d"`
	Verdict                                  string
}

func runsOf[T any](b binary, args ...string) []T {
	b.t.Helper()
	runs := parse[struct{ Runs []T }](b.t, b.run(slices.Concat([]string{"churn"}, args, []string{"--json"})...)).Runs
	if len(runs) == 0 {
		b.t.Fatalf("the %s binary reports no runs for %v", b.name, args)
	}
	return runs
}

func checkJudgedAlike(released, current binary, dir string) {
	released.t.Helper()
	got, want := runsOf[judgement](current, "check", dir), runsOf[judgement](released, "check", dir)
	for i := range want {
		if want[i].Mode == "full" {
			want[i].ObservedD = 0 // the release's figure was wrong: full mode does not send each copy just once
		}
	}
	if !slices.Equal(got, want) {
		released.t.Errorf("%s is judged %+v, and by the release %+v", filepath.Base(dir), got, want)
	}
}

func TestReleasedScenariosAndTheirRecordingsOpen(t *testing.T) {
	released, current := binaries(t)
	trace := save(t, "trace.csv", "a,0,60\na,70,100\nb,0,30\nb,40,100\nc,0,100\nd,0,100\ne,0,100\nf,0,100\ng,0,100\nh,0,100\n")
	builtins := parse[[]struct{ Name, TOML string }](t, released.run("churn", "list", "--json"))
	if len(builtins) == 0 {
		t.Fatal("the release lists no scenarios")
	}
	for _, builtin := range builtins {
		simulate := func(b binary, scenario string) (dir string, runs []setting) {
			t.Helper()
			dir = filepath.Join(t.TempDir(), builtin.Name)
			args := []string{"run", scenario, "--backend", "sim", "--out", dir}
			if builtin.Name == "trace" {
				args = append(args, "--trace", trace)
			}
			return dir, runsOf[setting](b, args...)
		}
		shown := save(t, "shown.toml", builtin.TOML)
		dir, want := simulate(released, shown)
		checkJudgedAlike(released, current, dir)
		for _, scenario := range []string{shown, filepath.Join(dir, "scenario.toml")} {
			if _, got := simulate(current, scenario); !slices.Equal(got, want) {
				t.Errorf("%s of %s runs as %+v, and in the release as %+v", filepath.Base(scenario), builtin.Name, got, want)
			}
		}
	}
}

// Real processes record what the simulator does not: gossipsub, and kills. The release made this
// recording once, since its gossipsub nodes now and then fail to meet.
func TestAReleasedRecordingOfProcessesOpens(t *testing.T) {
	released, current := binaries(t)
	checkJudgedAlike(released, current, filepath.Join("testdata", "kill"))
}
