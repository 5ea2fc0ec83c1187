package sim

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/backstop"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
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

	// With one seed in loopbackSeeds the members take their links for local ones.
	loopbackSeeds = 8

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
	end       time.Duration // of the last action
	submitted uint64
	operators *operators    // nil without changes
	healedAt  time.Duration // 0 until then

	// How many cuts each link is under, by its lower member first.
	closed, silenced map[link]int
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
	r := &run{Scenario: s, random: rand.New(rand.NewPCG(s.Seed, 2)), closed: map[link]int{}, silenced: map[link]int{}}
	c := Config{
		Params: s.Params, Mode: s.Mode, Order: s.order(), Retention: r.retentions(), Full: s.Full, Observers: s.Observers,
		Validate: s.Validator, Changes: s.Changes > 0, Spares: s.Spares,
		Bandwidth: s.Bandwidth, Queue: cmp.Or(s.Queue, DefaultQueue),
		Byzantine: map[mbrb.Member]byzantine.Strategy{}, Seed: s.Seed, Async: s.Async, Record: r.record, Detailed: true, Keys: s.Keys, Drop: r.drops,
	}
	c.Limits, c.Coded, c.Loopback = engine.DefaultLimits(), s.Pieces != 0, s.Seed%loopbackSeeds == loopbackSeeds-1
	c.Limits.PieceBytes = cmp.Or(s.Pieces, c.Limits.PieceBytes)
	if s.Tight {
		c.Limits.EarlyBytes = 2 * c.Limits.PieceBytes
		c.Limits.PendingBytes, c.Limits.SpareBytes, c.Limits.SlotsPerRound = 2*max(s.Size, s.MaxSize), 1<<10, 1
	}
	for m := 1; s.Fickle && m < s.Params.N+s.Spares+s.Observers; m += 2 {
		c.Fickle = append(c.Fickle, mbrb.Member(m))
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

func (r *run) drops(from, to mbrb.Member, f wire.Frame) bool {
	lostShard := r.DropShards && f.Piece != nil && (f.Piece.Shard != 0 || f.Piece.Stripe != nil)
	return lostShard || r.DropFast && !faults.IsBundle(f) || len(r.silenced) > 0 && r.silenced[link{min(from, to), max(from, to)}] > 0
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
	for len(r.actions) > 0 {
		if ctx.Err() != nil {
			return Result{}, ctx.Err()
		}
		a := r.actions[0]
		r.actions = r.actions[1:]
		r.advance(a.at)
		a.do()
	}
	result := r.settle(ctx)
	if o := r.operators; o != nil && o.fault != "" && result.Verdict != checker.Violated && result.Cause != checker.TooManyFaulty {
		result.Verdict, result.Reason = checker.Violated, o.fault
	}
	return result, cmp.Or(ctx.Err(), r.collector.err)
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
	w.checkStatuses()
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
		w.recordOutboxes()
		result := r.collector.result()
		// Paper mode has no timer but for a queue or a restart.
		over := quiet >= quietLimit || r.Mode == modes.Paper && !r.Async && r.Crashes+r.Pauses+r.Cuts+r.Bandwidth == 0 && w.Waiting() == 0
		if done := len(result.Findings) == 0 && w.Waiting() == 0 && quiet >= 2*Step; !done && !over {
			continue
		}
		// Until it heals, full mode may keep a sender from moving past its window.
		if w.Waiting() != 0 && result.Verdict == checker.Held && (r.Heal || r.Mode == modes.Paper) {
			result.Verdict, result.Reason = checker.Violated, fmt.Sprintf("%d messages were submitted and never broadcast", w.Waiting())
		}
		return result
	}
	return Result{}
}
