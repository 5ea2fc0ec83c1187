package scenario

import (
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/mbrb-p2p/go-mbrb/internal/base/duration"
)

// A Duration is written with its unit, as in "1m30s". It is a struct so that
// TOML cannot take a bare number for nanoseconds.
type Duration struct{ time.Duration }

// MarshalText implements [encoding.TextMarshaler].
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (d *Duration) UnmarshalText(text []byte) (err error) {
	if d.Duration, err = duration.Parse(string(text)); err != nil || d.Duration < 0 {
		// Only this type of error gives a value without quotes its line.
		return unstable.NewParserError(text, `%.40q is not a duration; write one with its unit, such as "10s" or "1h30m"`, text)
	}
	return nil
}

// An Amount is a number of members: 3, or a formula such as "d", "d+1" or
// "n/2", which follows the swarm through overrides and sweeps.
type Amount string

var formula = regexp.MustCompile(`^(?:([0-9]{1,4})|([ntd])(?:([-+/])([1-9][0-9]{0,3}))?)$`)

// UnmarshalText lets TOML give an Amount as a number too.
func (a *Amount) UnmarshalText(text []byte) error {
	*a = Amount(text)
	return nil
}

func (a Amount) parts() []string {
	return formula.FindStringSubmatch(strings.ToLower(strings.ReplaceAll(string(a), " ", "")))
}

// Count evaluates an amount of a checked scenario.
func (s *Scenario) Count(a Amount, ifUnset int) int {
	parts := a.parts()
	if parts == nil {
		return ifUnset
	}
	if number, err := strconv.Atoi(parts[1]); err == nil {
		return number
	}
	value := map[string]int{"n": s.N, "t": s.T, "d": s.D}[parts[2]]
	operand, _ := strconv.Atoi(parts[4])
	switch parts[3] {
	case "+":
		return value + operand
	case "-":
		return max(0, value-operand)
	case "/":
		return value / operand
	}
	return value
}
