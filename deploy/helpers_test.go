//go:build linux

// Package deploy_test tests what is shipped: the release, the image, and the exported manifests.
package deploy_test

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
)

const repositoryRoot = ".."

// shell runs programs for a test.
type shell struct {
	t      *testing.T
	dir    string
	env    []string // beside the test's own
	prefix []string // goes before each command
}

// command takes a context other than the test's, since its cleanup runs commands too.
func (s shell) command(ctx context.Context, args ...string) *exec.Cmd {
	args = append(append([]string{}, s.prefix...), args...)
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	cmd.Dir, cmd.Env = s.dir, append(os.Environ(), s.env...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}

// try returns a command's output. Its error has what went to standard error.
func (s shell) try(args ...string) (string, error) {
	// A first build for another system takes minutes.
	ctx, cancel := context.WithTimeout(context.Background(), 10*testenv.Patience)
	defer cancel()
	var stderr bytes.Buffer
	cmd := s.command(ctx, args...)
	cmd.Stderr = &stderr
	output, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%q: %w\n%s%s", args, err, output, &stderr)
	}
	return strings.TrimSpace(string(output)), err
}

func (s shell) run(args ...string) string {
	s.t.Helper()
	output, err := s.try(args...)
	if err != nil {
		s.t.Fatal(err)
	}
	return output
}

// refuses runs a command that must fail with the words in its error.
func (s shell) refuses(words string, args ...string) {
	s.t.Helper()
	if output, err := s.try(args...); err == nil || !strings.Contains(err.Error(), words) {
		s.t.Errorf("%q: got %q and %v, want a failure with %q", args, output, err, words)
	}
}

// await repeats a command until it prints want.
func (s shell) await(want string, args ...string) {
	s.t.Helper()
	var (
		output string
		err    error
	)
	defer func() {
		if err != nil || output != want {
			s.t.Logf("it last printed %q, with the error %v", output, err)
		}
	}()
	testenv.Wait(s.t, fmt.Sprintf("%q to print %q", args, want), func() bool {
		output, err = s.try(args...)
		return err == nil && output == want
	})
}

// serve runs a program until the test ends, and shows the end of its log if the test fails.
func (s shell) serve(args ...string) *os.Process {
	s.t.Helper()
	log, err := os.Create(filepath.Join(s.t.TempDir(), "log"))
	if err != nil {
		s.t.Fatal(err)
	}
	defer log.Close()
	ctx, cancel := context.WithCancel(context.Background())
	cmd := s.command(ctx, args...)
	cmd.Stdout, cmd.Stderr = log, log
	s.t.Cleanup(func() {
		cancel()
		_ = cmd.Wait() // it was killed
		if text, _ := os.ReadFile(log.Name()); s.t.Failed() {
			s.t.Logf("%s logged:\n%s", args[0], text[max(0, len(text)-2000):])
		}
	})
	if err := cmd.Start(); err != nil {
		s.t.Fatal(err)
	}
	return cmd.Process
}

// isolated returns a shell in a new network namespace that has only loopback. Whatever bridges,
// filters and servers its programs make, nothing can leave it, and the machine's own stay as they are.
func (s shell) isolated() shell {
	s.t.Helper()
	testenv.NeedRoot(s.t)
	for _, program := range []string{"unshare", "nsenter", "ip"} {
		testenv.NeedProgram(s.t, program)
	}
	namespace := fmt.Sprintf("/proc/%d/ns/net", s.serve("unshare", "--net", "sleep", "infinity").Pid)
	outside := s.run("readlink", "/proc/self/ns/net")
	testenv.Wait(s.t, "a network namespace", func() bool {
		inside, err := os.Readlink(namespace)
		return err == nil && inside != outside
	})
	s.prefix = []string{"nsenter", "--net=" + namespace}
	s.run("ip", "link", "set", "lo", "up")
	return s
}

func writeFile(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}
