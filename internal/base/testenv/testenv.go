// Package testenv says what a test needs from the machine, waits for
// conditions, and builds the mbrb binary.
package testenv

import (
	"os"
	"os/exec"
	"runtime"
	"testing"
	"time"
)

// Patience bounds every wait. It is far longer than anything takes, so that
// only a hang fails on a loaded machine.
const Patience = 2 * time.Minute

// Lacking skips the test for the given reason. In CI, where nothing may be
// missing, it fails the test instead.
func Lacking(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatalf("CI must run this test, but it %s", reason)
	}
	t.Skip(reason)
}

// NeedRoot stops a test that is not run by root on Linux.
func NeedRoot(t testing.TB) {
	t.Helper()
	if runtime.GOOS != "linux" || os.Geteuid() != 0 {
		Lacking(t, "needs root on Linux")
	}
}

// NeedProgram returns the path of the first of names that is installed, and
// stops the test if none is.
func NeedProgram(t testing.TB, name string, others ...string) string {
	t.Helper()
	for _, candidate := range append([]string{name}, others...) {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	Lacking(t, "needs the program "+name)
	return ""
}

// NeedLong skips a slow test unless MBRB_LONG=1.
func NeedLong(t testing.TB) {
	t.Helper()
	if os.Getenv("MBRB_LONG") != "1" {
		t.Skip("slow: set MBRB_LONG=1 to run it")
	}
}

// Wait polls until the condition holds, and fails the test, naming what it
// waited for, after Patience. It works in virtual time too.
func Wait(t testing.TB, what string, condition func() bool) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := time.Millisecond; !condition(); pause = min(2*pause, 50*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited %v for %s", Patience, what)
		}
		time.Sleep(pause)
	}
}
