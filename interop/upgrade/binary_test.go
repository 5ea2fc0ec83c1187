// Package upgrade_test checks that the last release can be upgraded. It builds
// the commit named in .ci/released-commit from git history, and uses that binary
// and the current one through their command lines alone, as an operator would.
package upgrade_test

import (
	"archive/zip"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
)

const moduleRoot = "../.."

// binary is one version of mbrb.
type binary struct {
	t          *testing.T
	name, path string
}

func binaries(t *testing.T) (released, current binary) {
	t.Helper()
	testenv.NeedLong(t)
	if runtime.GOOS == "windows" {
		testenv.Lacking(t, "needs signals, to stop a node as an operator does")
	}
	return binary{t, "released", buildReleased(t)}, binary{t, "current", testenv.Binary(t)}
}

// buildReleased keeps the binary in the user's cache, since a commit never changes.
func buildReleased(t *testing.T) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(moduleRoot, ".ci", "released-commit"))
	must(t, err)
	commit, git := strings.TrimSpace(string(text)), testenv.NeedProgram(t, "git")
	if exec.Command(git, "cat-file", "-e", commit+"^{commit}").Run() != nil {
		testenv.Lacking(t, "needs git history back to the released commit "+commit)
	}
	cache, err := testenv.CacheDir(commit)
	must(t, err)
	path := filepath.Join(cache, "mbrb")
	if _, err := os.Stat(path); err == nil {
		return path
	}

	source, archive := t.TempDir(), filepath.Join(t.TempDir(), "source.zip")
	output(t, exec.Command(git, "-C", moduleRoot, "archive", "--output", archive, commit))
	files, err := zip.OpenReader(archive)
	must(t, err)
	defer files.Close()
	must(t, os.CopyFS(source, files))

	// The rename keeps a build that was cut short out of the cache.
	draft := fmt.Sprintf("%s.%d", path, os.Getpid())
	build := exec.Command("go", "build", "-C", source, "-buildvcs=false", "-o", draft, "./cmd/mbrb")
	build.Env = append(os.Environ(), "GOWORK=off")
	output(t, build)
	must(t, os.Rename(draft, path))
	return path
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

func output(t *testing.T, command *exec.Cmd) string {
	t.Helper()
	var log bytes.Buffer
	command.Stderr = &log
	printed, err := command.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", command, err, printed, &log)
	}
	return strings.TrimSpace(string(printed))
}

func parse[T any](t *testing.T, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v in %q", err, text)
	}
	return value
}

func save(t *testing.T, name, content string) (path string) {
	t.Helper()
	path = filepath.Join(t.TempDir(), name)
	must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
