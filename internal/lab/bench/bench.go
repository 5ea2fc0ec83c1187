// Package bench measures mbrb beside gossipsub and bare streams: all nodes in
// this process, on the same kind of host, over loopback TCP, under one load.
package bench

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// System names what is measured.
type System string

// The systems. Streams has no signatures and no disk, and shows the limit.
const (
	Full             System = "mbrb"
	Paper            System = "mbrb-paper"
	Gossipsub        System = "gossipsub"
	GossipsubBatched System = "gossipsub-batched"
	Streams          System = "streams"
)

// Systems lists them all.
func Systems() []System { return []System{Full, Paper, Gossipsub, GossipsubBatched, Streams} }

// Phase is a part of one system's run.
type Phase string

// The phases, in order.
const (
	Starting Phase = "starting"
	Idle     Phase = "idle latency"
	Loading  Phase = "throughput"
)

// Config describes a benchmark.
type Config struct {
	Params     mbrb.Params
	Size       int // of a message
	AllSenders bool
	Duration   time.Duration // of the load; the idle probe takes half as long, the warm-up a third
	Runs       int
	Systems    []System
	LinkDelay  time.Duration // one way

	// Faulty makes t members of the mbrb systems silent or forging.
	Faulty byzantine.Strategy

	// Progress is told of each phase as it starts.
	Progress func(run int, system System, phase Phase)
}

// Result is one system's figures, each the median of the runs. A message counts
// once every correct node has delivered it with the right content.
type Result struct {
	System            System  `json:"system"`
	MessagesPerSecond float64 `json:"msgs_per_s"`
	// P50 and P99 are of single messages in an idle swarm.
	P50       float64 `json:"p50_ms"`
	P99       float64 `json:"p99_ms"`
	LoadedP50 float64 `json:"loaded_p50_ms"`
	LoadedP99 float64 `json:"loaded_p99_ms"`
	// Bytes and CPU are of all nodes together. Bytes are TCP payload.
	BytesPerMessage float64 `json:"bytes_per_msg"`
	CPUPerMessage   float64 `json:"cpu_us_per_msg"`
	// MemoryPerNode is how far the process grew under load, divided by n.
	MemoryPerNode float64 `json:"memory_mb_per_node"`
	// Backstop and Repaired are mbrb's counters, and 0 in a healthy swarm.
	Backstop float64 `json:"backstop_bundles"`
	Repaired float64 `json:"repaired_slots"`
}

func (r *Result) figures() []*float64 {
	return []*float64{
		&r.MessagesPerSecond, &r.P50, &r.P99, &r.LoadedP50, &r.LoadedP99,
		&r.BytesPerMessage, &r.CPUPerMessage, &r.MemoryPerNode, &r.Backstop, &r.Repaired,
	}
}

// Validate refuses a benchmark that cannot run.
func (c Config) Validate() error {
	if err := c.Params.Validate(); err != nil {
		return err
	}
	for _, system := range c.Systems {
		if !slices.Contains(Systems(), system) {
			return fmt.Errorf("no system is called %q; choose from %v", system, Systems())
		}
	}
	switch {
	case c.Params.N < 2 || c.Params.N > maxNodes:
		return fmt.Errorf("n=%d, but a benchmark runs 2 to %d nodes", c.Params.N, maxNodes)
	case c.Size < headerSize || c.Size > wire.MaxMessage:
		return fmt.Errorf("the size is %d, but a message here has from %d bytes, for its number, to 16 MiB", c.Size, headerSize)
	case c.Duration <= 0 || c.Runs < 1:
		return errors.New("the duration and the number of runs must be above 0")
	case c.LinkDelay < 0 || c.LinkDelay > maxLinkDelay:
		return fmt.Errorf("the link delay is %v, but must be from 0 to %v", c.LinkDelay, maxLinkDelay)
	case c.Faulty != "" && c.Faulty != byzantine.Silent && c.Faulty != byzantine.Forge:
		return fmt.Errorf("faulty members are silent or forge, not %q", c.Faulty)
	case c.Faulty != "" && c.Params.T == 0:
		return errors.New("faulty members need t above 0")
	}
	return nil
}

// Run measures the systems in turn, Runs times over, so that a time in which
// the machine is slow affects all of them.
func Run(ctx context.Context, c Config) ([]Result, error) {
	if err := c.Validate(); err != nil {
		return nil, err
	}
	runs := make([][]Result, len(c.Systems))
	for run := range c.Runs {
		for i, system := range c.Systems {
			result, err := measure(ctx, c, system, func(phase Phase) {
				if c.Progress != nil {
					c.Progress(run+1, system, phase)
				}
			})
			if err != nil {
				return nil, fmt.Errorf("%s: %w", system, err)
			}
			runs[i] = append(runs[i], result)
		}
	}
	results := make([]Result, len(runs))
	for i := range runs {
		results[i].System = c.Systems[i]
		for j, figure := range results[i].figures() {
			var values []float64
			for _, run := range runs[i] {
				values = append(values, *run.figures()[j])
			}
			*figure = quantile(values, 0.5)
		}
	}
	return results, nil
}

func measure(ctx context.Context, c Config, name System, progress func(Phase)) (_ Result, err error) {
	progress(Starting)
	// Collect twice: the pooled buffers of the previous system survive one
	// collection.
	runtime.GC()
	debug.FreeOSMemory()
	before := memoryHeld()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	net, err := newNetwork(ctx, c)
	if err != nil {
		return Result{}, err
	}
	defer func() { err = errors.Join(err, net.close()) }()

	correct := c.Params.N
	if c.Faulty != "" && (name == Full || name == Paper) {
		correct -= c.Params.T
	}
	l := newLoad(c, correct, cancel)
	s, err := start(ctx, name, c, net, l)
	if err != nil {
		return Result{}, err
	}
	defer func() {
		cancel(nil)
		err = errors.Join(err, s.close())
	}()

	progress(Idle)
	idle, err := l.measureIdle(ctx, s, c.Duration/2)
	if err != nil {
		return Result{}, err
	}

	progress(Loading)
	// Warm up without measuring, since the first use of new memory is slow.
	batched := name != Paper && name != Gossipsub
	if _, _, err := l.saturate(ctx, s, batched, c.Duration/3); err != nil {
		return Result{}, err
	}
	peak := watchMemory()
	began, cpu, bytes := time.Now(), cpuTime(), net.bytes.Load()
	messages, loaded, err := l.saturate(ctx, s, batched, c.Duration)
	count := float64(messages)
	result := Result{
		MessagesPerSecond: count / time.Since(began).Seconds(),
		BytesPerMessage:   float64(net.bytes.Load()-bytes) / count,
		CPUPerMessage:     float64((cpuTime() - cpu).Microseconds()) / count,
		MemoryPerNode:     max(peak()-before, 0) / 1e6 / float64(c.Params.N),
		P50:               quantile(idle, 0.5), P99: quantile(idle, 0.99),
		LoadedP50: quantile(loaded, 0.5), LoadedP99: quantile(loaded, 0.99),
	}
	if swarm, ok := s.(*swarm); ok {
		result.Backstop, result.Repaired = swarm.slowPath()
	}
	return result, err
}

// system is n running nodes. Each hands what it delivers to the load.
type system interface {
	// send broadcasts messages from a node. It does not keep them.
	send(ctx context.Context, from int, messages [][]byte) error
	close() error
}

func start(ctx context.Context, name System, c Config, net *network, l *load) (system, error) {
	switch name {
	case Full, Paper:
		return startSwarm(ctx, name, c, net, l)
	case Streams:
		return startStreams(ctx, net, l)
	default:
		return startGossip(ctx, name == GossipsubBatched, net, l)
	}
}

func quantile(values []float64, q float64) float64 {
	if len(values) == 0 {
		return 0
	}
	slices.Sort(values)
	return values[min(int(q*float64(len(values))), len(values)-1)]
}

// await polls a condition of the set-up, which is not measured.
func await(ctx context.Context, what string, condition func() bool) error {
	for deadline := time.Now().Add(stallLimit); !condition(); {
		if time.Now().After(deadline) {
			return fmt.Errorf("waited %v for %s", stallLimit, what)
		}
		if !wait.Sleep(ctx, pollInterval) {
			return context.Cause(ctx)
		}
	}
	return nil
}
