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
	gaps    []*gap // all that were logged, even if a restore has undone them
	safety  findings
	rosters []knownRoster // by epoch

	correct, deliveries, copies, bytes int
	healed, ended                      bool
	aborted                            string // the reason

	// restored is true once any member has lost a part of its store. One that then
	// signs a second value for a slot counts toward t there, and forgetful is the most
	// that did so for any one slot.
	restored  bool
	forgetful int
}

// member is what the checker knows of one member.
type member struct {
	byzantine, down bool
	paper, ordered  bool
	epoch           uint64
	next            map[mbrb.Member]place   // by sender: what its order allows next
	gaps            map[mbrb.Member][]*gap  // by sender
	prunes          map[mbrb.Member][]prune // by sender
	undelivered     map[*slot]struct{}      // slots for which a crash would lose copies
	log             []logEntry
	absences        []absence
	history
	ledger
}

// New returns a checker, or an error if run describes no swarm.
func New(run Run) (*Checker, error) {
	if run.Observers < 0 || run.Observers > mbrb.MaxMembers {
		return nil, fmt.Errorf("a run cannot have %d observers", run.Observers)
	}
	if run.N < 1 || run.N > mbrb.MaxMembers || run.T < 0 || run.T > run.N || run.D < 0 || run.D > run.N || run.Spares < 0 || run.Spares >= run.N {
		return nil, fmt.Errorf("n=%d, t=%d, d=%d is no swarm", run.N, run.T, run.D)
	}
	if !slices.Contains([]modes.Mode{modes.Paper, modes.Full, Mixed, Gossipsub, Bracha, SmallQuorum}, run.Mode) {
		return nil, fmt.Errorf("unknown mode %q", run.Mode)
	}
	c := &Checker{run: run, members: make([]member, run.N+run.Observers), slots: map[mbrb.Slot]*slot{}, correct: run.N, rosters: []knownRoster{firstRoster(run)}}
	for _, m := range run.Byzantine {
		if !c.isMember(m) || c.members[m].byzantine {
			return nil, fmt.Errorf("member %d is listed as Byzantine twice, or is not one of the %d", m, run.N)
		}
		c.members[m].byzantine = true
		c.correct--
	}
	for m := range mbrb.Member(len(c.members)) {
		c.members[m].paper = run.Mode == modes.Paper || slices.Contains(run.Paper, m)
		c.members[m].ordered = run.SenderOrder && !slices.Contains(run.Paper, m) && !slices.Contains(run.Unordered, m)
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
	if e.Kind == Abort {
		c.aborted = e.Note
	}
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
	case Hold:
		c.slot(e.Sender, e.Seq).holders.add(int(e.Member))
	case Prune:
		c.prune(e)
	case Store, Outbox, Release, Withdraw:
		c.members[e.Member].follow(e)
	case Backup, Restore, Wipe:
		c.members[e.Member].changeStore(e)
		c.restored = c.restored || e.Kind != Backup
	case Enter:
		c.enter(e)
	case Rewind:
		c.rewind(e)
	case Send:
		c.send(e)
	case Receive:
		c.receive(e)
	case Drop:
		c.drop(e)
	case Away, Back:
		c.members[e.Member].noteAbsence(e)
	case Crash, Restart:
		if c.members[e.Member].down = e.Kind == Crash; e.Kind == Restart {
			c.members[e.Member].epoch = 0 // it says again what it knows
		}
		c.loseCopies(e.Member)
	case Fail:
		c.members[e.Member].down = true
		c.safety.add(NoFailure, true, fmt.Sprintf("%s stopped by itself: %q", c.name(e.Member), e.Note))
	}
	return nil
}

func (c *Checker) validate(e Event) error {
	switch e.Kind {
	case Broadcast, Sign, Deliver, Gap, Send, Receive, Drop, Crash, Restart, Fail, Away, Back, Submit, Start, Heal, End, Abort:
	case Store, Hold, Prune, Outbox, Release, Withdraw, Backup, Restore, Wipe, Rewind:
	case Enter:
		if err := c.validateRoster(e.Roster); err != nil {
			return err
		}
	default:
		return fmt.Errorf("unknown kind of event %q", e.Kind)
	}
	isCopy := e.Kind == Send || e.Kind == Receive || e.Kind == Drop // may name any sender
	unknown := func(m mbrb.Member) bool { return !c.isMember(m) }
	switch {
	case e.Member < 0 || int(e.Member) >= len(c.members) || isCopy && unknown(e.Member) || slices.ContainsFunc(e.Peers, unknown) || !isCopy && unknown(e.Sender):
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
	if !c.isMember(m) {
		return fmt.Sprintf("observer %d", int(m)-c.run.N)
	}
	return fmt.Sprintf("member %d", m)
}

func (c *Checker) describe(at mbrb.Slot, index int) string {
	if index > 0 {
		return fmt.Sprintf("message %d of seq %d of %s", index, at.Seq, c.name(at.Sender))
	}
	return fmt.Sprintf("seq %d of %s", at.Seq, c.name(at.Sender))
}

// withinT reports whether at most t members are Byzantine or forgetful. Where the members change,
// that must hold in every roster, and any loss of a store counts: its seal lacks the votes that it lost.
func (c *Checker) withinT() bool {
	if c.run.Changes {
		return !c.anyRoster(func(m mbrb.Member) bool { return c.members[m].restored() })
	}
	return len(c.run.Byzantine)+c.forgetful <= c.run.T
}

// withinBound reports whether any delivery can be promised.
func (c *Checker) withinBound() bool { return c.withinT() && c.run.N > 3*c.run.T+2*c.run.D }

// safetyPromised reports whether safety was promised.
func (c *Checker) safetyPromised() bool {
	return c.withinT() && c.run.Mode != Gossipsub && c.run.Mode != SmallQuorum
}
