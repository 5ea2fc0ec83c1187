//go:build unix

package testnet

import (
	"slices"
	"strings"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func TestGossipsubNodesBearTheSameFaults(t *testing.T) {
	t.Parallel()
	r := up(t, Config{Params: four, Mode: "gossipsub", Record: true})
	r.say(0, "healthy")
	r.await("healthy", 0, 1, 2, 3)

	must(t, r.Kill(0))
	must(t, r.Start(t.Context(), 0))
	r.disturb(Faults{Disconnected: members{2}})
	r.heal()
	r.say(0, "restarted")
	r.await("restarted", 0, 1, 2, 3)

	r.disturb(Faults{Blackholed: members{3}})
	unheard := strings.Repeat("x", 5000)
	r.say(0, unheard)
	r.await(unheard, 0, 1, 2)
	testenv.Wait(t, "the message to reach the blackhole", func() bool {
		return slices.ContainsFunc(r.read(), func(e checker.Event) bool {
			return e.Kind == checker.Send && e.Bytes > len(unheard) && e.Peers[0] == 3
		})
	})
	r.say(3, "own")
	r.await("own", 3)
	r.wantDeliverers(unheard, 0, 1, 2)
	if report := r.judge(); report.Broadcasts != 4 || report.Breaches[checker.NoDoubleSigning] > 0 {
		t.Errorf("a seq was reused: %d broadcasts, %v", report.Broadcasts, report.Breaches)
	}
}

func TestGossipsubNodesDisagreeUnderEquivocation(t *testing.T) {
	t.Parallel()
	r := up(t, Config{Params: four, Mode: "gossipsub", Record: true, Byzantine: map[mbrb.Member]string{3: "equivocate"}})
	// One version can outrun the other, so it may take a few lies.
	testenv.Wait(t, "two members to deliver different values", func() bool {
		r.say(3, "lie")
		return r.judge().Breaches[checker.NoDuplicity] > 0
	})
}
