package p2p_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

const measuredHostVariable = "MBRB_MEASURED_HOST"

// BenchmarkEightSwarmsOnAHost compares the peak resident memory of two processes. Each is one host,
// and a member of one or eight swarms of four. In every swarm, each of the other three members sends
// 10,000 messages of 256 bytes, and the host reads them all.
func BenchmarkEightSwarmsOnAHost(b *testing.B) {
	var ones, eights, ratios []float64
	for b.Loop() {
		one, eight := peakMemory(b, 1), peakMemory(b, 8)
		ones, eights, ratios = append(ones, one), append(eights, eight), append(ratios, eight/one)
	}
	b.ReportMetric(median(ones), "MB-one")
	b.ReportMetric(median(eights), "MB-eight")
	if b.ReportMetric(median(ratios), "×memory"); median(ratios) >= 3 {
		b.Errorf("eight swarms take %.2f times the memory of one, want under 3", median(ratios))
	}
}

const chunksEach, chunkLength = 100, 100

func peakMemory(b *testing.B, swarms int) float64 {
	child := exec.CommandContext(b.Context(), os.Args[0], "-test.run=^$", "-test.bench=^BenchmarkMeasuredHost$", "-test.benchtime=1x")
	child.Env, child.Stderr = append(os.Environ(), measuredHostVariable+"=1"), os.Stderr
	input, err := child.StdinPipe()
	must(b, err)
	output, err := child.StdoutPipe()
	must(b, err)
	must(b, child.Start())
	lines := bufio.NewReader(output)
	var measured peer.AddrInfo
	must(b, json.Unmarshal(nextLine(b, lines), &measured))

	hosts := newHosts(b, 3)
	var all []*testSwarm
	for i := range swarms {
		s := swarmOn(b, strconv.Itoa(i), hosts...)
		s.swarm, err = identity.NewSwarm(s.swarm.Name(), 1, 0, append(s.swarm.Members(), identity.Member{ID: measured.ID, Addrs: measured.Addrs}))
		must(b, err)
		for i := range s.configs {
			s.configs[i].Swarm = s.swarm
		}
		s.start(0, 1, 2)
		defer s.stop(0, 1, 2)
		must(b, json.NewEncoder(input).Encode(s.swarm.Marshal()))
		nextLine(b, lines)
		all = append(all, s)
	}
	must(b, input.Close())
	for range chunksEach {
		for _, s := range all {
			for _, node := range s.nodes {
				s.stored(node.Submit(s.ctx, slices.Repeat([][]byte{make([]byte, 256)}, chunkLength)...))
			}
		}
	}
	kilobytes, err := strconv.ParseFloat(string(nextLine(b, lines)), 64)
	must(b, err)
	_, _ = io.Copy(io.Discard, lines)
	must(b, child.Wait())
	return kilobytes / 1000
}

const lineMark = "measured: "

func nextLine(b *testing.B, lines *bufio.Reader) []byte {
	for {
		line, err := lines.ReadBytes('\n')
		must(b, err)
		if found := regexp.MustCompile(lineMark + "(.*)").FindSubmatch(line); found != nil {
			return found[1]
		}
	}
}

// BenchmarkMeasuredHost is the other process of BenchmarkEightSwarmsOnAHost.
func BenchmarkMeasuredHost(b *testing.B) {
	if os.Getenv(measuredHostVariable) == "" {
		b.Skip("only another benchmark runs this")
	}
	h := newHosts(b, 1)[0]
	self, err := json.Marshal(peer.AddrInfo{ID: h.ID(), Addrs: h.Addrs()})
	must(b, err)
	fmt.Printf("%s%s\n", lineMark, self)
	var nodes []*p2p.Node
	for files, file := json.NewDecoder(os.Stdin), []byte(nil); files.Decode(&file) == nil; fmt.Println(lineMark + "open") {
		swarm, err := identity.ParseSwarm(file)
		must(b, err)
		node, err := p2p.Open(b.Context(), p2p.Config{Host: h, Swarm: swarm, Dir: b.TempDir()})
		must(b, err)
		defer node.Close()
		nodes = append(nodes, node)
	}
	for _, node := range nodes {
		for d, err := range node.Deliveries(b.Context(), 1) {
			if must(b, err); d.Pos == 3*chunksEach*chunkLength {
				break
			}
		}
	}
	status, err := os.ReadFile("/proc/self/status")
	must(b, err)
	fmt.Printf("%s%s\n", lineMark, regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)[1])
}
