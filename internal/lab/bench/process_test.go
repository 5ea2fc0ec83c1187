package bench

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"strings"
	"testing"
)

func TestChildrenEndAndLeaveNoStores(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithCancelCause(t.Context())
	defer cancel(nil)
	nodes := make([]*process, 4)
	for i := range nodes {
		var err error
		if nodes[i], err = startProcess(ctx, cancel); err != nil {
			t.Fatal(err)
		}
	}
	if err := startNodes(ctx, trial{Config: small(), System: Full}, nodes); err != nil {
		t.Fatal(err)
	}
	for _, p := range nodes {
		if _, err := os.Stat(p.dir); err != nil {
			t.Error(err)
		}
	}

	// Nothing was sent, so only the death of another node can end this wait.
	_ = nodes[0].command.Process.Kill()
	if _, err := nodes[1].ask(ctx, request{Step: reportStep}); err == nil || !strings.Contains(err.Error(), "process failed") {
		t.Errorf("got %v after a kill", err)
	}
	for i, p := range nodes {
		if err := p.wait(); (err != nil) != (i == 0) {
			t.Errorf("node %d ended with %v", i, err)
		}
		if _, err := os.Stat(p.dir); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("node %d left its store: %v", i, err)
		}
	}
}
