package runner

import (
	"maps"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/schedule"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// traffic tracks the copies between correct members that were sent and have
// neither arrived nor been dropped. It only decides how long the runner waits,
// and has no part in a verdict.
type traffic struct {
	sendsOnce bool
	byzantine []bool
	severed   []bool // killed or disconnected, which loses copies without a record

	// copies holds +1 for a copy on its way, and −1 for one whose end was read
	// before its sending.
	copies map[copyOf]int8
	// progress counts broadcasts, deliveries, entries into a roster and copies. A run has finitely many,
	// so a wait that restarts on progress still ends.
	progress int
}

type copyOf struct {
	seq              uint64
	sender, from, to uint8
	line             mbrb.Line
}

func newTraffic(run checker.Run) *traffic {
	t := &traffic{
		sendsOnce: checker.SendsOnce(run.Mode),
		byzantine: make([]bool, run.N), severed: make([]bool, run.N), copies: map[copyOf]int8{},
	}
	for _, m := range run.Byzantine {
		t.byzantine[m] = true
	}
	return t
}

// add takes an event that the checker has accepted.
func (t *traffic) add(e checker.Event) {
	switch e.Kind {
	case checker.Away:
		fault := scenario.Fault(e.Note)
		t.severed[e.Member] = t.severed[e.Member] || fault == scenario.Kill || fault == scenario.Disconnect
	case checker.Broadcast, checker.Deliver, checker.Enter:
		if !t.byzantine[e.Member] {
			t.progress++
		}
	case checker.Send, checker.Drop, checker.Receive:
		if t.sendsOnce && e.Line != 0 && e.Sender >= 0 && int(e.Sender) < len(t.byzantine) {
			t.follow(e)
		}
	}
}

func (t *traffic) follow(e checker.Event) {
	for _, peer := range e.Peers {
		if t.byzantine[e.Member] || t.byzantine[peer] {
			continue
		}
		t.progress++
		c, sign := copyOf{e.Seq, uint8(e.Sender), uint8(e.Member), uint8(peer), e.Line}, int8(-1)
		switch e.Kind {
		case checker.Send:
			sign = 1
		case checker.Receive:
			c.from, c.to = c.to, c.from
		}
		if t.copies[c] == -sign {
			delete(t.copies, c)
		} else {
			t.copies[c] = sign
		}
	}
}

// awaited reports whether a copy can still arrive under the state and its link
// faults.
func (t *traffic) awaited(c copyOf, state schedule.State, links faults.Set) bool {
	from, to := mbrb.Member(c.from), mbrb.Member(c.to)
	return !links.Blocked(from, to) && state[from].Runs() && state[to].Runs() && !t.severed[from] && !t.severed[to]
}

func (t *traffic) inFlight(state schedule.State) bool {
	links := state.LinkFaults()
	for c, sign := range t.copies {
		if sign > 0 && t.awaited(c, state, links) {
			return true
		}
	}
	return false
}

func (t *traffic) giveUp(state schedule.State) {
	links := state.LinkFaults()
	maps.DeleteFunc(t.copies, func(c copyOf, _ int8) bool { return t.awaited(c, state, links) })
}

// reconnected forgets the copies of members that have come back on new connections.
func (t *traffic) reconnected(state schedule.State) {
	maps.DeleteFunc(t.copies, func(c copyOf, _ int8) bool { return t.severed[c.from] || t.severed[c.to] })
	for m, condition := range state {
		t.severed[m] = t.severed[m] && condition.Fault != ""
	}
}
