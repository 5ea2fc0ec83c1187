package checker

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// history cuts a member's life into eras, at each backup and each loss of its
// store. What the member signed or stored in a forgotten era is not in its store.
type history struct {
	era, backupEra int // backupEra is the first that the last backup lacks
	forgotten      bits
	firstLossAt    time.Duration
}

func (h *history) changeStore(e Event) {
	if h.era++; !h.restored() {
		h.firstLossAt = e.Time
	}
	switch e.Kind {
	case Backup:
		h.backupEra = h.era
	case Wipe:
		h.backupEra = 0
	}
	for era := h.backupEra; era < h.era; era++ {
		h.forgotten.add(era)
	}
}

func (h *history) restored() bool { return h.forgotten != nil }

// logEntry is a delivery or a gap, with what it takes to undo it.
type logEntry struct {
	pos     uint64
	sender  mbrb.Member
	next    place    // before the entry
	message *message // nil for a gap
}

func (m *member) noteLogged(e Event, entry logEntry) {
	entry.pos, entry.sender, entry.next = e.Pos, e.Sender, m.next[e.Sender]
	m.log = append(m.log, entry)
}

// rewind undoes what a member's log no longer has, so that the member owes it again.
func (c *Checker) rewind(e Event) {
	m := &c.members[e.Member]
	for ; len(m.log) > 0 && m.log[len(m.log)-1].pos > e.Pos; m.log = m.log[:len(m.log)-1] {
		entry := m.log[len(m.log)-1]
		put(&m.next, entry.sender, entry.next)
		if entry.message == nil {
			m.gaps[entry.sender] = m.gaps[entry.sender][:len(m.gaps[entry.sender])-1]
			continue
		}
		entry.message.deliverers.remove(int(e.Member))
		c.slots[entry.message.Slot].deliverers.remove(int(e.Member))
		if c.isMember(e.Member) {
			entry.message.Deliverers--
		}
	}
}
