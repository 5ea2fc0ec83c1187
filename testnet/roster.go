package testnet

import (
	"cmp"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/state"
)

// Roster says which nodes vote. The others observe.
type Roster struct {
	Epoch   uint64 // 0 for the first
	Params  mbrb.Params
	Members []mbrb.Member // ascending
}

// Roster returns the newest that any node has entered, whether or not that node still runs.
func (n *Net) Roster() (Roster, error) {
	s, err := n.load()
	if err != nil {
		return Roster{}, err
	}
	all, err := n.rosters(s)
	if err != nil {
		return Roster{}, err
	}
	if r := newest(all); r.Epoch > 0 {
		return Roster{r.Epoch, mbrb.Params{N: r.N, T: r.T, D: r.D}, r.Members}, nil
	}
	first, err := n.Swarm()
	if err != nil {
		return Roster{}, err
	}
	return Roster{Params: first.Params(), Members: s.Founders()}, nil
}

// Identities returns every node's key, name and address, in order.
func (n *Net) Identities() ([]identity.Member, error) {
	s, err := n.load()
	if err != nil {
		return nil, err
	}
	_, everyone, err := s.LoadSwarms(n.dir)
	if err != nil {
		return nil, err
	}
	return everyone.Members(), nil
}

// rosters returns the one that each node has entered.
func (n *Net) rosters(s *state.State) (all []state.Roster, err error) {
	all = make([]state.Roster, len(s.Nodes))
	for m := range all {
		if all[m], err = s.LoadRoster(n.dir, mbrb.Member(m)); err != nil {
			return nil, err
		}
	}
	return all, nil
}

func newest(all []state.Roster) state.Roster {
	return slices.MaxFunc(all, func(a, b state.Roster) int { return cmp.Compare(a.Epoch, b.Epoch) })
}
