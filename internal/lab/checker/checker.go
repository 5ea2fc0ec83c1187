package checker

import (
	"errors"
	"fmt"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Checker judges one run. It ignores what Byzantine members record. Breaches of
// safety are found as events are added, and are never withdrawn. Validity and
// delivery are judged afresh by each Report, which needs the whole run.
type Checker struct {
	run     Run
	members []member
	slots   map[mbrb.Slot]*slot
	safety  findings

	correct, deliveries, copies, bytes int
	healed, ended                      bool
}

// member is what the checker knows of one member.
type member struct {
	byzantine, down bool
	next            map[mbrb.Member]place    // by sender: what its order allows next
	gaps            map[mbrb.Member][]seqRun // by sender
	undelivered     map[*slot]struct{}       // slots for which a crash would lose copies
}

// New returns a checker, or an error if run describes no swarm.
func New(run Run) (*Checker, error) {
	if run.N < 1 || run.N > mbrb.MaxMembers || run.T < 0 || run.T > run.N || run.D < 0 || run.D > run.N {
		return nil, fmt.Errorf("n=%d, t=%d, d=%d is no swarm", run.N, run.T, run.D)
	}
	if !slices.Contains([]modes.Mode{modes.Paper, modes.Full, Mixed, Gossipsub}, run.Mode) {
		return nil, fmt.Errorf("unknown mode %q", run.Mode)
	}
	c := &Checker{run: run, members: make([]member, run.N), slots: map[mbrb.Slot]*slot{}, correct: run.N}
	for _, m := range run.Byzantine {
		if !c.isMember(m) || c.members[m].byzantine {
			return nil, fmt.Errorf("member %d is listed as Byzantine twice, or is not one of the %d", m, run.N)
		}
		c.members[m].byzantine = true
		c.correct--
	}
	return c, nil
}

// Add takes the next event. An error means that the event is malformed, not
// that a property broke.
func (c *Checker) Add(e Event) error {
	if err := c.validate(e); err != nil {
		return err
	}
	c.healed = c.healed || e.Kind == Heal
	c.ended = c.ended || e.Kind == End
	if c.members[e.Member].byzantine {
		return nil
	}
	switch e.Kind {
	case Broadcast:
		c.broadcast(e)
	case Sign:
		c.sign(e)
	case Deliver:
		c.deliver(e)
	case Gap:
		c.gap(e)
	case Send:
		c.send(e)
	case Receive:
		c.receive(e)
	case Crash, Restart:
		c.members[e.Member].down = e.Kind == Crash
		c.loseCopies(e.Member)
	case Fail:
		c.members[e.Member].down = true
		c.safety.add(NoFailure, true, fmt.Sprintf("%s stopped by itself: %q", c.name(e.Member), e.Note))
	}
	return nil
}

func (c *Checker) validate(e Event) error {
	switch e.Kind {
	case Broadcast, Sign, Deliver, Gap, Send, Receive, Drop, Crash, Restart, Fail, Away, Back, Start, Heal, End:
	default:
		return fmt.Errorf("unknown kind of event %q", e.Kind)
	}
	isCopy := e.Kind == Send || e.Kind == Receive || e.Kind == Drop // may name any sender
	unknown := func(m mbrb.Member) bool { return !c.isMember(m) }
	switch {
	case unknown(e.Member) || slices.ContainsFunc(e.Peers, unknown) || !isCopy && unknown(e.Sender):
		return fmt.Errorf("a %s event names a member that is not one of the %d", e.Kind, c.run.N)
	case e.Index < 0 || e.Count < 0 || e.Bytes < 0:
		return fmt.Errorf("a %s event has a negative index, count or size", e.Kind)
	case e.Kind == Gap && e.Through < e.Seq:
		return errors.New("a gap ends before it begins")
	}
	return nil
}

func (c *Checker) isMember(m mbrb.Member) bool { return m >= 0 && int(m) < c.run.N }

func (c *Checker) name(m mbrb.Member) string {
	if int(m) < len(c.run.Names) {
		return fmt.Sprintf("%q", c.run.Names[m])
	}
	return fmt.Sprintf("member %d", m)
}

func (c *Checker) describe(at mbrb.Slot, index int) string {
	if index > 0 {
		return fmt.Sprintf("message %d of seq %d of %s", index, at.Seq, c.name(at.Sender))
	}
	return fmt.Sprintf("seq %d of %s", at.Seq, c.name(at.Sender))
}

// withinT reports whether at most t members are Byzantine.
func (c *Checker) withinT() bool { return len(c.run.Byzantine) <= c.run.T }

// safetyPromised reports whether safety was promised.
func (c *Checker) safetyPromised() bool { return c.withinT() && c.run.Mode != Gossipsub }
