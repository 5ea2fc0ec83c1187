// Package outcome works out from a run's events who delivered each message,
// when and how. The verdict comes from package checker.
package outcome

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/report"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// An Outcome is one run so far. It ignores what Byzantine members record. It
// holds only events that the checker accepted, and missing always counts the
// pairs of a message and a correct member that has not delivered it.
type Outcome struct {
	Run          checker.Run
	Messages     []*Message // in the order of their first events
	Submitted    int        // messages of correct senders
	MessageSize  int        // of the last of them
	Broadcasts   int        // those of them that have a slot
	AfterHealing int        // those that got it only after the faults had ended
	MostAway     int        // correct members at once
	Delivered    []int      // messages, by member
	BroadcastBy  []int      // messages, by sender
	Dropped      int        // copies of BUNDLEs that a fault is known to have taken
	Splits       int        // slots for which correct members signed different values
	Absences     []report.Absence
	Rosters      []Roster // by epoch
	Healed       time.Duration
	Ended        bool
	Length       time.Duration  // up to the latest event
	Report       checker.Report // set by Close

	checker *checker.Checker
	byID    map[messageID]*Message
	signed  map[mbrb.Slot]vote // of Byzantine senders
	missing int                // deliveries that correct members lack

	epochs []uint64 // by node: the newest that it has entered

	submittedAt map[submission]time.Duration // until the message is broadcast
	awayNow     map[mbrb.Member]int          // absences under way
	awayCounts  []awayCount
	kept        []checker.Event // of a run past the bound, for Steps
	consistency
}

type submission struct {
	sender mbrb.Member
	digest checker.Digest
}

// A vote is the first value that a correct member signed for a slot, and
// whether any has signed another.
type vote struct {
	first checker.Digest
	split bool
}

type messageID struct {
	mbrb.Slot
	index int
}

// A Message is what a correct member broadcast or delivered. It stands for
// Count of them where a batch was recorded as one.
type Message struct {
	mbrb.Slot
	Index, Count int
	Broadcast    bool          // by a correct member
	At           time.Duration // of the submission, or else of its first event
	Deliveries   []Delivery    // by member
	Disagreed    bool

	digest checker.Digest // of the first delivery
}

// A Delivery is the zero value until it happens.
type Delivery struct {
	Done, Repaired bool
	At             time.Duration
}

// New returns the outcome of a run in which nothing has happened yet.
func New(run checker.Run) (*Outcome, error) {
	c, err := checker.New(run)
	if err != nil {
		return nil, err
	}
	if run.Observers > 0 {
		return nil, errors.New("an experiment has no observers")
	}
	return &Outcome{
		Run: run, Delivered: make([]int, run.N), checker: c, byID: map[messageID]*Message{}, signed: map[mbrb.Slot]vote{},
		Rosters: []Roster{firstRoster(run)}, epochs: make([]uint64, run.N), BroadcastBy: make([]int, run.N),
		submittedAt: map[submission]time.Duration{}, awayNow: map[mbrb.Member]int{},
		consistency: consistency{mentioned: make([]uint64, run.N), slots: make([]int, run.N)},
	}, nil
}

// Correct reports whether a member is not Byzantine.
func (o *Outcome) Correct(m mbrb.Member) bool { return !slices.Contains(o.Run.Byzantine, m) }

// Add takes the next event.
func (o *Outcome) Add(e checker.Event) error {
	if err := o.checker.Add(e); err != nil {
		return err
	}
	if e.Kind != checker.End && e.Count > wire.MaxBatch {
		return fmt.Errorf("a %s event covers %d messages, and a slot has at most %d", e.Kind, e.Count, wire.MaxBatch)
	}
	if o.follow(e); o.Run.N <= 3*o.Run.T+2*o.Run.D {
		o.kept = append(o.kept, e)
	}
	o.Length = max(o.Length, e.Time)
	switch e.Kind {
	case checker.Submit:
		if o.submittedAt[submission{e.Member, e.Digest}] = e.Time; o.Correct(e.Member) {
			o.Submitted, o.MessageSize = o.Submitted+1, e.Bytes
		}
	case checker.Heal:
		o.Healed = max(e.Time, 1)
	case checker.End:
		o.Ended = true
	case checker.Away:
		o.leave(e)
	case checker.Back:
		o.comeBack(e)
	case checker.Enter:
		if o.Correct(e.Member) {
			o.enter(e)
		}
	case checker.Drop:
		if e.Line != 0 && e.Note != checker.GivenUp && o.Correct(e.Member) {
			o.Dropped += len(e.Peers)
		}
	case checker.Sign:
		if o.Correct(e.Member) && !o.Correct(e.Sender) {
			o.sign(e)
		}
	case checker.Broadcast:
		if o.Correct(e.Member) {
			o.broadcast(e)
		}
	case checker.Deliver:
		if o.Correct(e.Member) {
			o.deliver(e)
		}
	}
	return nil
}

func (o *Outcome) message(sender mbrb.Member, e checker.Event) *Message {
	key := messageID{mbrb.Slot{Sender: sender, Seq: e.Seq}, e.Index}
	m := o.byID[key]
	if m == nil {
		m = &Message{Slot: key.Slot, Index: e.Index, Count: max(1, e.Count), At: e.Time, Deliveries: make([]Delivery, o.Run.N)}
		o.byID[key], o.Messages = m, append(o.Messages, m)
		o.missing += o.Run.N - len(o.Run.Byzantine)
	}
	m.At = min(m.At, e.Time)
	return m
}

func (o *Outcome) broadcast(e checker.Event) {
	m := o.message(e.Member, e)
	if m.Broadcast {
		return
	}
	m.Broadcast, o.Broadcasts = true, o.Broadcasts+m.Count
	o.BroadcastBy[e.Member] += m.Count
	if at, submitted := o.submittedAt[submission{e.Member, e.Digest}]; submitted {
		m.At = min(m.At, at)
		delete(o.submittedAt, submission{e.Member, e.Digest})
	}
	if e.Index == 0 {
		o.slots[e.Member]++
	}
	if o.Healed > 0 && e.Time >= o.Healed && (len(o.Absences) > 0 || o.adversaryEnds(m.At) != neverEnds) {
		o.AfterHealing += m.Count
	}
}

func (o *Outcome) sign(e checker.Event) {
	at := mbrb.Slot{Sender: e.Sender, Seq: e.Seq}
	if v, seen := o.signed[at]; !seen {
		o.signed[at] = vote{first: e.Digest}
	} else if !v.split && v.first != e.Digest {
		o.signed[at] = vote{v.first, true}
		o.Splits++
	}
}

func (o *Outcome) deliver(e checker.Event) {
	m := o.message(e.Sender, e)
	if m.digest == 0 {
		m.digest = e.Digest
	}
	m.Disagreed = m.Disagreed || m.digest != e.Digest
	if !m.Deliveries[e.Member].Done {
		m.Deliveries[e.Member] = Delivery{true, e.Via == checker.Repaired, e.Time}
		o.Delivered[e.Member] += m.Count
		o.missing--
	}
}

// FromLiars counts the Byzantine senders' messages that a correct member delivered.
func (o *Outcome) FromLiars() (count int) {
	for _, m := range o.Messages {
		if !o.Correct(m.Sender) {
			count += m.Count
		}
	}
	return count
}

// Complete reports whether every correct member has every message that can still be delivered.
func (o *Outcome) Complete() bool {
	missing := o.missing
	for i := 0; missing > 0 && len(o.Rosters) > 1 && i < len(o.Messages); i++ {
		if m := o.Messages[i]; o.abandoned(m) && !slices.Contains(o.Newest().Members, m.Sender) {
			missing -= o.Run.N - len(o.Run.Byzantine)
		}
	}
	return missing == 0
}

// Reached reports whether the members have what correct senders broadcast,
// from the given place in Messages on.
func (o *Outcome) Reached(from int, members []mbrb.Member) bool {
	for _, m := range slices.Backward(o.Messages[from:]) {
		if m.Broadcast && slices.ContainsFunc(members, func(member mbrb.Member) bool { return !m.Deliveries[member].Done }) {
			return false
		}
	}
	return true
}

// Judge returns the checker's report on the events so far.
func (o *Outcome) Judge() checker.Report { return o.checker.Report() }

// Close judges the run.
func (o *Outcome) Close() {
	for i := range o.Absences {
		o.Absences[i].To = min(o.Absences[i].To, o.Length)
	}
	o.Report, o.checker = o.Judge(), nil
}
