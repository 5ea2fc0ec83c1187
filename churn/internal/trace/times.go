package trace

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// lastTime is far past any date in seconds, and below today's in milliseconds.
const lastTime = 1e11

// Units has the seconds in each unit that a trace's numbers may have.
var Units = map[string]float64{"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "m": 60, "h": 3600, "d": 86400}

// A clock reads one file's times, as seconds.
type clock struct {
	unit float64
	// pointMayGroup is for a file with semicolons, and commaIsDecimal for one in which some
	// comma cannot mark thousands.
	pointMayGroup, commaIsDecimal bool
}

var (
	date         = regexp.MustCompile(`^(\d{4})[-/](\d\d)[-/](\d\d)(?:[T ](\d\d:\d\d)(:\d\d(?:[.,]\d+)?)?)? ?(?:Z|UTC|GMT|([-+]\d\d):?(\d\d)?(?: [A-Z]+)?)?$`)
	decimalComma = regexp.MustCompile(`^(\d+|[1-9]\d{0,2}(\.\d{3})+),\d+$`)
	grouped      = regexp.MustCompile(`^[1-9]\d{0,2}[.,]\d{3}$`)
)

func showsDecimalComma(cell string) bool {
	return decimalComma.MatchString(cell) && !grouped.MatchString(cell)
}

// isNull is true for the ways in which databases write a missing value.
func isNull(cell string) bool {
	return slices.Contains([]string{"", "null", `\n`, "none", "na"}, strings.ToLower(cell))
}

func (c clock) read(text string) (float64, error) {
	number := text
	switch comma := decimalComma.MatchString(text); {
	case grouped.MatchString(text) && comma && !c.commaIsDecimal:
		return 0, fmt.Errorf("the comma in %s may mark thousands or a fraction; remove it, or write a point", text)
	case grouped.MatchString(text) && !comma && c.pointMayGroup:
		return 0, fmt.Errorf("the point in %s may mark thousands or a fraction; remove it, or separate the cells with commas", text)
	case comma:
		number = strings.NewReplacer(".", "", ",", ".").Replace(text)
	}
	seconds, err := strconv.ParseFloat(number, 64)
	if err != nil || math.IsNaN(seconds) {
		return readDate(text)
	}
	if seconds *= c.unit; seconds < 0 || seconds > lastTime {
		return 0, fmt.Errorf("%.40q is out of range; times are seconds from 0 to %g, unless churn.time_unit names another unit, such as ms", text, lastTime)
	}
	return seconds, nil
}

// readDate takes a date without a zone to be in UTC.
func readDate(text string) (float64, error) {
	if parts := date.FindStringSubmatch(text); parts != nil {
		for i, missing := range map[int]string{4: "00:00", 5: ":00", 6: "+00", 7: "00"} {
			if parts[i] == "" {
				parts[i] = missing
			}
		}
		if at, err := time.Parse(time.RFC3339, strings.Join(parts[1:4], "-")+"T"+strings.Join(parts[4:7], "")+":"+parts[7]); err == nil {
			return float64(at.UnixMilli()) / 1e3, nil
		}
	}
	return 0, fmt.Errorf("%.40q is not a time; write seconds such as 1800.5, or a date such as 2024-01-31T12:00:00Z", text)
}

func (c clock) readPeriod(start, end string) (p Period, err error) {
	if p.Start, err = c.read(start); err != nil {
		return p, err
	}
	if p.End, err = c.read(end); err != nil {
		return p, err
	}
	if p.End < p.Start {
		return p, fmt.Errorf("a period ends at %s, before its start at %s", end, start)
	}
	return p, nil
}

func isTime(cell string) bool {
	_, notNumber := strconv.ParseFloat(cell, 64)
	return notNumber == nil || decimalComma.MatchString(cell) || date.MatchString(cell)
}
