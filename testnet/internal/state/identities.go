package state

import (
	"errors"
	"path/filepath"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

var errSwarmChanged = errors.New("the testnet's swarm file has been changed; end it with `mbrb testnet down`, and start another")

// Founders lists the members of the first roster.
func (s *State) Founders() []mbrb.Member {
	return s.Members(func(node Node) bool { return node.Spare == "" })
}

// LoadSwarms returns the swarm at its first roster, and one that never runs and lists every node,
// spares included. A node's place in the second is its number.
func (s *State) LoadSwarms(dir string) (first, everyone *identity.Swarm, err error) {
	if first, err = identity.LoadSwarm(filepath.Join(dir, SwarmFile)); err != nil {
		return nil, nil, err
	}
	all := first.Members()
	if first.Epoch() > 0 || len(all) != len(s.Founders()) {
		return nil, nil, errSwarmChanged
	}
	for _, node := range s.Nodes[len(all):] {
		spare, err := identity.ParseMember(node.Spare)
		if err != nil {
			return nil, nil, err
		}
		all = append(all, spare)
	}
	if everyone, err = identity.NewSwarm("another swarm", first.Params().T, first.Params().D, all); err != nil {
		return nil, nil, err
	}
	for m, member := range all {
		if everyone.Member(mbrb.Member(m)).ID != member.ID || len(member.Addrs) == 0 {
			return nil, nil, errSwarmChanged
		}
	}
	return first, everyone, nil
}
