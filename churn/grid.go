package churn

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
)

// maxTrials bounds a sweep.
const maxTrials = 10_000

// A Grid is what a sweep varies.
type Grid struct {
	// Vary holds a KEY=VALUES for each axis. The values are separated by commas,
	// and 0..3 stands for 0,1,2,3.
	Vary []string
	// Repeat is how often each point runs, with the seed one higher each time.
	Repeat int
}

// points returns every combination, with the last axis changing fastest.
func (g Grid) points() ([][]scenario.Setting, error) {
	switch {
	case len(g.Vary) == 0:
		return nil, textfile.Errorf(0, "a sweep needs something to vary; add, say, --vary d=0..3")
	case g.Repeat < 1 || g.Repeat > maxTrials:
		return nil, textfile.Errorf(0, "--repeat is %d, but must be from 1 to %d", g.Repeat, maxTrials)
	}
	points := [][]scenario.Setting{nil}
	for _, text := range g.Vary {
		axis, err := parseAxis(text)
		if err != nil {
			return nil, err
		}
		if slices.ContainsFunc(points[0], func(s scenario.Setting) bool { return s.Key == axis[0].Key }) {
			return nil, textfile.Errorf(0, "%s is varied twice; list all its values in one --vary", axis[0].Key)
		}
		if len(points)*len(axis)*g.Repeat > maxTrials {
			return nil, tooManyTrials()
		}
		var crossed [][]scenario.Setting
		for _, point := range points {
			for _, setting := range axis {
				crossed = append(crossed, append(slices.Clone(point), setting))
			}
		}
		points = crossed
	}
	return points, nil
}

func tooManyTrials() error {
	return textfile.Errorf(0, "the sweep has more than %d trials; vary less, or lower --repeat", maxTrials)
}

func parseAxis(text string) (axis []scenario.Setting, err error) {
	given, err := parseSetting(text)
	if err != nil {
		return nil, err
	}
	key, err := scenario.WholeKey(given.Key)
	if err != nil {
		return nil, err
	}
	for item := range strings.SplitSeq(given.Value, ",") {
		values, err := expand(strings.TrimSpace(item))
		if err != nil {
			return nil, textfile.Errorf(0, "--vary %s: %w", key, err)
		}
		for _, value := range values {
			setting := scenario.Setting{Key: key, Value: value}
			if slices.Contains(axis, setting) {
				return nil, textfile.Errorf(0, "--vary %s has %s twice; --repeat runs a point again", key, textfile.Quote(value))
			}
			if axis = append(axis, setting); len(axis) > maxTrials {
				return nil, tooManyTrials()
			}
		}
	}
	return axis, nil
}

func expand(item string) (values []string, err error) {
	from, to, _ := strings.Cut(item, "..")
	first, notFirst := strconv.ParseUint(from, 10, 62)
	last, notLast := strconv.ParseUint(to, 10, 62)
	switch {
	case item == "":
		return nil, fmt.Errorf("a value is missing; write them as 0,1,2 or 0..2")
	case notFirst != nil || notLast != nil:
		return []string{item}, nil
	case last < first:
		return nil, fmt.Errorf("the range %s runs backwards", item)
	}
	for value := first; value <= last && len(values) <= maxTrials; value++ {
		values = append(values, strconv.FormatUint(value, 10))
	}
	return values, nil
}
