// Package upgrade_test checks that the last release can be upgraded. It builds
// the commit named in .ci/released-commit from git history, and uses that binary
// and the current one through their command lines alone, as an operator would.
package upgrade_test

import (
	"bytes"
	"context"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/interop/internal/release"
)

const moduleRoot = "../.."

// binary is one version of mbrb.
type binary struct {
	t          testing.TB
	name, path string
}

func binaries(t testing.TB) (released, current binary) {
	t.Helper()
	testenv.NeedLong(t)
	if runtime.GOOS == "windows" {
		testenv.Lacking(t, "needs signals, to stop a node as an operator does")
	}
	return binary{t, "released", release.Binary(t, moduleRoot)}, binary{t, "current", testenv.Binary(t)}
}

// command returns a command that is killed if it hangs or outlives the test.
func (b binary) command(args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(b.t.Context(), 3*testenv.Patience)
	b.t.Cleanup(cancel)
	return exec.CommandContext(ctx, b.path, args...)
}

func (b binary) run(args ...string) string {
	b.t.Helper()
	return output(b.t, b.command(args...))
}

func output(t testing.TB, command *exec.Cmd) string {
	t.Helper()
	var log bytes.Buffer
	command.Stderr = &log
	printed, err := command.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", command, err, printed, &log)
	}
	return strings.TrimSpace(string(printed))
}

func parse[T any](t testing.TB, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v in %q", err, text)
	}
	return value
}

func save(t testing.TB, name, content string) (path string) {
	t.Helper()
	path = filepath.Join(t.TempDir(), name)
	must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
