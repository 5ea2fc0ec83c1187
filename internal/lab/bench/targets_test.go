package bench

import (
	"encoding/json"
	"flag"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/bitrate"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// The benchmarks here fail if they miss a target of docs/performance.md. Each
// ratio compares figures of one run. Use -benchtime 1x.
var (
	runs     = flag.Int("runs", 5, "runs behind each median")
	duration = flag.Duration("load", 3*time.Second, "length of each load")
)

func run(b *testing.B, n int, change func(*Config), systems ...System) []Result {
	b.Helper()
	c := Config{Params: mbrb.Params{N: n, T: (n - 1) / 3}, Size: 256, Duration: *duration, Runs: *runs, Systems: systems}
	if change != nil {
		change(&c)
	}
	results, err := Run(b.Context(), c)
	if err != nil {
		b.Fatal(err)
	}
	for _, r := range results {
		figures, _ := json.Marshal(r)
		b.Logf("%s", figures)
	}
	return results
}

func atLeast(b *testing.B, what string, figure, target float64, unit string) {
	b.Helper()
	if b.ReportMetric(figure, unit); figure < target {
		b.Errorf("%s is %.4g %s, but the target is at least %v", what, figure, unit, target)
	}
}

func atMost(b *testing.B, what string, figure, target float64, unit string) {
	b.Helper()
	if b.ReportMetric(figure, unit); figure > target {
		b.Errorf("%s is %.4g %s, but the target is at most %v", what, figure, unit, target)
	}
}

func BenchmarkBesideGossipsubAt4(b *testing.B) {
	r := run(b, 4, nil, Full, Gossipsub, GossipsubBatched)
	atLeast(b, "throughput", r[0].MessagesPerSecond/r[1].MessagesPerSecond, 40, "x-gossipsub")
	b.ReportMetric(r[0].MessagesPerSecond/r[2].MessagesPerSecond, "x-batched")
	atMost(b, "idle latency over gossipsub's", r[0].P50/r[1].P50, 3.5, "x-latency")
}

func BenchmarkBesideGossipsubAt16(b *testing.B) {
	r := run(b, 16, nil, Full, Gossipsub, GossipsubBatched)
	atLeast(b, "throughput", r[0].MessagesPerSecond/r[1].MessagesPerSecond, 60, "x-gossipsub")
	atLeast(b, "throughput", r[0].MessagesPerSecond/r[2].MessagesPerSecond, 1.3, "x-batched")
	atMost(b, "idle latency over gossipsub's", r[0].P50/r[1].P50, 3.5, "x-latency")
}

func BenchmarkBesideOneHealthySender(b *testing.B) {
	base := run(b, 16, nil, Full)[0].MessagesPerSecond
	for unit, change := range map[string]func(*Config){
		"x-all-senders": func(c *Config) { c.AllSenders = true },
		"x-silent":      func(c *Config) { c.Faulty = byzantine.Silent },
		"x-forging":     func(c *Config) { c.Faulty = byzantine.Forge },
	} {
		atLeast(b, "throughput over one healthy sender's", run(b, 16, change, Full)[0].MessagesPerSecond/base, 0.7, unit)
	}
}

func slowLinks(b *testing.B, n int) {
	atMost(b, "idle latency", run(b, n, func(c *Config) { c.LinkDelay = 50 * time.Millisecond }, Full)[0].P50, 110, "idle-ms")
}

func BenchmarkSlowLinksAt4(b *testing.B)  { slowLinks(b, 4) }
func BenchmarkSlowLinksAt16(b *testing.B) { slowLinks(b, 16) }

func BenchmarkLargeMessages(b *testing.B) {
	atMost(b, "the traffic for one message", run(b, 16, func(c *Config) { c.Size = 1 << 20 }, Full)[0].BytesPerMessage/(15<<20), 1.1, "x-15MiB")
}

func BenchmarkSlowUplinks(b *testing.B) {
	r := run(b, 16, func(c *Config) { c.Params.T, c.Params.D, c.Uplink = 3, 3, 50*bitrate.Mbit }, Full, GossipsubBatched)
	atMost(b, "the load's time", r[0].FloorMultiple, 2, "x-floor")
	atLeast(b, "throughput", r[0].MessagesPerSecond/r[1].MessagesPerSecond, 5, "x-batched")
	atMost(b, "the largest upload", r[0].MostUploaded, 1.7, "copies")
	atMost(b, "the backstop's traffic", r[0].Backstop, 0, "bundles")
}

// BenchmarkFullAlone is for profiles.
func BenchmarkFullAlone(b *testing.B) {
	b.ReportMetric(run(b, 16, nil, Full)[0].MessagesPerSecond, "msgs/s")
}
