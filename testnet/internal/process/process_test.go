//go:build linux || darwin

package process

import (
	"io"
	"path/filepath"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
)

func startCat(t *testing.T) *Child {
	t.Helper()
	child, err := Start([]string{testenv.NeedProgram(t, "cat")}, filepath.Join(t.TempDir(), "log"), false)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = child.Kill() })
	return child
}

func TestPauseResumeKill(t *testing.T) {
	child := startCat(t)
	for _, step := range []struct {
		name           string
		do             func() error
		alive, stopped bool
	}{
		{"pause", child.Pause, true, true},
		{"resume", child.Resume, true, false},
		{"pause again", child.Pause, true, true},
		{"kill while paused", child.Kill, false, false},
		{"kill again", child.Kill, false, false},
	} {
		if err := step.do(); err != nil {
			t.Fatalf("%s: %v", step.name, err)
		}
		if info, alive := child.Inspect(); alive != step.alive || info.Stopped != step.stopped {
			t.Fatalf("after %s: alive %v, stopped %v", step.name, alive, info.Stopped)
		}
	}
}

func TestAReusedIDIsNeverSignalled(t *testing.T) {
	newcomer := startCat(t)
	old := Handle{PID: newcomer.PID, StartTime: "long ago"}
	if old.Alive() {
		t.Error("the old process passes for alive")
	}
	for _, action := range []func() error{old.Pause, old.Kill} {
		if err := action(); err != nil {
			t.Fatal(err)
		}
		if info, alive := newcomer.Inspect(); !alive || info.Stopped {
			t.Fatalf("the newcomer was hit: alive %v, stopped %v", alive, info.Stopped)
		}
	}
}

func TestOnlyAnUnreleasedChildIsOrphaned(t *testing.T) {
	kept, stdin := io.Pipe()
	orphaned := make(chan bool)
	go func() { orphaned <- Orphaned(kept) }()
	if err := (&Child{stdin: stdin}).Release(); err != nil {
		t.Fatal(err)
	}
	_ = stdin.Close()
	if <-orphaned {
		t.Error("a released child was orphaned")
	}

	dropped, stdin := io.Pipe()
	_ = stdin.Close()
	if !Orphaned(dropped) {
		t.Error("a child that was not released outlived its parent")
	}
}
