package control

import (
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/decision"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func TestAHomeGoesOnFromItsPinnedRosterAndRefusesAFork(t *testing.T) {
	key := must(identity.GenerateKey(identity.Ed25519))
	id := must(peer.IDFromPrivateKey(key))
	// Each change only renames the one member, whose key can so sign any number of chains.
	renamed := func(before *identity.Swarm, name string) *identity.Swarm {
		old := roster.Roster{ID: roster.ID(before.RosterID())}
		content := roster.Content{Members: []roster.Member{{ID: string(id), Name: name}}}
		commit := decision.Statement{Kind: decision.Commit, Ballot: decision.Ballot{Round: 1, Proposal: decision.Proposal(content.IDAfter(old.ID))}}
		return must(before.Next(identity.Change{
			Members: []identity.Member{{ID: id, Name: name}}, Round: 1, Commits: []mbrb.Signature{{Bytes: must(key.Sign(old.BallotMessage(commit)))}},
		}))
	}
	first := must(identity.NewSwarm("test", 0, 0, []identity.Member{{ID: id, Name: "first"}}))
	pinned := renamed(renamed(first, "second"), "third")
	later := renamed(pinned, "fourth")
	for given, want := range map[*identity.Swarm]*identity.Swarm{first: pinned, pinned.Previous(): pinned, pinned: pinned, later: later} {
		if got, err := withPinned(given, pinned); err != nil || got.RosterID() != want.RosterID() {
			t.Errorf("given roster %d, it does not run roster %d: %v", given.Epoch(), want.Epoch(), err)
		}
	}
	// The fork is shorter than the pinned chain, then as long, then longer.
	for fork := renamed(first, "forged"); fork.Epoch() <= 3; fork = renamed(fork, "forged") {
		if _, err := withPinned(fork, pinned); err == nil || !strings.Contains(err.Error(), "forged") {
			t.Errorf("a fork that ends at roster %d: %v", fork.Epoch(), err)
		}
	}
}
