package bench

import (
	"runtime/metrics"
	"time"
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
	stop, result := make(chan struct{}), make(chan float64)
	go func() {
		var most float64
		for {
			most = max(most, memoryHeld())
			select {
			case <-stop:
				result <- most
				return
			case <-time.After(50 * time.Millisecond):
			}
		}
	}()
	return func() float64 {
		close(stop)
		return <-result
	}
}
