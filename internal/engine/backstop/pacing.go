package backstop

import (
	"math"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
)

const (
	// A BUNDLE waits for baseGrace and graceRoundTrips, and while its peer keeps
	// making progress, but at most MaxDelay.
	baseGrace       = time.Second
	graceRoundTrips = 4

	// MaxDelay also bounds a due BUNDLE's wait for its turn, whatever its size.
	MaxDelay = 10 * time.Second

	// The rate to one peer, in bytes a second. It is slowRate to a peer that is away
	// or making progress by other means. A BUNDLE counts as at least minimumBytes.
	rate         = 256 << 10
	slowRate     = 32 << 10
	minimumBytes = 1 << 10

	// burst lets a driver that ticks late keep the rate.
	burst = 10 * engine.TickInterval

	// One tick sends a peer up to sendsPerTick BUNDLEs, and none after one of
	// sharedTickBytes or more.
	sendsPerTick    = 64
	sharedTickBytes = engine.BatchBytes / 16
)

// policy is what the mode changes.
type policy struct {
	// due reports whether a debt from owedAt has waited for long enough.
	due func(p *recipient, link engine.LinkState, owedAt time.Time) bool
	// maxCost bounds the wait of a due BUNDLE for its turn.
	maxCost time.Duration
	// With enoughHolders, a slot is pruned without a last send.
	enoughHolders int
	// sendsLive means that line 10 went out with each delivery since the start.
	sendsLive bool
}

func (b *Backstop) policyFor(mode modes.Mode) policy {
	if mode == modes.Paper {
		return policy{due: b.dueAfterRestart, enoughHolders: math.MaxInt, sendsLive: true}
	}
	// Of 2t+1 holders t+1 are correct, and will serve the slot or justify a gap.
	return policy{due: b.dueAfterGrace, maxCost: MaxDelay, enoughHolders: 2*b.round.Params.T + 1}
}

// dueAfterGrace gives the fast path and repair the time to make a BUNDLE needless.
func (b *Backstop) dueAfterGrace(p *recipient, link engine.LinkState, owedAt time.Time) bool {
	if link.Backlog > 0 {
		return b.dueBehindBacklog(p, owedAt)
	}
	quiet := b.round.Since(timing.Later(owedAt, b.peers.ProgressAt(p.handle)))
	return quiet >= grace(link) || b.round.Since(owedAt) >= MaxDelay
}

// dueAfterRestart waits only for the first dial, and for the link's queue.
func (b *Backstop) dueAfterRestart(p *recipient, link engine.LinkState, owedAt time.Time) bool {
	if !link.Up {
		return b.round.Since(b.startedAt) >= MaxDelay
	}
	return link.Backlog == 0 || b.dueBehindBacklog(p, owedAt)
}

// dueBehindBacklog adds one BUNDLE in each MaxDelay to a link that never empties.
func (b *Backstop) dueBehindBacklog(p *recipient, owedAt time.Time) bool {
	return b.round.Since(timing.Later(owedAt, p.budget.PaidUntil)) >= MaxDelay
}

func grace(link engine.LinkState) time.Duration { return baseGrace + graceRoundTrips*link.RoundTrip }

// spendBudget reports whether a due BUNDLE may go now, and if so charges for it.
// The time is saved up before the send, so a peer that returns meets no burst.
func (b *Backstop) spendBudget(p *recipient, link engine.LinkState, size int) bool {
	if p.waitingSince.IsZero() {
		p.waitingSince = b.round.Now
	}
	perSecond := slowRate
	if link.Up && b.round.Since(b.peers.ProgressAt(p.handle)) >= grace(link) {
		perSecond = rate
	}
	cost := min(timing.Cost(max(size, minimumBytes), perSecond), b.maxCost)
	if link.Backlog > 0 {
		cost = 0 // dueBehindBacklog has done the waiting
	}
	paid := p.budget.SpendSaved(p.waitingSince, b.round.Now, cost)
	p.postponed = p.postponed && !paid
	return paid
}

// Postpone gives a returning peer's catch-up a head start. It works once for
// each send, or a peer that keeps reconnecting would never be sent anything.
func (b *Backstop) Postpone(h engine.Handle) {
	if p := &b.recipients[h]; !p.postponed && !p.waitingSince.IsZero() {
		p.budget.PaidUntil, p.postponed = b.round.Now, true
	}
}
