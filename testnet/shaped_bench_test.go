//go:build linux

package testnet

import (
	"flag"
	"slices"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/netns"
)

// These benchmarks limit every node's uplink, and fail if a median misses its
// target. The floor is the time for one copy of the payload to cross a link.

var (
	benchRuns    = flag.Int("bench.runs", 5, "the runs of each benchmark on shaped links")
	benchT       = flag.Int("bench.t", 3, "the swarm's t on shaped links")
	benchD       = flag.Int("bench.d", 3, "the swarm's d on shaped links")
	benchRate    = flag.Float64("bench.rate", 50, "every uplink's rate, in Mbit/s")
	benchBurst   = flag.Int("bench.burst", 32, "every token bucket's burst, in KiB")
	benchLatency = flag.Duration("bench.latency", 50*time.Millisecond, "the longest that a packet queues at a token bucket")
	benchLinger  = flag.Duration("bench.linger", 3*time.Second, "how long after the last delivery uploads and counters are read")

	benchMessageSize = flag.Float64("bench.message", 4, "the single message, in MiB")
	benchStreamSize  = flag.Float64("bench.stream", 8, "the stream of lines, in MiB")
	benchEachSize    = flag.Float64("bench.each", 2, "each member's lines in BenchmarkShapedAllSend, in MiB")
	benchBusySize    = flag.Float64("bench.busy", 8, "the upload in BenchmarkShapedBusyVoter, in MiB")

	benchSlowSize   = flag.Float64("bench.slow-message", 16, "the message in BenchmarkShapedSlowReceiver, in MiB")
	benchSlowRate   = flag.Float64("bench.slow-rate", 1, "the slow receiver's downlink, in Mbit/s")
	benchSlowLinger = flag.Duration("bench.slow-linger", 10*time.Second, "how long after the delivery the slow receiver's download still counts")
)

func BenchmarkShapedMessage(b *testing.B) {
	benchmarkOneSender(b, randomMessage(mebibytes(*benchMessageSize)), 2.5)
}

func BenchmarkShapedStream(b *testing.B) {
	benchmarkOneSender(b, randomLines(mebibytes(*benchStreamSize)), 2)
}

// benchmarkOneSender sends the payload through a healthy swarm, and under each fault.
func benchmarkOneSender(b *testing.B, p payload, healthyFloors float64) {
	healthy := shapedConfig()
	params := healthy.Params
	run := func(name string, config Config, limits figures, measure func(*shapedSwarm) (figures, error)) {
		b.Run(name, func(b *testing.B) {
			s := newSeries(b)
			s.report(s.medians(name, config, measure), limits)
		})
	}
	run("healthy", healthy, figures{unitFloors: healthyFloors, unitUploaded: 1.7, unitBackstop: 0, unitLost: 0},
		func(s *shapedSwarm) (figures, error) { return s.measure(workload{0: p}, 1, nil) })
	run("away", healthy, figures{unitFloors: 2.5}, func(s *shapedSwarm) (figures, error) {
		s.killLast(params.T + params.D)
		return s.measure(workload{0: p}, 1, nil)
	})
	for _, strategy := range []string{"corrupt", "withhold", "trickle"} {
		lying := Config{Params: params, Byzantine: map[mbrb.Member]string{}}
		for _, m := range lastMembers(params.N, params.T) {
			lying.Byzantine[m] = strategy
		}
		run(strategy, lying, figures{unitFloors: 4},
			func(s *shapedSwarm) (figures, error) { return s.measure(workload{0: p}, 1, nil) })
	}
	run("frozen", healthy, figures{unitFloors: 4}, func(s *shapedSwarm) (figures, error) {
		return s.measure(workload{0: p}, 1, lastMembers(params.N, params.T))
	})
}

// BenchmarkShapedAllSend takes as its floor the time for a copy to each other member.
func BenchmarkShapedAllSend(b *testing.B) {
	s, config, w := newSeries(b), shapedConfig(), workload{}
	for m := range mbrb.Member(config.Params.N) {
		w[m] = randomLines(mebibytes(*benchEachSize))
	}
	s.report(s.medians("all send", config, func(swarm *shapedSwarm) (figures, error) {
		return swarm.measure(w, config.Params.N-1, nil)
	}), figures{unitFloors: 1.25})
}

// BenchmarkShapedAgainstGossipsub compares the stream with the same bytes in
// batches, under the better of gossipsub's two ways to publish.
func BenchmarkShapedAgainstGossipsub(b *testing.B) {
	const minSpeedup = 5
	s, config, p := newSeries(b), shapedConfig(), randomLines(mebibytes(*benchStreamSize))
	own := s.medians("mbrb", config, func(swarm *shapedSwarm) (figures, error) {
		elapsed, err := swarm.prepare(workload{0: p}, swarm.everyone()).run(testenv.Patience)
		return figures{unitSeconds: elapsed.Seconds()}, err
	})[unitSeconds]

	config.Mode, config.Record = "gossipsub", true
	batches := slices.Collect(slices.Chunk(slices.Concat(p.messages...), 1<<20))
	gossip := func(name string, noFlood bool) float64 {
		config.Mesh.NoFloodPublish = noFlood
		return s.medians(name, config, func(swarm *shapedSwarm) (figures, error) { return swarm.measureGossip(batches) })[unitSeconds]
	}
	flood, mesh := gossip("gossipsub with flood publishing", false), gossip("gossipsub without flood publishing", true)
	speedup := min(flood, mesh) / own
	s.report(figures{"s-mbrb": own, "s-gossipsub-flood": flood, "s-gossipsub-mesh": mesh, "x-gossipsub": speedup}, nil)
	if speedup < minSpeedup {
		b.Errorf("the stream has %.3g times the speed of gossipsub, want at least %d", speedup, minSpeedup)
	}
}

// BenchmarkShapedBusyVoter leaves a bare quorum, so that a small message needs
// the vote of a member whose uplink is full.
func BenchmarkShapedBusyVoter(b *testing.B) {
	for _, transport := range []string{"tcp", "quic"} {
		b.Run(transport, func(b *testing.B) {
			s, config := newSeries(b), shapedConfig()
			s.report(s.medians(transport, config, func(swarm *shapedSwarm) (figures, error) {
				if transport == "quic" {
					swarm.restartOnQUIC()
				}
				swarm.killLast(config.Params.N - config.Params.Quorum())
				return swarm.measureBusyVoter(randomMessage(mebibytes(*benchBusySize)))
			}), figures{"s-worst": 0.5})
		})
	}
}

// BenchmarkShapedSlowReceiver takes its floor from the receiver's downlink.
func BenchmarkShapedSlowReceiver(b *testing.B) {
	for _, role := range []string{"member", "observer"} {
		b.Run(role, func(b *testing.B) {
			s, config := newSeries(b), shapedConfig()
			s.report(s.medians(role, config, func(swarm *shapedSwarm) (figures, error) {
				receiver := mbrb.Member(config.Params.N - 1)
				if role == "observer" {
					receiver = swarm.addObserver()
				}
				return swarm.measureSlowReceiver(randomMessage(mebibytes(*benchSlowSize)), receiver)
			}), figures{unitFloors: 1.5})
		})
	}
}

func shapedConfig() Config {
	return Config{Params: mbrb.Params{N: *benchMembers, T: *benchT, D: *benchD}}
}

func shapeAt(megabits float64) netns.Shape {
	return netns.Shape{BitsPerSecond: int64(megabits * 1e6), BurstBytes: *benchBurst << 10, Latency: *benchLatency}
}

func mebibytes(count float64) int { return int(count * (1 << 20)) }
