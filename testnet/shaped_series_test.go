//go:build linux

package testnet

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// statusTimeout keeps a stuck node from holding up the report of a failed run.
const statusTimeout = 5 * time.Second

// figures are measurements by their units.
type figures map[string]float64

func (f figures) String() string {
	var parts []string
	for _, unit := range slices.Sorted(maps.Keys(f)) {
		parts = append(parts, fmt.Sprintf("%.4g %s", f[unit], unit))
	}
	return strings.Join(parts, ", ")
}

// series is the runs of one benchmark.
type series struct {
	*testing.B
	// nodeReports are held back until it is known whether the benchmark failed.
	nodeReports []string
}

func newSeries(b *testing.B) *series {
	needShaping(b)
	if *benchRuns < 1 {
		b.Fatal("-bench.runs must be at least 1")
	}
	s := &series{B: b}
	b.ReportMetric(0, "ns/op") // hides it, since it would count the set-up
	b.Cleanup(func() {
		if b.Failed() {
			for _, report := range s.nodeReports {
				b.Log(report)
			}
		}
	})
	return s
}

// medians measures each run on a fresh swarm.
func (s *series) medians(name string, config Config, measure func(*shapedSwarm) (figures, error)) figures {
	s.Helper()
	values := map[string][]float64{}
	for run := range *benchRuns {
		title := fmt.Sprintf("%s, run %d", name, run+1)
		swarm := upShaped(s.B, config, shapeAt(*benchRate))
		measured, err := measure(swarm)
		if err == nil {
			s.Logf("%s: %v", title, measured)
		}
		if report := title + ", since the start:" + swarm.describeNodes(); testing.Verbose() {
			s.Log(report)
		} else {
			s.nodeReports = append(s.nodeReports, report)
		}
		if err != nil {
			s.Fatalf("%s: %v", title, err)
		}
		swarm.end()
		for unit, value := range measured {
			values[unit] = append(values[unit], value)
		}
	}
	medians := figures{}
	for unit, all := range values {
		slices.Sort(all)
		medians[unit] = (all[(len(all)-1)/2] + all[len(all)/2]) / 2
	}
	return medians
}

// report fails the benchmark for each median above its limit. It also logs the
// medians, since a failed benchmark prints no metrics.
func (s *series) report(medians, limits figures) {
	s.Helper()
	s.Logf("medians: %v", medians)
	for unit, value := range medians {
		s.ReportMetric(value, unit)
	}
	for _, unit := range slices.Sorted(maps.Keys(limits)) {
		if value, measured := medians[unit]; !measured || value > limits[unit] {
			s.Errorf("the median is %.4g %s, want at most %v", value, unit, limits[unit])
		}
	}
}

// describeNodes has a line for each node, with its upload and its counters.
func (s *shapedSwarm) describeNodes() string {
	var text strings.Builder
	nodes := s.Nodes()
	if s.observer != nil {
		nodes = append(nodes, Node{Member: mbrb.Member(len(nodes)), State: Running})
	}
	for _, node := range nodes {
		sent := s.traffic(s.network.Uplink(int(node.Member)))
		fmt.Fprintf(&text, "\n%-6s %-7s sent %9d bytes, dropped %5d packets, used %v of CPU",
			faults.Name(node.Member), node.State, sent.Bytes, sent.Drops, node.CPU)
		if node.State != Running || s.config.Mode == "gossipsub" {
			continue
		}
		ctx, cancel := context.WithTimeout(s.t.Context(), statusTimeout)
		status, err := s.user(node.Member).Status(ctx)
		cancel()
		if err != nil {
			fmt.Fprintf(&text, ", %v", err)
			continue
		}
		fmt.Fprintf(&text, ", %+v", status.Counters)
	}
	return text.String()
}
