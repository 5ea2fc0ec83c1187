package timing

import (
	"testing"
	"time"
)

var start = time.Unix(1e9, 0)

func TestSlowedFollowsTheProtocol(t *testing.T) {
	for n, factor := range map[int]time.Duration{1: 1, 31: 1, 32: 2, 63: 3, 64: 4, 256: 4} {
		if got := Slowed(time.Second, n); got != factor*time.Second {
			t.Errorf("n=%d: got %v, want %d s", n, got, factor)
		}
	}
}

func TestABudgetSavesNoMoreThanItsBurst(t *testing.T) {
	b, done := Budget{Burst: time.Second}, 0
	for ; b.Paid(start); done++ {
		b.Spend(start, 100*time.Millisecond)
	}
	if done != 11 {
		t.Errorf("%d pieces of work at once, want the 10 saved and one on credit", done)
	}
	if b.Paid(start.Add(99*time.Millisecond)) || !b.Paid(start.Add(100*time.Millisecond)) {
		t.Errorf("the credit is paid off at %v", b.PaidUntil.Sub(start))
	}
}

func TestSpendSavedWaitsForACostAboveTheBurst(t *testing.T) {
	b := Budget{Burst: time.Millisecond}
	if b.SpendSaved(start, start.Add(time.Second-1), time.Second) {
		t.Error("the work was allowed before it was saved for")
	}
	if !b.SpendSaved(start, start.Add(time.Hour), time.Second) {
		t.Error("the work was refused after an hour")
	}
	if b.SpendSaved(start, start.Add(time.Hour), time.Second) {
		t.Error("the rest of the hour was saved")
	}
}

func TestALimiterAllowsItsBurstAndThenItsRate(t *testing.T) {
	l := NewLimiter(2, 8)
	allowed := func(at time.Duration) (count int) {
		for l.Allow(start.Add(at), 1) {
			count++
		}
		return count
	}
	if got := [3]int{allowed(0), allowed(time.Second), allowed(time.Hour)}; got != [3]int{8, 2, 8} {
		t.Errorf("allowed %v, want [8 2 8]", got)
	}
	if _, taken := l.Take(start.Add(time.Hour), 21, 10*time.Second); taken {
		t.Error("21 units at 2 a second were taken within 10 s")
	}
	if delay, taken := l.Take(start.Add(time.Hour), 20, 10*time.Second); !taken || delay != 10*time.Second {
		t.Errorf("after a refusal, 20 units at 2 a second wait %v", delay)
	}
}
