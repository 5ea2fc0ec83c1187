package wait

import (
	"context"
	"testing"
	"time"
)

func TestSignalsMergeAndEndOneSleep(t *testing.T) {
	s := NewSignal()
	s.Raise()
	s.Raise()
	if !SleepUnless(t.Context(), time.Hour, s) {
		t.Error("a signal counted as the end of the context")
	}
	if len(s) != 0 {
		t.Error("the second signal was kept")
	}
}

func TestSleepReportsWhetherItsContextRuns(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	if !Sleep(ctx, 0) {
		t.Error("a running context was reported as ended")
	}
	cancel()
	for _, d := range []time.Duration{0, time.Hour} {
		if Sleep(ctx, d) {
			t.Errorf("an ended context was reported as running after %v", d)
		}
	}
}
