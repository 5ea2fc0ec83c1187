package node

import (
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/homedir"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/signing"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/state"
)

// liar is what a Byzantine node keeps from one roster to the next.
type liar struct {
	byzantine.Answerer
	onRequest bool
	memory    byzantine.Memory
	// elsewhere signs as each node would in another swarm, for the liar to replay.
	elsewhere []mbrb.Signer
}

// newLiar reads its allies' keys from their homes.
func newLiar(e environment) (*liar, error) {
	l := &liar{Answerer: byzantine.Answerer{Strategy: e.strategy(), Seed: e.state.Seed}, onRequest: e.state.LieOnRequest}
	for other, node := range e.state.Nodes {
		key, err := homedir.At(state.Home(e.dir, mbrb.Member(other))).Key()
		if err != nil {
			return nil, err
		}
		signer, err := e.everyone.Signer(key)
		if err != nil {
			return nil, err
		}
		if l.elsewhere = append(l.elsewhere, signer); node.Byzantine != "" {
			ally, err := signing.NewKey(key)
			if err != nil {
				return nil, err
			}
			l.Keys = append(l.Keys, ally)
		}
	}
	return l, nil
}

func (l *liar) newMachine(config replica.Config, seats *seating) (replica.Machine, error) {
	return byzantine.New(l.Strategy, byzantine.Config{
		Config: config, Keys: l.Keys, Memory: &l.memory, Seed: l.Seed, OnRequest: l.onRequest,
		// Any key forges as well as another for a member from outside the testnet.
		Elsewhere: func(seat mbrb.Member) mbrb.Signer { return l.elsewhere[max(seats.number(seat), 0)] },
	})
}
