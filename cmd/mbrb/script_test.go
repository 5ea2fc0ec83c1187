package main

import (
	"errors"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/bench"
	"github.com/spf13/cobra"
)

// TestMain puts this test binary on the PATH as mbrb.
func TestMain(m *testing.M) {
	bench.ServeIfChild()
	testscript.Main(m, map[string]func(){"mbrb": main})
}

// TestScripts runs testdata/script. Each script has a folder of its own, with
// the default home in it, and finds identity's sample files in $FIXTURES.
func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir:                 filepath.Join("testdata", "script"),
		RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			env.Setenv("MBRB_HOME", filepath.Join(env.WorkDir, "home"))
			// The race detector would sleep a second at each exit.
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			fixtures, err := filepath.Abs("../../identity/testdata")
			env.Setenv("FIXTURES", fixtures)
			return err
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"testnet-up": testnetUp, "exits": exits},
	})
}

// exits runs `exits STATUS PROGRAM ARGS…`, which is exec for a program that must
// fail with that status. Bad input must get exactly one line on stderr.
func exits(ts *testscript.TestScript, negated bool, args []string) {
	if negated || len(args) < 2 {
		ts.Fatalf("usage: exits STATUS PROGRAM ARGS…")
	}
	want, err := strconv.Atoi(args[0])
	ts.Check(err)
	err = ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || exit.ExitCode() != want {
		ts.Fatalf("ended with %v, want exit status %d", err, want)
	}
	if lines := strings.Count(ts.ReadFile("stderr"), "\n"); want == exitBadInput && lines != 1 {
		ts.Fatalf("wrote %d lines to stderr, want 1", lines)
	}
}

func TestEveryHelpHasAnExample(t *testing.T) {
	var visit func(*cobra.Command)
	visit = func(cmd *cobra.Command) {
		if cmd.Hidden {
			return
		}
		if !strings.Contains(cmd.Example, "mbrb ") {
			t.Errorf("%s has no example", cmd.CommandPath())
		}
		for _, sub := range cmd.Commands() {
			visit(sub)
		}
	}
	visit(newRoot())
}
