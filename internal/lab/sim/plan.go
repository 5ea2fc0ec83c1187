package sim

import (
	"cmp"
	"encoding/binary"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/orderedlog"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// A fault lasts up to one of these: less than any timer, past those of repair, or
// past those of recall and the backstop.
var faultLengths = []time.Duration{messageGap, 5 * messageGap, 4 * time.Second, 15 * time.Second}

// at also keeps the healing after everything that was planned before it.
func (r *run) at(when time.Duration, do func()) {
	r.actions, r.end = append(r.actions, action{when, do}), max(r.end, when)
}

// later adds an action to a run that is under way.
func (r *run) later(when time.Duration, do func()) {
	i, _ := slices.BinarySearchFunc(r.actions, when+1, func(a action, at time.Duration) int { return cmp.Compare(a.at, at) })
	r.actions = slices.Insert(r.actions, i, action{when, do})
}

func (r *run) within(limit time.Duration) time.Duration {
	return time.Duration(r.random.Int64N(int64(limit))).Truncate(time.Millisecond)
}

func (r *run) oneIn(odds int) bool { return r.random.IntN(odds) == 0 }

func (r *run) faultLength() time.Duration { return r.within(pick(r.random, faultLengths...)) }

// plan schedules the load, the faults and the healing.
func (r *run) plan() {
	loaded := r.planLoad(0, r.Messages, r.Senders)
	victims := slices.Clone(r.world.correct)
	for _, observer := range r.world.nodes[r.Params.N+r.Spares:] {
		victims = append(victims, observer.id)
	}
	start := func() time.Duration { return r.within(loaded + pick(r.random, messageGap, 3*time.Second)) }
	for range r.Crashes {
		r.planCrash(pick(r.random, victims...), pick(r.random, never, beforeSync, beforeSend, afterSend), start())
	}
	for range r.Pauses {
		m, from := pick(r.random, victims...), start()
		r.at(from, func() { r.world.Pause(m) })
		r.at(from+r.faultLength(), func() { r.world.Resume(m) })
	}
	for range r.Cuts {
		from := start()
		r.planCut(pick(r.random, victims...), from, from+r.faultLength())
	}
	for from, i := time.Duration(0), 0; i < r.Restores; i++ {
		from = r.planRestore(0, from+start())
	}
	for range r.Interventions {
		withdraw := r.oneIn(2)
		r.at(r.within(r.end+15*time.Second), func() { r.world.operate(0, withdraw) })
	}
	if r.Changes > 0 {
		r.operators = &operators{run: r, left: r.Changes, proposed: map[roster.ID]bool{}}
		r.at(start(), r.operators.act)
	}
	if r.Heal {
		healed := r.end + r.within(pick(r.random, time.Second, 15*time.Second))
		r.at(healed, r.heal)
		r.planLoad(healed, r.Later*r.Senders, r.Senders)
	}
}

// planLoad has the first senders take turns, and returns the last message's time.
func (r *run) planLoad(from time.Duration, messages, senders int) time.Duration {
	gap := r.Pace
	if gap == 0 {
		gap = messageGap
	}
	for i := range messages {
		if i > 0 && r.Async {
			from += r.within(2*gap) * pick[time.Duration](r.random, 0, 1, 1, 1)
		} else if i > 0 {
			from += gap
		}
		r.at(from, func() { r.submit(mbrb.Member(i % senders)) })
	}
	return from
}

// submit makes each message differ from all others.
func (r *run) submit(sender mbrb.Member) {
	size := r.Size
	if r.MaxSize > 0 && r.oneIn(3) {
		size += r.random.IntN(r.MaxSize - r.Size + 1)
	}
	message := make([]byte, size)
	binary.BigEndian.PutUint64(message, r.submitted)
	r.submitted++
	r.collector.submitted(sender, message)
	r.world.Submit(sender, message)
}

func (r *run) planCrash(m mbrb.Member, point crashPoint, from time.Duration) {
	r.at(from, func() {
		if r.world.crashAt(m, point); point == never {
			r.world.Kill(m)
		}
	})
	// One that was set to crash and is still up loses power now.
	r.at(from+r.within(pick(r.random, messageGap, 5*messageGap, 8*time.Second)), func() { r.world.Kill(m); r.world.Restart(m) })
}

// planCut parts a node from all the others, alone or with some company. The links
// either close, or stay up and carry nothing.
func (r *run) planCut(m mbrb.Member, from, until time.Duration) {
	with, silent := make([]bool, len(r.world.nodes)), r.oneIn(3)
	for peer, company := 0, !r.oneIn(3); company && peer < len(with); peer++ {
		with[peer] = r.oneIn(2)
	}
	with[m] = true
	change := func(by int) {
		for a := range mbrb.Member(len(with)) {
			for b := range a {
				switch key := (link{b, a}); {
				case with[a] == with[b]:
				case silent:
					r.silenced[key] += by
				default:
					r.closed[key] += by
					r.world.SetLink(a, b, r.closed[key] == 0)
				}
			}
		}
	}
	r.at(from, func() { change(1) })
	r.at(until, func() { change(-1) })
}

// planRestore has a member go back to an older store, and returns when that is
// over. A restore does harm where slots are queued or unfinished, so the member
// broadcasts before the backup, after it and after the restore, often behind a cut.
func (r *run) planRestore(m mbrb.Member, from time.Duration) time.Duration {
	stretch := func(begin func()) {
		until := from + r.faultLength() + 2*messageGap
		if !r.oneIn(3) {
			r.planCut(m, from, until)
		}
		r.at(from, begin)
		for range r.random.IntN(4) {
			r.at(from+r.within(until-from), func() { r.submit(m) })
		}
		from = until
	}
	lose := r.world.Wipe
	if !r.oneIn(3) {
		stretch(func() { r.world.Kill(m); r.world.Restart(m) })
		r.at(from-time.Millisecond, func() { r.world.Backup(m) })
		lose = r.world.Restore
	}
	stretch(func() {})
	stretch(func() { lose(m); r.world.Restart(m) })
	return from
}

func (r *run) heal() {
	r.DropFast, r.healedAt = false, r.world.Now()+1
	r.world.SetAdversary("", 0)
	r.world.record(checker.Event{Kind: checker.Heal})
}

// retentions returns each node's limits, or nil if there are none.
func (r *run) retentions() []orderedlog.Retention {
	if r.Retain == 0 && r.RetainAge == 0 {
		return nil
	}
	all := slices.Repeat([]orderedlog.Retention{{Bytes: r.Retain, Age: r.RetainAge}}, r.Params.N+r.Spares+r.Observers)
	for i := 0; r.Uneven && i < len(all); i++ {
		factor := pick[uint64](r.random, 0, 1, 2, 2, 8)
		all[i] = orderedlog.Retention{Bytes: r.Retain * factor / 2, Age: r.RetainAge * time.Duration(factor) / 2}
	}
	return all
}
