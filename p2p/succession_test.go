package p2p

import (
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/succession"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/fakesig"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestTheLastRostersMembersStayInTheMeshUntilThisNodeVotes(t *testing.T) {
	key, err := identity.GenerateKey(identity.Ed25519)
	must(t, err)
	own, _ := peer.IDFromPrivateKey(key)
	swarm, err := identity.NewSwarm("heirs", 0, 0, []identity.Member{{ID: own}})
	must(t, err)
	r, err := fakesig.Swarm{ID: 7}.Roster(mbrb.Params{N: 1}).Propose(fakesig.Content(0, 0, fakesig.Founder(1)))
	must(t, err)
	// Its own seal is in, and it may be the only one who has an earlier roster's.
	n, former := &Node{config: Config{Mode: ModeFull}}, peer.ID(fakesig.Founder(0).ID())
	for _, voting := range []bool{false, true} {
		table := n.standings(&stint{swarm: swarm, roster: r, seat: 1}, &news{View: &succession.View{Roster: r, Voting: voting}})
		if table.Mesh[former] == voting {
			t.Errorf("with voting %t, the mesh is %v", voting, table.Mesh)
		}
	}
}
