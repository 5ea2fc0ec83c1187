package main

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// joinFlagsOf returns the flags of a join, the inherited ones too.
func joinFlagsOf(root *cobra.Command) (join *cobra.Command, flags []*pflag.Flag) {
	join, _, _ = root.Find([]string{"join"})
	join.InheritedFlags() // this merges them into Flags
	join.Flags().VisitAll(func(flag *pflag.Flag) { flags = append(flags, flag) })
	return join, flags
}

// valueSeenByJoin runs a command line up to where the node would start.
func valueSeenByJoin(t *testing.T, flag string, args ...string) (value string) {
	t.Helper()
	root := newRoot()
	root.SetErr(io.Discard)
	join, _ := joinFlagsOf(root)
	join.RunE = func(cmd *cobra.Command, _ []string) error {
		value = cmd.Flag(flag).Value.String()
		return nil
	}
	if err := runCommandLine(t.Context(), root, append([]string{"join"}, args...)); err != nil {
		t.Fatal(err)
	}
	return value
}

func TestEveryFlagOfJoinComesFromTheEnvironmentUnlessItIsGiven(t *testing.T) {
	// The first of each pair is not the default. A flag of a new type needs a pair here.
	samples := map[string][2]string{
		"string": {"one", "two"}, "stringSlice": {"a,b", "c"}, "bool": {"true", "false"}, "duration": {"1h", "2h"},
		"--log-level": {"fatal", "error"}, "--log-format": {"json", "text"},
	}
	_, flags := joinFlagsOf(newRoot())
	for _, flag := range flags {
		t.Run(flag.Name, func(t *testing.T) {
			option := "--" + flag.Name
			pair, found := samples[option]
			if !found {
				pair = samples[flag.Value.Type()]
			}
			first, second := valueSeenByJoin(t, flag.Name, option+"="+pair[0]), valueSeenByJoin(t, flag.Name, option+"="+pair[1])
			if first == second || first == flag.DefValue {
				t.Fatalf("the samples %q cannot tell where a value came from", pair)
			}
			t.Setenv(variableOf(flag.Name), pair[0])
			if got := valueSeenByJoin(t, flag.Name); got != first {
				t.Errorf("from the variable: got %s, want %s", got, first)
			}
			if got := valueSeenByJoin(t, flag.Name, option+"="+pair[1]); got != second {
				t.Errorf("from both: got %s, want the flag's %s", got, second)
			}
			t.Setenv(variableOf(flag.Name), "")
			if got := valueSeenByJoin(t, flag.Name); got != flag.DefValue {
				t.Errorf("from an empty variable: got %s, want the default %s", got, flag.DefValue)
			}
		})
	}
}

func TestABadValueForAnyFlagOfJoinNamesItsVariable(t *testing.T) {
	file := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(file, []byte("no key"), 0o600); err != nil {
		t.Fatal(err)
	}
	// No flag takes this text, so a new one is covered too.
	nonsense := strings.Repeat("nonsense ", 100)
	others := map[string][]string{"home": {file}, "key-file": {file}, "retain-age": {"30", "-1h"}, "peer": {`"`}, "order": {"sender"}}
	_, flags := joinFlagsOf(newRoot())
	for _, flag := range flags {
		values := others[flag.Name]
		if flag.Name != "home" {
			values = append(values, nonsense)
		}
		for _, value := range values {
			t.Run(flag.Name, func(t *testing.T) {
				t.Setenv("MBRB_HOME", t.TempDir())
				t.Setenv("MBRB_NEW", "notes")
				t.Setenv("MBRB_MODE", "paper")
				t.Setenv("MBRB_LISTEN", "/ip4/127.0.0.1/tcp/0")
				t.Setenv(variableOf(flag.Name), value)
				// A node that wrongly starts ends at once.
				ctx, cancel := context.WithCancel(t.Context())
				cancel()
				root := newRoot()
				root.SetErr(io.Discard)
				err := runCommandLine(ctx, root, []string{"join"})
				if err == nil || exitStatus(err) != exitBadInput || !strings.Contains(err.Error(), variableOf(flag.Name)) {
					t.Errorf("%.20q: got %v", value, err)
				}
			})
		}
	}
}
