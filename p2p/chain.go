package p2p

import (
	"bytes"
	"errors"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/signing"
)

// This file turns a chain as package identity shows it into the engine's, and back.

func contentOf(swarm *identity.Swarm) roster.Content {
	content := roster.Content{T: swarm.Params().T, D: swarm.Params().D}
	for _, member := range swarm.Members() {
		content.Members = append(content.Members, signing.Member(member.ID, member.Name, member.Key))
	}
	return content
}

func membersOf(content roster.Content) (members []identity.Member, err error) {
	for _, m := range content.Members {
		key, err := signing.PublicKey(m)
		if err != nil {
			return nil, err
		}
		members = append(members, identity.Member{ID: peer.ID(m.ID), Name: m.Name, Key: key})
	}
	return members, nil
}

// scheme takes only a roster that a swarm file could list as it is, so whatever the engine
// decides has an [identity.Swarm].
type scheme struct{}

func (scheme) Keys(id roster.ID, content roster.Content) (roster.Keys, error) {
	members, err := membersOf(content)
	if err != nil {
		return nil, err
	}
	listed, err := identity.NewSwarm("any", content.T, content.D, members)
	if err != nil {
		return nil, err
	}
	same := func(a, b roster.Member) bool { return a.ID == b.ID && a.Name == b.Name && bytes.Equal(a.Key, b.Key) }
	if !slices.EqualFunc(contentOf(listed).Members, content.Members, same) {
		return nil, errors.New("a name or a key is not in its normal form")
	}
	return signing.Scheme{}.Keys(id, content)
}

func rosterOf(swarm *identity.Swarm) (*roster.Roster, error) {
	if swarm.Epoch() == 0 {
		return roster.First(roster.ID(swarm.ID()), contentOf(swarm), scheme{})
	}
	before, err := rosterOf(swarm.Previous())
	if err != nil {
		return nil, err
	}
	change := swarm.Change()
	return before.Next(roster.Change{Content: contentOf(swarm), Round: change.Round, Commits: change.Commits})
}

// swarmOf extends a swarm, whose roster is in r's chain, up to r.
func swarmOf(r *roster.Roster, swarm *identity.Swarm) (*identity.Swarm, error) {
	for _, next := range r.Chain()[swarm.Epoch()+1:] {
		members, err := membersOf(next.Content)
		if err != nil {
			return nil, err
		}
		swarm, err = swarm.Next(identity.Change{T: next.Params.T, D: next.Params.D, Members: members, Round: next.Round, Commits: next.Commits})
		if err != nil {
			return nil, err
		}
	}
	return swarm, nil
}
