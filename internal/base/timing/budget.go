package timing

import (
	"sync"
	"time"
)

// Cost returns the time that some units take at a rate.
func Cost(units, perSecond int) time.Duration {
	return time.Duration(units) * time.Second / time.Duration(perSecond)
}

// Budget paces work. Each piece of work has a cost in time, and the costs are
// paid off as time passes. Time that goes unused is saved, up to Burst.
//
// Over any period, the work allowed costs at most the period plus Burst plus
// one piece of work.
type Budget struct {
	Burst time.Duration
	// PaidUntil is when all the work so far is paid off.
	PaidUntil time.Time
}

// Paid reports whether the work so far is paid off.
func (b *Budget) Paid(now time.Time) bool { return !now.Before(b.PaidUntil) }

// Spend charges for work that is done now and paid off afterwards.
func (b *Budget) Spend(now time.Time, cost time.Duration) {
	b.PaidUntil = Later(b.PaidUntil, now.Add(-b.Burst)).Add(cost)
}

// SpendSaved charges for work only if the time saved since the given start
// already covers it, and reports whether it did.
func (b *Budget) SpendSaved(since, now time.Time, cost time.Duration) bool {
	covered := Later(since, b.PaidUntil).Add(cost)
	if now.Before(covered) {
		return false
	}
	b.PaidUntil = Later(covered, now.Add(-b.Burst))
	return true
}

// Limiter is a Budget at one rate that goroutines share.
type Limiter struct {
	perSecond int
	mutex     sync.Mutex
	budget    Budget
}

// NewLimiter returns a limiter that has burst units saved.
func NewLimiter(perSecond, burst int) *Limiter {
	return &Limiter{perSecond: perSecond, budget: Budget{Burst: Cost(burst, perSecond)}}
}

// Take takes the units, and returns how long the caller must wait to keep to the
// rate. If that is longer than maxWait it takes nothing, and returns false.
func (l *Limiter) Take(now time.Time, units int, maxWait time.Duration) (time.Duration, bool) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	after := l.budget
	after.Spend(now, Cost(units, l.perSecond))
	delay := max(after.PaidUntil.Sub(now), 0)
	if delay <= maxWait {
		l.budget = after
	}
	return delay, delay <= maxWait
}

// Allow takes the units only if that needs no wait, and reports whether it did.
func (l *Limiter) Allow(now time.Time, units int) bool {
	_, taken := l.Take(now, units, 0)
	return taken
}
