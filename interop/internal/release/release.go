// Package release builds the last release for tests, from the commit that
// .ci/released-commit names.
package release

import (
	"archive/zip"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
)

// Binary returns the path of the released mbrb. It is kept in the user's cache,
// since a commit never changes.
func Binary(t testing.TB, moduleRoot string) string {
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
	run(t, exec.Command(git, "-C", moduleRoot, "archive", "--output", archive, commit))
	files, err := zip.OpenReader(archive)
	must(t, err)
	defer files.Close()
	must(t, os.CopyFS(source, files))

	// The rename keeps a build that was cut short out of the cache.
	draft := fmt.Sprintf("%s.%d", path, os.Getpid())
	build := exec.Command("go", "build", "-C", source, "-buildvcs=false", "-o", draft, "./cmd/mbrb")
	build.Env = append(os.Environ(), "GOWORK=off")
	run(t, build)
	must(t, os.Rename(draft, path))
	return path
}

func run(t testing.TB, command *exec.Cmd) {
	t.Helper()
	if output, err := command.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", command, err, output)
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
