package runner

import (
	"cmp"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// compact puts events in order of time, and joins those that differ only in
// their peers. That keeps a recording's lines for a broadcast nearer n than n².
func compact(events []checker.Event) []checker.Event {
	type mergeKey struct {
		kind   checker.Kind
		member mbrb.Member
		slot   mbrb.Slot
		line   mbrb.Line
		note   string
	}
	keepOrder(events)
	slices.SortStableFunc(events, func(a, b checker.Event) int { return cmp.Compare(a.Time, b.Time) })
	joined, places := events[:0], map[mergeKey]int{}
	for _, e := range events {
		if len(e.Peers) == 0 {
			if e.Kind == checker.Restart {
				clear(places) // what arrived before a restart is forgotten
			}
			joined = append(joined, e)
			continue
		}
		key := mergeKey{e.Kind, e.Member, mbrb.Slot{Sender: e.Sender, Seq: e.Seq}, e.Line, e.Note}
		if i, ok := places[key]; ok && len(joined[i].Peers) < mbrb.MaxMembers {
			joined[i].Peers = append(joined[i].Peers, e.Peers...)
			joined[i].Bytes += e.Bytes
			joined[i].Time = e.Time
			continue
		}
		e.Peers = slices.Clip(e.Peers)
		places[key], joined = len(joined), append(joined, e)
	}
	return joined
}

// keepOrder stops a clock that was set back from reordering a member's events.
func keepOrder(events []checker.Event) {
	for i := 1; i < len(events); i++ {
		if events[i].Member == events[i-1].Member {
			events[i].Time = max(events[i].Time, events[i-1].Time)
		}
	}
}
