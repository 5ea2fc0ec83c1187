package checker

import (
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// reconnectTime is how far an absence reaches past its events. A fault holds a little before
// it is recorded, and a member that is back must still be dialled.
const reconnectTime = 10 * time.Second

type absence struct{ from, to time.Duration }

func (m *member) noteAbsence(e Event) {
	if e.Kind == Away {
		m.absences = append(m.absences, absence{e.Time - reconnectTime, forever})
	} else if len(m.absences) > 0 {
		m.absences[len(m.absences)-1].to = e.Time + reconnectTime
	}
}

func (m *member) awayBetween(from, to time.Duration) bool {
	return slices.ContainsFunc(m.absences, func(a absence) bool { return a.from <= to && from <= a.to })
}

func (c *Checker) drop(e Event) {
	if c.run.Experiment == nil || !c.isBundle(e) {
		return
	}
	s := c.slot(e.Sender, e.Seq)
	for _, to := range e.Peers {
		if at := c.copyAt(e.Line, e.Member, to); e.Note == GivenUp {
			put(&s.givenUpAt, at, e.Time)
		} else {
			s.taken.add(at)
		}
	}
}

// explained reports whether a fault can account for a lost copy: one took it, or either end
// was away when its sender gave it up. A copy that vanished without a record may have done so
// at any time after the slot began.
func (c *Checker) explained(s *slot, at int, from, to mbrb.Member) bool {
	if c.run.Experiment == nil || s.taken.has(at) {
		return true
	}
	earliest, latest := s.firstSentAt, forever
	if when, givenUp := s.givenUpAt[at]; givenUp {
		earliest, latest = when, when
	}
	return c.members[from].awayBetween(earliest, latest) || c.members[to].awayBetween(earliest, latest)
}
