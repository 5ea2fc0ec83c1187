package checker

import (
	"fmt"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// ledger follows one member's messages from the moment that it calls them stored.
type ledger struct {
	stored   []*storedMessage // in order
	byDigest map[Digest]*storedMessage
	outbox   map[Digest]UnsentState
}

type storedMessage struct {
	digest              Digest
	era                 int
	epoch               uint64
	released, withdrawn bool
}

func (m *member) follow(e Event) {
	known := m.byDigest[e.Digest]
	switch {
	case e.Kind == Outbox:
		m.outbox = nil
		for _, u := range e.Unsent {
			put(&m.outbox, u.Digest, u.State)
		}
	case e.Kind == Store && known == nil:
		known = &storedMessage{digest: e.Digest, era: m.era, epoch: m.epoch}
		put(&m.byDigest, e.Digest, known)
		m.stored = append(m.stored, known)
	case known != nil:
		known.released, known.withdrawn = known.released || e.Kind == Release, known.withdrawn || e.Kind == Withdraw
	}
}

// judgeLedgers holds each stored message to its promise: it is delivered once, or
// is in its outbox for a reason that the faults bear out.
func (c *Checker) judgeLedgers(delivered []*message, r *Report, found *findings) {
	type key struct {
		sender mbrb.Member
		digest Digest
	}
	copies := map[key][]*message{}
	for _, m := range delivered {
		copies[key{m.Sender, m.delivered}] = append(copies[key{m.Sender, m.delivered}], m)
	}
	for id := range mbrb.Member(c.run.N) {
		sender := &c.members[id]
		for _, m := range sender.stored {
			r.Stored++
			as := copies[key{id, m.digest}]
			if len(as) > 1 && !m.released {
				found.add(ExactlyOnce, c.withinT(), fmt.Sprintf("message %s was delivered twice, as %s and as %s",
					m.digest, c.describe(as[0].Slot, as[0].Index), c.describe(as[1].Slot, as[1].Index)))
			}
			state, shown := sender.outbox[m.digest]
			switch {
			case !c.ended:
			case shown:
				r.Unsent++
				c.judgeUnsent(id, m, state, found)
			case len(as) == 0 && !m.withdrawn && !sender.forgotten.has(m.era):
				found.add(ExactlyOnce, c.withinT(), fmt.Sprintf("%s stored message %s, which nobody delivered and its outbox does not show", c.name(id), m.digest))
			}
		}
	}
}

// judgeUnsent checks an outbox's reason. Paper mode never repairs, so its slots
// may stay pending for ever or be overtaken, but nothing keeps it from broadcasting.
func (c *Checker) judgeUnsent(id mbrb.Member, m *storedMessage, state UnsentState, found *findings) {
	sender := &c.members[id]
	var justified bool
	switch state {
	case ForSlot:
		justified = !sender.paper && !c.healed
	case ForQuorum:
		justified = sender.paper || !c.healed
	case ForUser:
		justified = sender.paper || sender.restored() || c.removed(id, m.epoch, forever)
	}
	if !justified {
		found.add(NoMuteSender, c.withinBound(), fmt.Sprintf("%s still shows message %s as %s", c.name(id), m.digest, state))
	}
}
