package node

import (
	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/homedir"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/bracha"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/recorder"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/recorder/journal"
	"github.com/mbrb-p2p/go-mbrb/internal/signing"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/state"
)

// newMachine runs with the home locked, and before any link is up.
func (m *member) newMachine(config replica.Config) (machine replica.Machine, err error) {
	if m.state.Mode == checker.Bracha {
		return m.newBracha(config)
	}
	if config.AtOnce = m.state.Record; m.strategy() == "" {
		machine, err = replica.New(config)
	} else {
		machine, err = m.newLiar(config)
	}
	if err != nil || !m.state.Record {
		return machine, err
	}
	var recording recorder.Config
	m.record, recording.Restarted, err = m.openJournal(func(e checker.Event) { recording.LastPos = recorder.LastPos(recording.LastPos, e) })
	if err != nil {
		return nil, err
	}
	recording.Write, recording.Member = m.record, config.Self
	return recorder.Wrap(machine, config, recording), nil
}

func (m *member) newBracha(config replica.Config) (_ replica.Machine, err error) {
	c := bracha.Config{Config: config, Strategy: m.strategy(), Correct: m.correct()}
	if c.Past, err = journal.NewReader([]string{m.home.String()}).Read(); err != nil {
		return nil, err
	}
	m.record, c.Restarted, err = m.openJournal(func(checker.Event) {})
	c.Write = m.record
	return bracha.New(c), err
}

// newLiar reads its allies' keys from their homes.
func (m *member) newLiar(config replica.Config) (replica.Machine, error) {
	params := m.swarm.Params()
	otherSwarm, err := identity.NewSwarm("another swarm", params.T, params.D, m.swarm.Members())
	if err != nil {
		return nil, err
	}
	var allies []roster.Key
	elsewhere := map[mbrb.Member]mbrb.Signer{}
	for _, other := range m.state.Members(func(state.Node) bool { return true }) {
		key, err := homedir.At(state.Home(m.dir, other)).Key()
		if err != nil {
			return nil, err
		}
		// A liar replays these as signatures from another swarm with the same
		// members.
		if elsewhere[other], err = otherSwarm.Signer(key); err != nil {
			return nil, err
		}
		if m.state.Nodes[other].Byzantine != "" {
			ally, err := signing.NewKey(key)
			if err != nil {
				return nil, err
			}
			allies = append(allies, ally)
		}
	}
	return byzantine.New(m.strategy(), byzantine.Config{
		Config: config, Keys: allies, Seed: m.state.Seed, OnRequest: m.state.LieOnRequest,
		Elsewhere: func(other mbrb.Member) mbrb.Signer { return elsewhere[other] },
	})
}
