package bench

import (
	"context"
	"errors"
	"runtime"
	"runtime/debug"
	"slices"
	"time"
)

// measureThroughput runs all nodes in this process, and returns every figure but
// the idle latency.
func measureThroughput(ctx context.Context, t trial) (_ Result, err error) {
	// Collect twice: the pooled buffers of the previous system survive one
	// collection.
	runtime.GC()
	debug.FreeOSMemory()
	before := memoryHeld()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	net, err := listen(t.Config, t.Params.N)
	if err != nil {
		return Result{}, err
	}
	defer func() { err = errors.Join(err, net.close()) }()
	if err := net.connect(ctx, net.addresses()); err != nil {
		return Result{}, err
	}
	l := newLoad(t.Config, t.correct(), cancel)
	s, err := start(ctx, t, temporaryName(), net, l)
	if err != nil {
		return Result{}, err
	}
	defer func() {
		cancel(nil)
		err = errors.Join(err, s.close())
	}()

	// Warm up without measuring, since the first use of new memory is slow.
	if _, _, err := l.saturate(ctx, s, t.warmUpWindow(), t.Duration/3, t.patience()); err != nil {
		return Result{}, err
	}
	if err := drain(ctx, t, net); err != nil {
		return Result{}, err
	}
	peak := watchMemory()
	began, cpu, bytes, uploaded := time.Now(), cpuTime(), net.bytes.Load(), uploads(t, net)
	for _, node := range net.local {
		if node.uplink != nil {
			node.uplink.EmptyBucket() // or a short load could beat the floor
		}
	}
	messages, loaded, err := l.saturate(ctx, s, t.window(), t.Duration, t.patience())
	took, count := time.Since(began), float64(messages)
	result := Result{
		MessagesPerSecond: count / took.Seconds(),
		CPUPerMessage:     float64((cpuTime() - cpu).Microseconds()) / count,
		MemoryPerNode:     max(peak()-before, 0) / 1e6 / float64(t.Params.N),
		LoadedP50:         quantile(loaded, 0.5), LoadedP99: quantile(loaded, 0.99),
	}
	if err != nil {
		return Result{}, err
	}
	if err := drain(ctx, t, net); err != nil {
		return Result{}, err
	}
	result.BytesPerMessage = float64(net.bytes.Load()-bytes) / count
	if t.Uplink > 0 {
		payload := messages * t.Size / t.senders()
		result.FloorMultiple = took.Seconds() / t.floor(payload).Seconds()
		for i, total := range uploads(t, net) {
			result.MostUploaded = max(result.MostUploaded, float64(total-uploaded[i])/float64(payload))
		}
	}
	if swarm, ok := s.(*swarm); ok {
		result.Backstop, result.Repaired = swarm.slowPath()
	}
	return result, nil
}

// uploads returns what each correct node has sent through a capped uplink.
func uploads(t trial, net *network) (bytes []int) {
	if t.Uplink > 0 {
		for _, node := range net.local[:t.correct()] {
			bytes = append(bytes, node.uplink.Uploaded())
		}
	}
	return bytes
}

// drain waits for capped uplinks to fall quiet. Spare copies are still queued
// when the last node delivers, and belong to the load that made them.
func drain(ctx context.Context, t trial, net *network) error {
	if t.Uplink == 0 {
		return nil
	}
	return await(ctx, "the uplinks to fall quiet", t.patience(), func() bool {
		since := time.Now().Add(-quietTime - 2*t.LinkDelay)
		return !slices.ContainsFunc(net.local[:t.correct()], func(node *localHost) bool { return node.uplink.BusySince(since) })
	})
}
