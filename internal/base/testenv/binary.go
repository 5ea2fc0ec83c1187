package testenv

import (
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"sync"
	"testing"

	"github.com/gofrs/flock"
)

// Binary returns the path of the mbrb binary, built from this checkout.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := build()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

// CacheDir makes a folder for builds that outlast a test run.
func CacheDir(name string) (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		cache = os.TempDir()
	}
	dir := filepath.Join(cache, "mbrb-tests", name)
	return dir, os.MkdirAll(dir, 0o700)
}

// build keeps one binary for each checkout in the user's cache. The go command
// leaves an up-to-date target alone, so the packages of a test run share one link.
var build = sync.OnceValues(func() (string, error) {
	module, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		return "", fmt.Errorf("finding the module: %w", err)
	}
	dir, err := CacheDir(fmt.Sprintf("%.8x", sha256.Sum256(module)))
	if err != nil {
		return "", err
	}
	lock := flock.New(filepath.Join(dir, "lock"))
	if err := lock.Lock(); err != nil {
		return "", err
	}
	defer lock.Close()

	path := filepath.Join(dir, "mbrb")
	if runtime.GOOS == "windows" {
		path += ".exe"
	}
	command := exec.Command("go", "build", "-buildvcs=false", "-o", path, "github.com/mbrb-p2p/go-mbrb/cmd/mbrb")
	if output, err := command.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building mbrb: %w\n%s", err, output)
	}
	return path, nil
})
