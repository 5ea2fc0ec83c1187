// Package bench measures mbrb beside gossipsub and bare streams: on the same
// kind of host, over loopback TCP, under one load. For throughput all nodes run
// in this process, and for idle latency each runs in a child process.
package bench

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/bitrate"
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
	Idle    Phase = "idle latency"
	Loading Phase = "throughput"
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
	Uplink     bitrate.Rate  // of each node, or 0 for no cap

	// Faulty makes t members of the mbrb systems silent or forging.
	Faulty byzantine.Strategy

	// Progress is told of each phase as it starts. The name is the system's, with
	// its setting if it runs in more than one.
	Progress func(run int, name string, phase Phase) `json:"-"`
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

	// The rest is set only on a capped uplink. FloorMultiple is the load's time
	// over the least that the uplinks allow. MostUploaded is the most that a
	// correct node sent, with headers, in copies of one sender's payload.
	FloorMultiple float64 `json:"floor_multiple,omitzero"`
	MostUploaded  float64 `json:"most_uploaded_copies,omitzero"`
	// FloodPublish is the setting in which gossipsub had more throughput, and
	// which all its figures are of.
	FloodPublish *bool `json:"flood_publish,omitzero"`
}

func (r *Result) figures() []*float64 {
	return []*float64{
		&r.MessagesPerSecond, &r.P50, &r.P99, &r.LoadedP50, &r.LoadedP99,
		&r.BytesPerMessage, &r.CPUPerMessage, &r.MemoryPerNode, &r.Backstop, &r.Repaired,
		&r.FloorMultiple, &r.MostUploaded,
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
	case c.Uplink != 0 && c.Uplink < minUplink:
		return fmt.Errorf("the uplink is %v, but a benchmark needs at least %v", c.Uplink, minUplink)
	case c.Uplink != 0 && c.Uplink.Time((c.Params.N-1)*c.Size) > maxUploadTime:
		return fmt.Errorf("at %v, sending one message to every peer takes %v, but the limit is %v; use a smaller size or a faster uplink",
			c.Uplink, c.Uplink.Time((c.Params.N-1)*c.Size).Round(100*time.Millisecond), maxUploadTime)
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
	var trials []trial
	var places []int // of each trial's system among the results
	for place, system := range c.Systems {
		for _, t := range c.trials(system) {
			trials, places = append(trials, t), append(places, place)
		}
	}
	runs := make([][]Result, len(trials))
	for run := range c.Runs {
		for i, t := range trials {
			result, err := measure(ctx, t, func(phase Phase) {
				if c.Progress != nil {
					c.Progress(run+1, t.String(), phase)
				}
			})
			if err != nil {
				return nil, fmt.Errorf("%v: %w", t, err)
			}
			runs[i] = append(runs[i], result)
		}
	}
	results := make([]Result, len(c.Systems))
	for i, t := range trials {
		if result := medians(t, runs[i]); result.MessagesPerSecond >= results[places[i]].MessagesPerSecond {
			results[places[i]] = result
		}
	}
	return results, nil
}

func medians(t trial, runs []Result) Result {
	result := Result{System: t.System}
	if t.hasRival() {
		result.FloodPublish = &t.FloodPublish
	}
	for i, figure := range result.figures() {
		var values []float64
		for _, run := range runs {
			values = append(values, *run.figures()[i])
		}
		*figure = quantile(values, 0.5)
	}
	return result
}

func measure(ctx context.Context, t trial, progress func(Phase)) (Result, error) {
	progress(Idle)
	idle, err := measureIdle(ctx, t)
	if err != nil {
		return Result{}, err
	}
	progress(Loading)
	result, err := measureThroughput(ctx, t)
	result.P50, result.P99 = quantile(idle, 0.5), quantile(idle, 0.99)
	return result, err
}

// system is this process's running nodes. Each hands what it delivers to the load.
type system interface {
	// send broadcasts messages from a node. It does not keep them.
	send(ctx context.Context, from int, messages [][]byte) error
	close() error
}

// start runs a node on each local host. A system with stores keeps them in dir,
// which it makes and removes.
func start(ctx context.Context, t trial, dir string, net *network, l *load) (system, error) {
	switch t.System {
	case Full, Paper:
		return startSwarm(ctx, t, dir, net, l)
	case Streams:
		return startStreams(ctx, net, l)
	default:
		return startGossip(ctx, t, net, l)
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
func await(ctx context.Context, what string, limit time.Duration, condition func() bool) error {
	for deadline := time.Now().Add(limit); !condition(); {
		if time.Now().After(deadline) {
			return fmt.Errorf("waited %v for %s", limit, what)
		}
		if !wait.Sleep(ctx, pollInterval) {
			return context.Cause(ctx)
		}
	}
	return nil
}
