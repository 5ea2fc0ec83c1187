// Package duration reads and prints a length of time as the standard library does, and also in days.
package duration

import (
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// A day has 24 hours, whatever the calendar does.
const day = 24 * time.Hour

var (
	withDays   = regexp.MustCompile(`^([-+]?)(\d+(?:\.\d+)?)d(\d.*)?$`)
	errUnread  = errors.New("a time has a unit, as in 30s, 1h30m or 7d, and is under 292 years")
	zeroesLeft = strings.NewReplacer("h0m0s", "h", "m0s", "m")
)

// Parse takes what [time.ParseDuration] does, with an optional number of days in front, as in 1d12h.
func Parse(text string) (time.Duration, error) {
	match := withDays.FindStringSubmatch(text)
	if match == nil {
		d, err := time.ParseDuration(text)
		if err != nil {
			return 0, errUnread
		}
		return d, nil
	}
	// Reading the days as hours keeps a fraction exact.
	hours, daysErr := time.ParseDuration(match[2] + "h")
	rest, restErr := time.ParseDuration("0s" + match[3])
	if daysErr != nil || restErr != nil || hours > (math.MaxInt64-rest)/24 {
		return 0, errUnread
	}
	if match[1] == "-" {
		return -(24*hours + rest), nil
	}
	return 24*hours + rest, nil
}

// Format prints whole days as such, and any other time without the zeroes at its end.
func Format(d time.Duration) string {
	if d != 0 && d%day == 0 {
		return strconv.FormatInt(int64(d/day), 10) + "d"
	}
	return zeroesLeft.Replace(d.String())
}
