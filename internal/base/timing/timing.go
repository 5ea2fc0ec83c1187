// Package timing is arithmetic on times: pacing, and the spacing of timers. It
// never reads a clock, so the engine can use it in virtual time.
package timing

import "time"

// Slowed stretches a timer that every pair of n members runs, such as a ping.
// Their number grows with n², and would otherwise be most of a large swarm's
// work. docs/protocol.md makes the factor part of the protocol.
func Slowed(d time.Duration, n int) time.Duration { return d * time.Duration(min(max(n/16, 1), 4)) }

// NextBeat returns the first multiple of interval on the wall clock after now.
// Waking is most of what an idle node does, and timers on a common beat let one
// waking serve all its peers.
func NextBeat(now time.Time, interval time.Duration) time.Time {
	return now.Add(interval - time.Duration(now.UnixNano())%interval)
}

// Later returns the later of two times.
func Later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
