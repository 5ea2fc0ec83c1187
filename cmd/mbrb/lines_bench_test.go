//go:build unix

package main

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/bench"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// BenchmarkLinesThroughProcesses pipes 256-byte lines through broadcast --lines,
// four nodes and listen, each a process. It reports their pace against that of
// four nodes in one process, and fails if the median of its iterations misses
// the target of docs/performance.md. Use -benchtime 5x.
func BenchmarkLinesThroughProcesses(b *testing.B) {
	const size, count = 256, 1_000_000
	const target = 0.5
	random, noise := rand.NewChaCha8([32]byte{}), make([]byte, size/4*3)
	var lines []byte
	for range count {
		_, _ = random.Read(noise)
		lines = append(base64.StdEncoding.AppendEncode(lines, noise), '\n')
	}
	var inProcess, throughShell float64
	var ratios []float64
	for b.Loop() {
		results, err := bench.Run(b.Context(), bench.Config{
			Params: mbrb.Params{N: 4, T: 1}, Size: size, Duration: 4 * time.Second, Runs: 1, Systems: []bench.System{bench.Full},
		})
		if err != nil {
			b.Fatal(err)
		}
		direct, piped := results[0].MessagesPerSecond, count/pipeLines(b, lines, count).Seconds()
		inProcess, throughShell, ratios = inProcess+direct, throughShell+piped, append(ratios, piped/direct)
	}
	b.ReportMetric(inProcess/float64(b.N), "in-process-msgs/s")
	b.ReportMetric(throughShell/float64(b.N), "shell-msgs/s")
	slices.Sort(ratios)
	ratio := ratios[len(ratios)/2]
	if b.ReportMetric(ratio, "ratio"); ratio < target {
		b.Errorf("the rate through processes is %.3g times that in one process, but the target is at least %v", ratio, target)
	}
}

// pipeLines returns the time until listen has printed the lines and every node
// has them.
func pipeLines(b *testing.B, lines []byte, count uint64) time.Duration {
	people := newSwarmByHand(b, "alice", "bob", "carol", "dave")
	joinAll(people...)
	people[0].ok("", "broadcast", "warm up")
	_, output := people[1].background(nil, "listen", "--from=2", fmt.Sprint("--count=", count), "--lines")
	heard, start := make([]byte, 1<<20), time.Now()
	_, ids := people[0].background(bytes.NewReader(lines), "broadcast", "--lines")
	go func() { _, _ = io.Copy(io.Discard, ids) }()
	for want := range slices.Chunk(lines, len(heard)) {
		if _, err := io.ReadFull(output, heard[:len(want)]); err != nil || !bytes.Equal(heard[:len(want)], want) {
			b.Fatalf("listen printed other lines: %v", err)
		}
	}
	for _, p := range people {
		p.await("every line", func(s p2p.Status) bool { return s.Delivered > count })
	}
	elapsed := time.Since(start)
	for _, p := range people {
		p.stop(syscall.SIGTERM)
	}
	return elapsed
}
