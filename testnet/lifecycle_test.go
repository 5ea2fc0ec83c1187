//go:build unix

package testnet

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/process"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/state"
)

func write(t *testing.T, path, text string) {
	t.Helper()
	must(t, os.MkdirAll(filepath.Dir(path), 0o700))
	must(t, os.WriteFile(path, []byte(text), 0o700))
}

func tree(t *testing.T, dir string) (paths []string) {
	t.Helper()
	must(t, fs.WalkDir(os.DirFS(dir), ".", func(path string, _ fs.DirEntry, err error) error {
		paths = append(paths, path)
		return err
	}))
	return paths[1:]
}

// started waits until the testnet in dir has all its processes on record.
func started(t *testing.T, dir string) (handles []process.Handle) {
	t.Helper()
	testenv.Wait(t, "the nodes to start", func() bool {
		s, err := state.Load(dir)
		if err != nil {
			return false
		}
		handles = nil
		for _, node := range s.Nodes {
			handles = append(handles, node.Process)
		}
		return !slices.Contains(handles, process.Handle{})
	})
	return handles
}

func TestDownEndsEveryProcessAndDeletesOnlyItsOwnFiles(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	write(t, filepath.Join(dir, "node9", "key"), "not the testnet's")
	r := up(t, Config{Dir: dir, Params: four, Record: true})
	write(t, filepath.Join(dir, "node2", "notes"), "nor this")
	handles := started(t, dir)
	r.say(0, "something to store")
	must(t, r.Pause(1))
	must(t, r.Kill(2))

	if _, err := Up(t.Context(), r.config); err == nil || !strings.Contains(err.Error(), "already holds a testnet") {
		t.Errorf("a second Up gave %v", err)
	}
	other, err := Open(dir)
	must(t, err)
	must(t, other.Down())
	if slices.ContainsFunc(handles, process.Handle.Alive) {
		t.Error("a process is left")
	}
	if got, want := tree(t, dir), []string{"node2", "node2/notes", "node9", "node9/key"}; !slices.Equal(got, want) {
		t.Errorf("%v are left, want %v", got, want)
	}
}

func TestUpRefusesBadInputAndTouchesNothing(t *testing.T) {
	dir := t.TempDir()
	write(t, filepath.Join(dir, "node3", "key"), "precious")
	for want, config := range map[string]Config{
		"node3 exists":        {Params: four},
		"breaks n > 3t + 2d":  {Params: mbrb.Params{N: 3, T: 1}},
		"unknown mode":        {Params: four, Mode: "fast"},
		"unknown order":       {Params: four, Order: "total"},
		"unknown Byzantine":   {Params: four, Byzantine: map[mbrb.Member]string{0: "rude"}},
		"there is no node 5":  {Params: four, Byzantine: map[mbrb.Member]string{4: "silent"}},
		"recorded experiment": {Params: four, Mode: "gossipsub"},
	} {
		config.Dir, config.Binary = dir, "never run"
		if _, err := Up(t.Context(), config); !errors.Is(err, ErrInput) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if got := tree(t, dir); !slices.Equal(got, []string{"node3", "node3/key"}) {
		t.Errorf("the folder holds %v", got)
	}
}

// The tests that write a program are not parallel: a fork elsewhere could hold
// it open for writing.
func TestAFailedUpLeavesNothing(t *testing.T) {
	scratch := t.TempDir()
	dir, binary, crash := filepath.Join(scratch, "net"), filepath.Join(scratch, "mbrb"), filepath.Join(scratch, "crash")
	// Its nodes never get ready, and node 1 fails once the file crash exists.
	write(t, binary, fmt.Sprintf("#!/bin/sh\n[ $5 = 1 ] || exec cat\nuntil [ -e %q ]; do sleep 0.01; done\necho out of luck\n", crash))
	for _, want := range []string{"context canceled", "node1 stopped by itself: out of luck"} {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		failure := make(chan error)
		go func() {
			_, err := Up(ctx, Config{Dir: dir, Params: four, Binary: binary, Detach: true})
			failure <- err
		}()
		handles := started(t, dir)
		if want == "context canceled" {
			cancel()
		} else {
			write(t, crash, "")
		}
		if err := <-failure; err == nil || !strings.Contains(err.Error(), want) {
			t.Fatalf("got %v, want %q", err, want)
		}
		if slices.ContainsFunc(handles, process.Handle.Alive) || exists(dir) {
			t.Fatalf("after %q, a process or the folder is left", want)
		}
	}
}

func TestANodeEndsWhenItsLifelineBreaks(t *testing.T) {
	t.Parallel()
	r := up(t, Config{Params: mbrb.Params{N: 1}})
	must(t, r.Kill(0))
	s, err := r.load()
	must(t, err)
	argv := r.command(s, 0)
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	defer cancel()
	// An input that ends at once is what a node sees when up is killed.
	output, err := exec.CommandContext(ctx, argv[0], argv[1:]...).CombinedOutput()
	if err == nil || !strings.Contains(string(output), "the command that started this node has gone") {
		t.Errorf("it ended with %v:\n%s", err, output)
	}
}

func TestACrashIsToldFromAKill(t *testing.T) {
	t.Parallel()
	net, err := Up(t.Context(), Config{Dir: t.TempDir(), Params: mbrb.Params{N: 3}, Binary: testenv.Binary(t)})
	must(t, err)
	defer func() { must(t, net.Down()) }()
	summary := func() (text string) {
		for _, node := range net.Nodes() {
			text += fmt.Sprintf("%s:%d ", node.State, node.Crashes)
		}
		return text
	}
	must(t, net.Pause(0))
	must(t, net.Kill(1))
	must(t, syscall.Kill(net.Nodes()[2].PID, syscall.SIGKILL))
	testenv.Wait(t, "the crash", func() bool { return summary() == "paused:0 killed:0 crashed:1 " })
	must(t, net.Kill(2))
	must(t, net.Resume(0))
	must(t, net.Start(t.Context(), 0, 1, 2))
	if got := summary(); got != "running:0 running:0 running:1 " {
		t.Errorf("after starting them all: %s", got)
	}
}
