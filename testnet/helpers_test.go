//go:build unix

package testnet

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/homedir"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/recorder/journal"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/state"
)

type members = []mbrb.Member

var four = mbrb.Params{N: 4, T: 1}

// trial is a testnet of a test, with the events that its nodes have recorded.
type trial struct {
	*Net
	t       testing.TB
	config  Config
	journal *journal.Reader
	events  []checker.Event
}

// up starts a testnet that ends with the test, which fails if a node crashed.
func up(t testing.TB, config Config) *trial {
	t.Helper()
	config.Binary = testenv.Binary(t)
	if config.Dir == "" {
		config.Dir = filepath.Join(t.TempDir(), "a testnet")
	}
	net, err := Up(t.Context(), config)
	must(t, err)
	var homes []string
	for _, node := range net.Nodes() {
		homes = append(homes, node.Home)
	}
	t.Cleanup(func() {
		nodes := net.Nodes()
		for _, node := range nodes {
			if node.Crashes > 0 {
				t.Errorf("%s crashed", node.Name)
			}
			if log, _ := os.ReadFile(node.Log); t.Failed() {
				t.Logf("%s is %s:\n%s", node.Name, node.State, log[max(0, len(log)-3000):])
			}
		}
		if nodes != nil {
			must(t, net.Down())
		}
	})
	return &trial{Net: net, t: t, config: config, journal: journal.NewReader(homes)}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (r *trial) read() []checker.Event {
	r.t.Helper()
	events, err := r.journal.Read()
	must(r.t, err)
	r.events = append(r.events, events...)
	return r.events
}

func (r *trial) say(m mbrb.Member, message string) {
	r.t.Helper()
	must(r.t, r.Broadcast(r.t.Context(), m, []byte(message)))
}

func (r *trial) disturb(faults Faults) {
	r.t.Helper()
	must(r.t, r.SetFaults(r.t.Context(), faults))
}

func (r *trial) heal() {
	r.t.Helper()
	r.disturb(Faults{})
	must(r.t, r.WaitConnected(r.t.Context()))
}

// deliverers lists who has delivered a message so far.
func (r *trial) deliverers(message string) (found members) {
	for _, e := range r.read() {
		if e.Kind == checker.Deliver && e.Digest == checker.DigestOf([]byte(message)) {
			found = append(found, e.Member)
		}
	}
	slices.Sort(found)
	return found
}

func (r *trial) await(message string, by ...mbrb.Member) {
	r.t.Helper()
	testenv.Wait(r.t, fmt.Sprintf("%v to deliver %q", by, message), func() bool {
		found := r.deliverers(message)
		return !slices.ContainsFunc(by, func(m mbrb.Member) bool { return !slices.Contains(found, m) })
	})
}

func (r *trial) wantDeliverers(message string, want ...mbrb.Member) {
	r.t.Helper()
	if got := r.deliverers(message); !slices.Equal(got, want) {
		r.t.Fatalf("%v delivered %q, want %v", got, message, want)
	}
}

// drain waits until every BUNDLE that was sent has arrived or been dropped, and each member that
// got one has sent its own for that slot. Nothing is on its way while a member checks signatures.
func (r *trial) drain() {
	r.t.Helper()
	type turn struct {
		mbrb.Slot
		member mbrb.Member
	}
	testenv.Wait(r.t, "the BUNDLEs to drain", func() bool {
		// Journals are read one by one, so a total alone could be zero by chance.
		underway, heard := map[turn]int{}, map[turn]bool{}
		for _, e := range r.read() {
			if e.Line == 0 {
				continue
			}
			slot := mbrb.Slot{Sender: e.Sender, Seq: e.Seq}
			switch own := (turn{slot, e.Member}); e.Kind {
			case checker.Send:
				underway[own] += len(e.Peers)
			case checker.Drop:
				underway[own] -= len(e.Peers)
			case checker.Receive:
				heard[own] = true
				for _, from := range e.Peers {
					underway[turn{slot, from}]--
				}
			}
		}
		for own := range heard {
			if _, sent := underway[own]; !sent {
				return false
			}
		}
		return !slices.ContainsFunc(slices.Collect(maps.Values(underway)), func(copies int) bool { return copies != 0 })
	})
}

// judge checks the events so far as a healed and finished run.
func (r *trial) judge() checker.Report {
	r.t.Helper()
	p := r.config.Params
	judge, err := checker.New(checker.Run{
		Mode: modes.Mode(r.config.Mode), N: p.N + r.config.Spares, T: p.T, D: p.D, Changes: r.config.Spares > 0, Spares: r.config.Spares,
		Byzantine: slices.Collect(maps.Keys(r.config.Byzantine)), SenderOrder: r.config.Mode == "full",
	})
	must(r.t, err)
	for _, e := range append(slices.Clip(r.read()), checker.Event{Kind: checker.Heal}, checker.Event{Kind: checker.End}) {
		must(r.t, judge.Add(e))
	}
	return judge.Report()
}

func (r *trial) wantHeld() {
	r.t.Helper()
	if report := r.judge(); report.Verdict != checker.Held {
		r.t.Fatalf("%s: %s", report.Verdict, report.Reason)
	}
}

// awaitHeld is wantHeld once no node is behind.
func (r *trial) awaitHeld() {
	r.t.Helper()
	testenv.Wait(r.t, "a verdict with no node behind", func() bool {
		breaches := r.judge().Breaches
		return breaches[checker.FullDelivery]+breaches[checker.GlobalDelivery]+breaches[checker.NewestRoster] == 0
	})
	r.wantHeld()
}

// user is a member's ordinary client.
func (r *trial) user(m mbrb.Member) *control.Client {
	return control.NewClient(homedir.At(state.Home(r.dir, m)))
}

func (r *trial) status(m mbrb.Member) p2p.Status {
	r.t.Helper()
	status, err := r.user(m).Status(r.t.Context())
	must(r.t, err)
	return status
}
