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

// Allow takes the units if that many are saved, and reports whether it did.
func (l *Limiter) Allow(now time.Time, units int) bool {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return l.budget.SpendSaved(now.Add(-l.budget.Burst), now, Cost(units, l.perSecond))
}

// Take takes the units in any case, and returns how long the caller must wait
// to keep to the rate.
func (l *Limiter) Take(now time.Time, units int) time.Duration {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.budget.Spend(now, Cost(units, l.perSecond))
	return max(l.budget.PaidUntil.Sub(now), 0)
}
