package churn

import (
	"encoding/csv"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/estimate"
)

// A Point is one measure of a sweep, over the repeats of one setting in one mode.
type Point struct {
	Point map[string]string `json:"point"`
	Mode  string            `json:"mode"`
	// Measure is "delivered", a share, or a key of [Result].
	Measure string  `json:"measure"`
	Runs    int     `json:"runs"`
	Mean    float64 `json:"mean"`
	// CI95 is the mean's 95% confidence interval, by Student's t. One run has none.
	CI95 []float64 `json:"ci95,omitempty"`
}

func (r Result) delivered() float64 {
	return float64(r.Deliveries) / float64(max(1, r.Deliveries+r.Lost))
}

// measures leaves out the times of a run that has none.
func (r Result) measures() map[string]float64 {
	all := map[string]float64{"delivered": r.delivered(), "messages": float64(r.Messages), "bytes": float64(r.Bytes), "throughput": r.Throughput}
	if r.Deliveries > 0 {
		all["p50_ms"] = r.MedianMS
	}
	if r.Steps > 0 {
		all["steps"] = r.Steps
	}
	return all
}

func pointsOf(runs []Result) (points []Point) {
	var firsts []Result
	values := map[string]map[string][]float64{}
	name := func(r Result) string { return fmt.Sprintf("%q %q", r.Point, r.Mode) }
	for _, r := range runs {
		if values[name(r)] == nil {
			firsts, values[name(r)] = append(firsts, r), map[string][]float64{}
		}
		for measure, value := range r.measures() {
			values[name(r)][measure] = append(values[name(r)][measure], value)
		}
	}
	for _, r := range firsts {
		for _, measure := range slices.Sorted(maps.Keys(values[name(r)])) {
			e := estimate.Of(values[name(r)][measure])
			point := Point{Point: r.Point, Mode: r.Mode, Measure: measure, Runs: e.Count, Mean: e.Mean}
			if e.Count > 1 {
				point.CI95 = []float64{e.Mean - e.Margin, e.Mean + e.Margin}
			}
			points = append(points, point)
		}
	}
	return points
}

func writePoints(w io.Writer, points []Point, keys []string) error {
	rows := [][]string{append([]string{"mode", "measure", "runs", "mean", "ci95_low", "ci95_high"}, varyColumns(keys)...)}
	for _, p := range points {
		row := []string{escapeFormula(p.Mode), p.Measure, strconv.Itoa(p.Runs), "", "", ""}
		for i, value := range append([]float64{p.Mean}, p.CI95...) {
			row[3+i] = strconv.FormatFloat(value, 'g', 8, 64)
		}
		rows = append(rows, append(row, varyCells(keys, p.Point)...))
	}
	return csv.NewWriter(w).WriteAll(rows)
}

func varyColumns(keys []string) (names []string) {
	for _, key := range keys {
		names = append(names, "vary_"+key)
	}
	return names
}

func varyCells(keys []string, point map[string]string) (cells []string) {
	for _, key := range keys {
		cells = append(cells, escapeFormula(point[key]))
	}
	return cells
}
