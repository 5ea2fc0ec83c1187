package recorder

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/fakesig"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

type linksUp struct{}

func (linksUp) State(engine.Handle) engine.LinkState { return engine.LinkState{Up: true} }

func start(t *testing.T, n int, disk *store.Memory, c Config) replica.Machine {
	t.Helper()
	stored, err := disk.Open()
	if err != nil {
		t.Fatal(err)
	}
	keys := fakesig.Swarm{N: n}
	made := replica.Config{Roster: keys.Roster(mbrb.Params{N: n}), Signer: keys.Signer(0), Store: stored, Peers: engine.NewDirectory(n, 0), Links: linksUp{}}
	inner, err := replica.New(made)
	if err != nil {
		t.Fatal(err)
	}
	machine := Wrap(inner, made, c)
	for second := range time.Duration(30) { // past the wait after a start
		machine.Tick(made.Now.Add(second * time.Second))
	}
	return machine
}

// The node syncs a batch of three, and is killed while it writes the events.
func TestARestartRecordsWhatWasSyncedAndNotWritten(t *testing.T) {
	for _, test := range []struct {
		n       int
		lastPos uint64
		want    []string
	}{
		{1, 1, []string{"restart 0/0", "broadcast 1/0", "broadcast 1/1", "broadcast 1/2", "deliver 1/1", "deliver 1/2"}},
		{1, 3, []string{"restart 0/0"}},
		{2, 0, []string{"restart 0/0", "broadcast 1/0", "broadcast 1/1", "broadcast 1/2"}},
	} {
		disk, killed := store.NewMemory(), errors.New("killed")
		machine := start(t, test.n, disk, Config{Write: func(...checker.Event) error { return killed }})
		machine.Submit([][]byte{{1}, {2}, {3}})
		if out, err := machine.Flush(); !errors.Is(err, killed) || len(out.Sends) > 0 {
			t.Fatalf("%d frames left unrecorded; %v", len(out.Sends), err)
		}

		var got []string
		machine = start(t, test.n, disk, Config{Restarted: true, LastPos: test.lastPos, Write: func(events ...checker.Event) error {
			for _, e := range events {
				if e.Kind != checker.Send && e.Kind != checker.Sign {
					got = append(got, fmt.Sprintf("%s %d/%d", e.Kind, e.Seq, e.Index))
				}
			}
			return nil
		}})
		if _, err := machine.Flush(); err != nil || !slices.Equal(got, test.want) {
			t.Errorf("n=%d: got %q, %v; want %q", test.n, got, err, test.want)
		}
	}
}
