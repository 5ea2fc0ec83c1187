package outcome

import (
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// A Roster is one that a correct node has entered.
type Roster struct {
	Params  mbrb.Params
	Members []mbrb.Member // ascending
	// First is when a correct node first entered it, and Last when the latest so far did.
	First, Last time.Duration
}

func firstRoster(run checker.Run) Roster {
	first := Roster{Params: mbrb.Params{N: run.N - run.Spares, T: run.T, D: run.D}}
	for m := range mbrb.Member(first.Params.N) {
		first.Members = append(first.Members, m)
	}
	return first
}

// enter ignores a node that repeats its chain, as each does at every start and change.
func (o *Outcome) enter(e checker.Event) {
	entered := e.Roster
	if entered.Epoch == uint64(len(o.Rosters)) {
		params := mbrb.Params{N: len(entered.Members), T: entered.T, D: entered.D}
		o.Rosters = append(o.Rosters, Roster{Params: params, Members: slices.Sorted(slices.Values(entered.Members)), First: e.Time})
	}
	if r := &o.Rosters[entered.Epoch]; entered.Epoch > o.epochs[e.Member] {
		o.epochs[e.Member], r.First, r.Last = entered.Epoch, min(r.First, e.Time), max(r.Last, e.Time)
	}
}

// AllEntered reports whether every correct node has entered the roster of an epoch.
func (o *Outcome) AllEntered(epoch int) bool {
	for m, reached := range o.epochs {
		if o.Correct(mbrb.Member(m)) && reached < uint64(epoch) {
			return false
		}
	}
	return true
}

// Votes reports whether a correct node is a member, as far as it knows.
func (o *Outcome) Votes(m mbrb.Member) bool {
	return slices.Contains(o.Rosters[o.epochs[m]].Members, m)
}

// Newest returns the roster that is in force.
func (o *Outcome) Newest() Roster { return o.Rosters[len(o.Rosters)-1] }

func (o *Outcome) rosterAt(at time.Duration) Roster {
	later := slices.IndexFunc(o.Rosters[1:], func(r Roster) bool { return r.First > at })
	if later < 0 {
		return o.Newest()
	}
	return o.Rosters[later]
}

// Removed reports whether a node has ever lost its vote.
func (o *Outcome) Removed(m mbrb.Member) bool {
	for epoch, r := range o.Rosters[1:] {
		if slices.Contains(o.Rosters[epoch].Members, m) && !slices.Contains(r.Members, m) {
			return true
		}
	}
	return false
}

// abandoned reports whether a message is one of a removed sender's last, which nobody has delivered
// and nobody has to.
func (o *Outcome) abandoned(m *Message) bool {
	return o.Removed(m.Sender) && !slices.ContainsFunc(m.Deliveries, func(d Delivery) bool { return d.Done })
}
