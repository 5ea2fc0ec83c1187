//go:build linux

package testnet

import (
	"bytes"
	"context"
	"flag"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// Each benchmark is one experiment on real processes. Run it with -benchtime 1x.

var (
	benchMembers  = flag.Int("bench.members", 16, "the swarm's size in BenchmarkIdleSwarm, BenchmarkSaturatedMemory and on shaped links")
	benchMessages = flag.Int("bench.messages", 100_000, "the messages that are missed, and the smaller history")
	benchFreeze   = flag.Duration("bench.freeze", 20*time.Second, "how long BenchmarkFrozenMember's member is frozen")
)

const (
	messageSize = 256
	// settling lets the work of a start or of a load end before idleness is measured.
	settling = 5 * time.Second
	absentee = mbrb.Member(3)
)

// BenchmarkIdleSwarm reports how soon a testnet is ready, and its costliest idle node.
func BenchmarkIdleSwarm(b *testing.B) {
	testenv.Binary(b)
	start := time.Now()
	r := up(b, Config{Params: mbrb.Params{N: *benchMembers, T: (*benchMembers - 1) / 3}})
	b.ReportMetric(time.Since(start).Seconds(), "s-to-ready")

	const window = 20 * time.Second
	time.Sleep(settling)
	before := r.Nodes()
	time.Sleep(window)
	var busiest time.Duration
	for m, node := range r.Nodes() {
		busiest = max(busiest, node.CPU-before[m].CPU)
	}
	b.ReportMetric(100*busiest.Seconds()/window.Seconds(), "%-of-a-core")
	b.ReportMetric(r.peakMegabytes(0), "MB-resident")
}

// BenchmarkCatchUp has one of four members miss the messages, and return.
func BenchmarkCatchUp(b *testing.B) {
	for _, fault := range []string{"kill", "pause", "blackhole"} {
		b.Run(fault, func(b *testing.B) {
			r := up(b, Config{Params: four})
			switch fault {
			case "kill":
				must(b, r.Kill(absentee))
			case "pause":
				must(b, r.Pause(absentee))
			default:
				r.disturb(Faults{Blackholed: members{absentee}})
			}
			for m := range absentee {
				r.when(m, func(s p2p.Status) bool { return s.Reachable == 3 })
			}
			live := r.fill(*benchMessages, 0, 1, 2)

			returned := time.Now()
			r.disturb(Faults{})
			must(b, r.Resume(absentee))
			must(b, r.Start(b.Context(), absentee))
			// A member that has just been resumed still believes in its old links.
			reconnected := r.when(0, func(s p2p.Status) bool {
				return s.Reachable == 4 || r.status(1).Reachable == 4 || r.status(2).Reachable == 4
			})
			delivering := r.when(absentee, func(s p2p.Status) bool { return s.Delivered > 0 })
			caughtUp := r.when(absentee, func(s p2p.Status) bool { return s.Delivered >= uint64(*benchMessages) })
			time.Sleep(settling) // copies that come late are downloaded too
			status := r.status(absentee)
			b.ReportMetric(delivering.Sub(returned).Seconds(), "s-to-deliver")
			b.ReportMetric(live.Seconds(), "s-live")
			b.ReportMetric(live.Seconds()/caughtUp.Sub(reconnected).Seconds(), "pace/live")
			b.ReportMetric(float64(status.Counters.BytesReceived)/float64(status.StoredBytes), "downloaded/stored")
		})
	}
}

// BenchmarkFrozenMember saturates four members, and freezes one that does not send.
func BenchmarkFrozenMember(b *testing.B) {
	r := up(b, Config{Params: four})
	go func() { _ = r.send(b.Context(), math.MaxInt/messageSize/2) }()
	measure := func(window time.Duration) (perSecond, megabytes float64) {
		start, before := time.Now(), r.status(1).Delivered
		megabytes = r.peakMegabytes(window)
		return float64(r.status(1).Delivered-before) / time.Since(start).Seconds(), megabytes
	}
	measure(settling)
	healthy, _ := measure(min(*benchFreeze, 20*time.Second))
	must(b, r.Pause(absentee))
	earlyPace, earlyPeak := measure(*benchFreeze / 2)
	latePace, latePeak := measure(*benchFreeze / 2)
	b.ReportMetric(healthy, "healthy-msgs/s")
	b.ReportMetric((earlyPace+latePace)/2/healthy, "pace/healthy")
	b.ReportMetric(latePeak, "MB-peak")
	b.ReportMetric(latePeak/earlyPeak, "late/early-peak")
}

// BenchmarkSaturatedMemory reports the largest node under full load, in a short
// run and in one ten times as long. It fails if that node is too large.
func BenchmarkSaturatedMemory(b *testing.B) {
	r := up(b, Config{Params: mbrb.Params{N: *benchMembers, T: (*benchMembers - 1) / 3}})
	go func() { _ = r.send(b.Context(), math.MaxInt/messageSize/2) }()
	const short = 10 * time.Second
	early := r.peakMegabytes(short)
	late := max(early, r.peakMegabytes(9*short))
	b.ReportMetric(float64(r.status(1).Delivered)/(10*short).Seconds(), "msgs/s")
	b.ReportMetric(early, "MB-short")
	b.ReportMetric(late, "MB-long")
	b.ReportMetric(late/early, "long/short")
	const maxMegabytes = 200
	if late > maxMegabytes {
		b.Errorf("the largest node took %.0f MB, want at most %d", late, maxMegabytes)
	}
}

// BenchmarkLongHistory restarts a member with one history, and with ten times that.
func BenchmarkLongHistory(b *testing.B) {
	r := up(b, Config{Params: four})
	measure := func(more int) (seconds, megabytes float64) {
		r.fill(more, 0, 1, 2, 3)
		time.Sleep(settling)
		starts := make([]float64, 7)
		for i := range starts {
			must(b, r.Kill(absentee))
			start := time.Now()
			must(b, r.Start(b.Context(), absentee))
			starts[i] = time.Since(start).Seconds()
		}
		slices.Sort(starts)
		time.Sleep(settling)
		return starts[len(starts)/2], float64(r.Nodes()[absentee].Memory) / 1e6
	}
	shortStart, shortMemory := measure(*benchMessages)
	longStart, longMemory := measure(9 * *benchMessages)
	b.ReportMetric(longStart, "s-to-start")
	b.ReportMetric(longStart/shortStart, "long/short-start")
	b.ReportMetric(longMemory, "MB-resident")
	b.ReportMetric(longMemory/shortMemory, "long/short-memory")
}

// when returns the moment at which a member's status first met the condition.
func (r *trial) when(m mbrb.Member, condition func(p2p.Status) bool) time.Time {
	for deadline := time.Now().Add(testenv.Patience); !condition(r.status(m)); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.t.Fatalf("member %d is stuck: %+v", m, r.status(m))
		}
	}
	return time.Now()
}

// peakMegabytes watches the largest running node for a while.
func (r *trial) peakMegabytes(window time.Duration) (peak float64) {
	for end := time.Now().Add(window); ; time.Sleep(250 * time.Millisecond) {
		for _, node := range r.Nodes() {
			if node.State == Running {
				peak = max(peak, float64(node.Memory)/1e6)
			}
		}
		if time.Now().After(end) {
			return peak
		}
	}
}

// fill broadcasts count messages, and returns how long the readers took to have them.
func (r *trial) fill(count int, readers ...mbrb.Member) time.Duration {
	total, start := r.status(0).Delivered+uint64(count), time.Now()
	must(r.t, r.send(r.t.Context(), count))
	for _, m := range readers {
		r.when(m, func(s p2p.Status) bool { return s.Delivered >= total })
	}
	return time.Since(start)
}

// send broadcasts at member 0, as fast as it delivers.
func (r *trial) send(ctx context.Context, count int) error {
	lines := io.LimitReader(&noise{source: rand.NewChaCha8([32]byte{})}, int64(count)*(messageSize+1))
	return r.user(0).BroadcastLines(ctx, lines, control.WaitOptions{}, func(control.Ack) error { return nil })
}

// noise is endless lines that do not compress.
type noise struct {
	source *rand.ChaCha8
	bytes.Buffer
}

func (n *noise) Read(into []byte) (int, error) {
	for n.Len() < len(into) {
		var line [messageSize + 1]byte
		_, _ = n.source.Read(line[:])
		for i, b := range line {
			if b == '\n' || b == '\r' {
				line[i] = ' '
			}
		}
		line[messageSize] = '\n'
		n.Write(line[:])
	}
	return n.Buffer.Read(into)
}
