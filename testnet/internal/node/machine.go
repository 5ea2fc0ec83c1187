package node

import (
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/bracha"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/recorder"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/recorder/journal"
)

// newMachine runs for each roster that the node enters. The first call has the home locked, and
// comes before any link is up.
func (m *member) newMachine(config replica.Config) (machine replica.Machine, err error) {
	if m.state.Mode == checker.Bracha {
		return m.newBracha(config)
	}
	if err := m.enter(config.Roster); err != nil {
		return nil, err
	}
	seats := m.seating.Load()
	if config.AtOnce = m.state.Record; m.liar == nil {
		machine, err = replica.New(config)
	} else {
		machine, err = m.liar.newMachine(config, seats)
	}
	if err != nil || !m.state.Record {
		return machine, err
	}
	recording := recorder.Config{Write: m.recordRound, Member: m.self, Numbers: seats.numbers}
	if m.record == nil {
		if m.record, recording.Restarted, err = m.openJournal(m.followLog); err != nil {
			return nil, err
		}
	}
	recording.LastPos = m.lastPos
	return recorder.Wrap(machine, config, recording), nil
}

func (m *member) followLog(e checker.Event) { m.lastPos = recorder.LastPos(m.lastPos, e) }

func (m *member) recordRound(events ...checker.Event) error {
	for _, e := range events {
		m.followLog(e)
	}
	return m.record(events...)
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
