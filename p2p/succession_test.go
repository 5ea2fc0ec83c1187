package p2p

import (
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/succession"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/fakesig"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func TestOnlyAMemberCanSayThatItHasCaughtUpWithAFormerOne(t *testing.T) {
	r, late := fakesig.Swarm{ID: 7}.Roster(mbrb.Params{N: 1}), fakesig.Founder(2)
	for _, content := range []roster.Content{fakesig.Content(0, 0, fakesig.Founder(1)), fakesig.Content(0, 0, late)} {
		var err error
		if r, err = r.Propose(content); err != nil {
			t.Fatal(err)
		}
	}
	// At epoch 1 that key was an observer, which needs nothing of anybody.
	for epoch, want := range map[uint64]bool{1: false, 2: true} {
		s := served{by: map[peer.ID]uint64{peer.ID(late.ID()): epoch}}
		if got := s.quorum(&stint{roster: r}); got != want {
			t.Errorf("its word at epoch %d counts: %v", epoch, got)
		}
	}
}

func TestTheLastRostersMembersStayInTheMeshUntilThisNodeVotes(t *testing.T) {
	key, err := identity.GenerateKey(identity.Ed25519)
	if err != nil {
		t.Fatal(err)
	}
	own, _ := peer.IDFromPrivateKey(key)
	swarm, err := identity.NewSwarm("heirs", 0, 0, []identity.Member{{ID: own}})
	if err != nil {
		t.Fatal(err)
	}
	r, err := fakesig.Swarm{ID: 7}.Roster(mbrb.Params{N: 1}).Propose(fakesig.Content(0, 0, fakesig.Founder(1)))
	if err != nil {
		t.Fatal(err)
	}
	// Its own seal is in, and it may be the only one who has an earlier roster's.
	n, former := &Node{config: Config{Mode: ModeFull}}, peer.ID(fakesig.Founder(0).ID())
	for _, voting := range []bool{false, true} {
		table := n.standings(&stint{swarm: swarm, roster: r, seat: 1}, &news{View: &succession.View{Roster: r, Voting: voting}})
		if table.Mesh[former] == voting {
			t.Errorf("with voting %t, the mesh is %v", voting, table.Mesh)
		}
	}
}
