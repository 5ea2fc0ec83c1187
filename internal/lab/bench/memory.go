package bench

import (
	"context"
	"runtime/metrics"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
)

// memoryHeld is what the Go runtime holds from the system.
func memoryHeld() float64 {
	samples := []metrics.Sample{{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
	metrics.Read(samples)
	return float64(samples[0].Value.Uint64() - samples[1].Value.Uint64())
}

// watchMemory samples memoryHeld. The function that it returns ends the watch
// and gives the peak.
func watchMemory() (peak func() float64) {
	ctx, stop := context.WithCancel(context.Background())
	result := make(chan float64)
	go func() {
		most := memoryHeld()
		for wait.Sleep(ctx, memoryInterval) {
			most = max(most, memoryHeld())
		}
		result <- most
	}()
	return func() float64 {
		stop()
		return <-result
	}
}
