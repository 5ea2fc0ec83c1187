package roster_test

import (
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/fakesig"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func TestAKeyLeftAtItsLatestRemoval(t *testing.T) {
	r := fakesig.Swarm{ID: 7}.Roster(mbrb.Params{N: 1})
	// Each roster has one member. The founder is out at epoch 1, back at 2, and out from 3 on.
	for _, step := range []struct {
		only   mbrb.Member
		leftAt uint64
	}{{1, 1}, {0, 0}, {1, 3}, {2, 3}} {
		var err error
		if r, err = r.Propose(fakesig.Content(0, 0, fakesig.Founder(step.only))); err != nil {
			t.Fatal(err)
		}
		if epoch, left := r.LeftAt(fakesig.Founder(0).ID()); epoch != step.leftAt || left != (step.leftAt > 0) {
			t.Errorf("at epoch %d the founder has left: %t, at epoch %d", r.Epoch, left, epoch)
		}
		if _, left := r.LeftAt(fakesig.Founder(3).ID()); left {
			t.Errorf("at epoch %d a stranger has left", r.Epoch)
		}
	}
}
