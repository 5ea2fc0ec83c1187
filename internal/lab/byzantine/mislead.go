package byzantine

import (
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
)

// misleader says that it has delivered slots that do not exist and pruned those
// that do, and answers a fetch with other values than were signed, or on some
// seeds not at all.
type misleader struct {
	replica.Machine
	claims []wire.Have
	mute   bool
}

func newMisleader(c Config) (replica.Machine, error) {
	honest, err := replica.New(c.Config)
	m := misleader{Machine: honest, mute: c.Seed%3 == 0}
	for sender := range c.Roster.Seats() {
		// Every ally makes the same claim about a sender.
		claim := wire.Have{Sender: sender, Prefix: 1 << 20}
		if (c.Seed+uint64(sender))%2 == 0 {
			claim.Floor = claim.Prefix / 2
		}
		m.claims = append(m.claims, claim)
	}
	return m, err
}

func (m misleader) Flush() (engine.Output, error) {
	out, err := m.Machine.Flush()
	for i := range out.Sends {
		switch f := &out.Sends[i].Frame; {
		case m.mute && (f.Repair || f.Fetched != nil):
			*f = wire.Frame{}
		case f.Repair:
			swapped := *f.Bundle
			swapped.Value = invent(swapped.Slot, 0).Value
			f.Bundle, f.Piece = &swapped, nil
		case f.Bundle == nil:
			f.Haves = m.claims
		}
	}
	return out, err
}
