package bench

import (
	"flag"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// The benchmarks here report the targets of docs/performance.md. Each ratio
// compares figures of one run. Use -benchtime 1x.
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
		b.Logf("%+v", r)
	}
	return results
}

func besideGossipsub(b *testing.B, n int) {
	r := run(b, n, nil, Full, Gossipsub, GossipsubBatched)
	b.ReportMetric(r[0].MessagesPerSecond/r[1].MessagesPerSecond, "x-gossipsub")
	b.ReportMetric(r[0].MessagesPerSecond/r[2].MessagesPerSecond, "x-batched")
	b.ReportMetric(r[0].P50/r[1].P50, "x-latency")
}

func BenchmarkBesideGossipsubAt4(b *testing.B)  { besideGossipsub(b, 4) }
func BenchmarkBesideGossipsubAt16(b *testing.B) { besideGossipsub(b, 16) }

func BenchmarkBesideOneHealthySender(b *testing.B) {
	base := run(b, 16, nil, Full)[0].MessagesPerSecond
	for unit, change := range map[string]func(*Config){
		"x-all-senders": func(c *Config) { c.AllSenders = true },
		"x-silent":      func(c *Config) { c.Faulty = byzantine.Silent },
		"x-forging":     func(c *Config) { c.Faulty = byzantine.Forge },
	} {
		b.ReportMetric(run(b, 16, change, Full)[0].MessagesPerSecond/base, unit)
	}
}

func slowLinks(b *testing.B, n int) {
	b.ReportMetric(run(b, n, func(c *Config) { c.LinkDelay = 50 * time.Millisecond }, Full)[0].P50, "idle-ms")
}

func BenchmarkSlowLinksAt4(b *testing.B)  { slowLinks(b, 4) }
func BenchmarkSlowLinksAt16(b *testing.B) { slowLinks(b, 16) }

func BenchmarkLargeMessages(b *testing.B) {
	b.ReportMetric(run(b, 16, func(c *Config) { c.Size = 1 << 20 }, Full)[0].BytesPerMessage/(15<<20), "x-15MiB")
}

// BenchmarkFullAlone is for profiles.
func BenchmarkFullAlone(b *testing.B) {
	b.ReportMetric(run(b, 16, nil, Full)[0].MessagesPerSecond, "msgs/s")
}
