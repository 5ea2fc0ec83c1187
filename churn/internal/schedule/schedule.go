// Package schedule turns a scenario into who is away when, and who broadcasts
// what. One scenario and seed give one schedule, on every backend and in every mode.
package schedule

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// A Condition is the fault on one member. The zero value is none.
//
// A sweep's digest covers its printed form, so another field would keep earlier
// sweeps from resuming.
type Condition struct {
	Fault scenario.Fault
	Group int // under a partition, members of one group reach each other
}

// Runs reports whether the member's process is running.
func (c Condition) Runs() bool { return c.Fault != scenario.Pause && c.Fault != scenario.Kill }

// State holds each member's condition.
type State []Condition

// DropsTraffic reports whether a fault loses what is sent, and leaves the connections open.
func (s State) DropsTraffic() bool {
	return slices.ContainsFunc(s, func(c Condition) bool {
		return c.Fault == scenario.Blackhole || c.Fault == scenario.InputBlackhole || c.Fault == scenario.Partition
	})
}

// With lists the members that are under a fault.
func (s State) With(fault scenario.Fault) []mbrb.Member {
	var members []mbrb.Member
	for m, c := range s {
		if c.Fault == fault {
			members = append(members, mbrb.Member(m))
		}
	}
	return members
}

// LinkFaults returns the faults that the state puts on links. Pauses and kills
// act on processes, and are not among them.
func (s State) LinkFaults() faults.Set {
	groups := map[int][]mbrb.Member{}
	for _, m := range s.With(scenario.Partition) {
		groups[s[m].Group] = append(groups[s[m].Group], m)
	}
	return faults.Set{
		Disconnected: s.With(scenario.Disconnect), Blackholed: s.With(scenario.Blackhole), Deaf: s.With(scenario.InputBlackhole),
		Partition: slices.Collect(maps.Values(groups)),
	}
}

// A Change sets every member's condition.
type Change struct {
	At    time.Duration
	State State
}

// A Message is one broadcast of the load.
type Message struct {
	At     time.Duration
	Sender mbrb.Member
}

// A Schedule is the changes and messages that a scenario and its seed give,
// each in order of time. Where a change and a message share a time, the change
// comes first.
type Schedule struct {
	Changes  []Change
	Messages []Message
	Compress float64  // seconds of the model in each second of the run; 0 where it has no time of its own
	Hosts    []string // the trace's host for each of the scenario's churners
	Removal  Removal

	// Of the trace's TraceHosts, Eligible were available enough to be drawn.
	TraceHosts, Eligible int
	TraceSHA256          string
	// OnlineAtStart of the eligible are online where the replay starts, and UsuallyOnline on average.
	OnlineAtStart int
	UsuallyOnline float64

	// Of the messages that fell to a sender who was away, Redirected went to another, and Unsent found none.
	Redirected, Unsent int
}

// A span is a time away, on the grid of ticks.
type span struct{ from, to time.Duration }

// New computes the schedule of a checked scenario.
func New(s *scenario.Scenario) (*Schedule, error) {
	plan := &Schedule{}
	spans, err := plan.model(s)
	if err != nil {
		return nil, err
	}
	plan.Changes = plan.changes(s, spans)
	plan.Messages = plan.messages(s)
	return plan, nil
}

// changes lays the scripted events over the model's spans, and applies the cap.
func (plan *Schedule) changes(s *scenario.Scenario, spans map[mbrb.Member][]span) []Change {
	times := map[time.Duration]bool{s.Duration.Duration: true}
	for _, list := range spans {
		for _, away := range list {
			times[away.from], times[away.to] = true, true
		}
	}
	for _, e := range s.Events {
		times[e.At.Duration], times[e.Until.Duration] = true, true
	}

	var result []Change
	var away []mbrb.Member
	most, last := s.Count(s.Churn.MaxAway, s.Nodes()), make(State, s.Nodes())
	ordered, counted := slices.Sorted(maps.Keys(times)), map[mbrb.Member]span{}
	for place, now := range ordered {
		if now >= s.Duration.Duration {
			break
		}
		leaving := dueAway(spans, now)
		away = capAway(away, leaving, most)
		plan.Removal.note(away, len(leaving), spans, (ordered[place+1] - now).Seconds(), counted)
		state := make(State, s.Nodes())
		for _, m := range away {
			state[m] = condition(s.Churn.Fault, 1)
		}
		for i, e := range s.Events {
			if now >= e.At.Duration && (e.Until.Duration == 0 || now < e.Until.Duration) {
				for _, m := range scenario.Members(e.Members) {
					state[m] = condition(e.Fault, i+2)
				}
			}
		}
		if !slices.Equal(state, last) {
			result, last = append(result, Change{now, state}), state
		}
	}
	return result
}

func condition(fault scenario.Fault, group int) Condition {
	if fault != scenario.Partition {
		group = 0
	}
	return Condition{fault, group}
}

// dueAway returns whom the model has away now, the longest first. It drops the spans
// that are over.
func dueAway(spans map[mbrb.Member][]span, now time.Duration) (leaving []mbrb.Member) {
	for m, list := range spans {
		for len(list) > 0 && list[0].to <= now {
			list = list[1:]
		}
		if spans[m] = list; len(list) > 0 && list[0].from <= now {
			leaving = append(leaving, m)
		}
	}
	slices.SortFunc(leaving, func(a, b mbrb.Member) int {
		return cmp.Or(cmp.Compare(spans[a][0].from, spans[b][0].from), cmp.Compare(a, b))
	})
	return leaving
}

// capAway returns who is away now. Those who were keep their places under the
// cap, and a free place goes to whoever has waited longest.
func capAway(away, leaving []mbrb.Member, most int) []mbrb.Member {
	away = slices.DeleteFunc(away, func(m mbrb.Member) bool { return !slices.Contains(leaving, m) })
	for _, m := range leaving {
		if len(away) < most && !slices.Contains(away, m) {
			away = append(away, m)
		}
	}
	return away
}
