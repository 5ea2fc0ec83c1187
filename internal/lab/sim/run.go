package sim

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/backstop"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/orderedlog"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/repair"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const (
	// DefaultSize is that of a message, and minSize holds its number.
	DefaultSize = 32
	minSize     = 8

	// messageGap is long enough for a slot to finish in lock-step.
	messageGap = 10 * Step

	// A run that is not done is given up once nobody has signed or delivered for
	// this long, which outlasts the mode's longest timer.
	paperQuietLimit = backstop.MaxDelay + 5*time.Second
	fullQuietLimit  = repair.GapLimit + 22*time.Second
)

// run is a scenario under way.
type run struct {
	Scenario
	world     *World
	collector *collector
	drawing   *drawing // nil for none
	random    *rand.Rand
	actions   []action
}

type action struct {
	at time.Duration
	do func()
}

// Run plays the scenario. If out is not nil, the first broadcast is drawn on
// it step by step.
func (s Scenario) Run(ctx context.Context, out io.Writer) (Result, error) {
	r, err := s.prepare(func(*Config) {})
	if err != nil {
		return Result{}, err
	}
	if out == nil {
		return r.play(ctx)
	}
	r.drawing = &drawing{world: r.world}
	result, err := r.play(ctx)
	if err == nil {
		err = r.drawing.write(out)
	}
	return result, err
}

// prepare lets adjust alter the world in ways that no flag can.
func (s Scenario) prepare(adjust func(*Config)) (*run, error) {
	if err := s.Validate(); err != nil {
		return nil, err
	}
	r := &run{Scenario: s, random: rand.New(rand.NewPCG(s.Seed, 2))}
	c := Config{
		Params: s.Params, Mode: s.Mode, Order: modes.ByArrival, Retention: orderedlog.Retention{Bytes: s.Retain},
		Byzantine: map[mbrb.Member]byzantine.Strategy{}, Seed: s.Seed, Async: s.Async, Record: r.record,
		Drop: func(_, _ mbrb.Member, f wire.Frame) bool { return r.DropFast && !faults.IsBundle(f) },
	}
	if s.Heal {
		c.Order = modes.BySender
	}
	for i := range s.Liars {
		c.Byzantine[mbrb.Member(s.Params.N-s.Liars+i)] = s.Strategies[i%len(s.Strategies)]
	}
	adjust(&c)
	var err error
	if r.world, err = New(c); err != nil {
		return nil, err
	}
	r.world.SetAdversary(s.Adversary, s.Params.D)
	r.collector, err = newCollector(r.world.Run())
	return r, err
}

func (r *run) record(e checker.Event) {
	r.collector.add(e)
	if r.drawing != nil {
		r.drawing.add(e)
	}
}

func (r *run) play(ctx context.Context) (Result, error) {
	r.plan()
	slices.SortStableFunc(r.actions, func(a, b action) int { return cmp.Compare(a.at, b.at) })
	for _, a := range r.actions {
		if ctx.Err() != nil {
			return Result{}, ctx.Err()
		}
		r.advance(a.at)
		a.do()
	}
	result := r.settle(ctx)
	return result, cmp.Or(ctx.Err(), r.collector.err)
}

func (r *run) at(when time.Duration, do func()) { r.actions = append(r.actions, action{when, do}) }

func (r *run) within(limit time.Duration) time.Duration {
	return time.Duration(r.random.Int64N(int64(limit))).Truncate(time.Millisecond)
}

// plan schedules the load, the crashes and the healing.
func (r *run) plan() {
	var loaded time.Duration
	for i := range r.Messages {
		if i > 0 && r.Async {
			loaded += r.within(2*messageGap) * pick[time.Duration](r.random, 0, 1, 1, 1)
		} else if i > 0 {
			loaded += messageGap
		}
		r.at(loaded, func() { r.submit(mbrb.Member(i%r.Senders), i) })
	}
	end := loaded
	for range r.Crashes {
		m := pick(r.random, r.world.correct...)
		point := pick(r.random, never, beforeSync, beforeSend, afterSend)
		from := r.within(loaded + pick(r.random, messageGap, 3*time.Second))
		until := from + r.within(pick(r.random, messageGap, 5*messageGap, 8*time.Second))
		r.at(from, func() {
			if r.world.crashAt(m, point); point == never {
				r.world.Kill(m)
			}
		})
		// One that was set to crash and is still up loses power now.
		r.at(until, func() { r.world.Kill(m); r.world.Restart(m) })
		end = max(end, until)
	}
	if r.Heal {
		r.at(end+r.within(pick(r.random, time.Second, 15*time.Second)), r.heal)
	}
}

func (r *run) submit(sender mbrb.Member, number int) {
	message := make([]byte, r.Size)
	binary.BigEndian.PutUint64(message, uint64(number))
	r.collector.submitted(sender, message)
	r.world.Submit(sender, message)
}

func (r *run) heal() {
	r.DropFast = false
	r.world.SetAdversary("", 0)
	r.world.record(checker.Event{Kind: checker.Heal})
}

func (r *run) advance(until time.Duration) {
	for at := r.world.Now(); r.drawing != nil && at < until; at += Step {
		r.world.RunUntil(at)
		r.drawing.addRow()
	}
	r.world.RunUntil(until)
}

// settle runs until nothing is amiss, or until nothing more happens.
func (r *run) settle(ctx context.Context) Result {
	w, loaded := r.world, r.world.Now()
	w.record(checker.Event{Kind: checker.End})
	quietLimit := fullQuietLimit
	if r.Mode == modes.Paper {
		quietLimit = paperQuietLimit
	}
	for interval := 2 * Step; ctx.Err() == nil; interval = min(interval+interval/2, time.Second).Truncate(Step) {
		r.advance(w.Now() + interval)
		quiet := w.Now() - max(loaded, r.collector.movedAt)
		if w.InFlight() > 0 && quiet < 10*quietLimit {
			continue
		}
		result := r.collector.result()
		// Paper mode has no timer but for a queue or a restart.
		over := quiet >= quietLimit || r.Mode == modes.Paper && !r.Async && r.Crashes == 0 && w.Waiting() == 0
		if done := len(result.Findings) == 0 && w.Waiting() == 0 && quiet >= 2*Step; !done && !over {
			continue
		}
		// Until it heals, full mode may keep a sender from moving past its window.
		if w.Waiting() != 0 && result.Verdict == checker.Held && (r.Heal || r.Mode == modes.Paper) {
			result.Verdict, result.Reason = checker.Violated, fmt.Sprintf("%d messages were stored and never broadcast", w.Waiting())
		}
		return result
	}
	return Result{}
}
