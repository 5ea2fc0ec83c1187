package testenv_test

import (
	"sync"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
)

// In a plain synctest.Test, this crashes the race detector in most runs.
func TestTimersThatAreDueTogetherFireInVirtualTime(t *testing.T) {
	testenv.InVirtualTime(t, func(t *testing.T) {
		start := time.Now()
		var all sync.WaitGroup
		for range 4 {
			all.Go(func() {
				for range 50_000 {
					if fired := <-time.After(0); !fired.Equal(start) {
						t.Errorf("a timer that was due at %v fired at %v", start, fired)
						return
					}
				}
			})
		}
		all.Wait()
	})
}
