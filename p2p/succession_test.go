package p2p

import (
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/decision"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/succession"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/fakesig"
	"github.com/mbrb-p2p/go-mbrb/internal/signing"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestOnlyAMemberCanSayThatItHasCaughtUpWithAFormerOne(t *testing.T) {
	// Each of three keys is in turn the only member.
	var now stint
	var last signing.Key
	for range 3 {
		private, err := identity.GenerateKey(identity.Ed25519)
		must(t, err)
		key, err := signing.NewKey(private)
		must(t, err)
		alone, err := identity.NewSwarm("heirs", 0, 0, []identity.Member{{ID: peer.ID(key.ID())}})
		must(t, err)
		if r, content := now.roster, contentOf(alone); r == nil {
			now.swarm = alone
			now.roster, err = rosterOf(alone)
		} else {
			commit := decision.Statement{Kind: decision.Commit, Ballot: decision.Ballot{Round: 1, Proposal: decision.Proposal(content.IDAfter(r.ID))}}
			now.roster, err = r.Next(roster.Change{Content: content, Round: 1, Commits: []mbrb.Signature{{Bytes: last.SignMessage(r.BallotMessage(commit))}}})
		}
		must(t, err)
		now.swarm, err = swarmOf(now.roster, now.swarm)
		must(t, err)
		last = key
	}
	// At epoch 1 the last key was an observer, which needs nothing of anybody.
	for epoch, want := range map[uint64]bool{1: false, 2: true} {
		s := served{by: map[peer.ID]uint64{peer.ID(last.ID()): epoch}}
		if got := s.quorum(&now); got != want {
			t.Errorf("its word at epoch %d counts: %v", epoch, got)
		}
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
