package testenv

import (
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
)

// oneProcessor keeps parallel tests from restoring GOMAXPROCS under each other.
var oneProcessor sync.Mutex

// InVirtualTime is synctest.Test, made safe for the race detector.
//
// The detector needs each of its contexts to be used by one thread at a time. Go
// 1.26 gives all timers of a bubble one context, but a goroutine that receives
// from a timer that is already due runs that timer on its own thread, with no
// lock on the context (maybeRunChan and unlockAndRun in runtime/time.go). Two
// that do so at once corrupt it, and the detector dies with a SIGSEGV or a
// "CHECK failed". Nothing preempts a running timer, so with one processor no two
// overlap. Races are still found, since the detector goes by synchronization and
// not by what ran in parallel.
func InVirtualTime(t *testing.T, test func(*testing.T)) {
	t.Helper()
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		oneProcessor.Lock()
		defer oneProcessor.Unlock()
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	}
	synctest.Test(t, test)
}
