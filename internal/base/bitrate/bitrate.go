// Package bitrate reads and prints the speed of a link as tc writes it.
package bitrate

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
)

// Rate is in bits a second.
type Rate int64

// The units are powers of 1000.
const (
	Kbit Rate = 1000
	Mbit      = 1000 * Kbit
	Gbit      = 1000 * Mbit
)

// A rate outside these is more likely a slip than a link.
const (
	lowest  = Kbit
	highest = 1000 * Gbit
)

// The pattern leaves out tc's "mbps", which means megabytes to tc and megabits
// to most people.
var (
	pattern = regexp.MustCompile(`^(\d+\.?\d*|\.\d+) *([kmg]?bit)(?:/s)?$`)
	units   = map[string]Rate{"bit": 1, "kbit": Kbit, "mbit": Mbit, "gbit": Gbit}
)

// Parse reads a rate such as 800kbit, 50mbit or 2.5Gbit.
func Parse(text string) (Rate, error) {
	bits := 0.0
	if match := pattern.FindStringSubmatch(strings.ToLower(strings.TrimSpace(text))); match != nil {
		number, _ := strconv.ParseFloat(match[1], 64)
		bits = math.Round(number * float64(units[match[2]]))
	}
	if bits < float64(lowest) || bits > float64(highest) {
		return 0, fmt.Errorf("%s is not a rate from %v to %v; one looks like 800kbit, 50mbit or 2.5gbit", textfile.Quote(text), lowest, highest)
	}
	return Rate(bits), nil
}

// String gives a form that Parse reads back exactly.
func (r Rate) String() string {
	unit := "kbit"
	if r >= Gbit {
		unit = "gbit"
	} else if r >= Mbit {
		unit = "mbit"
	}
	return strconv.FormatFloat(float64(r)/float64(units[unit]), 'f', -1, 64) + unit
}

// Time returns how long the bytes take at a rate above zero.
func (r Rate) Time(bytes int) time.Duration {
	return time.Duration(math.Round(float64(bytes) * 8 * float64(time.Second) / float64(r)))
}
