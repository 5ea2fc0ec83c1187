package rosters

import (
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/fakesig"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func TestAKeyHasLeftOnlyPastTheLastRosterThatHadIt(t *testing.T) {
	// The founder is out at epoch 1, back at 2, and out from 3 on.
	r := fakesig.Swarm{ID: 7}.Roster(mbrb.Params{N: 1})
	for _, only := range []mbrb.Member{1, 0, 1, 2} {
		var err error
		if r, err = r.Propose(fakesig.Content(0, 0, fakesig.Founder(only))); err != nil {
			t.Fatal(err)
		}
	}
	for epoch, want := range []bool{false, false, false, true, true, true} {
		if got := hasLeftBy(r, uint64(epoch), peer.ID(fakesig.Founder(0).ID())); got != want {
			t.Errorf("at epoch %d it has left for good: %t", epoch, got)
		}
	}
}
