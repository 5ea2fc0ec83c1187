// Package netmodel makes a fast network behave as a slow one, with no privileges. A [Model]
// describes the network. The simulator asks it for times, and real nodes put it between
// their transports and their sockets.
package netmodel

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/bitrate"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Model is the links between members. The zero value changes nothing.
type Model struct {
	// Delay is that of every link, one way.
	Delay time.Duration `json:"delay_ns,omitempty"`
	// RoundTrips is a square table of sites, which the members occupy in turn. Half of an
	// entry is added to the delay from its row to its column.
	RoundTrips [][]time.Duration `json:"round_trips_ns,omitempty"`
	// Jitter is the most by which a delay varies, either way. It reorders nothing.
	Jitter time.Duration `json:"jitter_ns,omitempty"`
	// Loss is the share of packets that vanish, and that the transport sends again.
	Loss float64 `json:"loss,omitempty"`
	// Uplink caps all that one member sends, or is 0.
	Uplink bitrate.Rate `json:"uplink,omitempty"`
	QUIC   bool         `json:"quic,omitempty"`
}

// Validate refuses what describes no network.
func (m Model) Validate() error {
	switch {
	case slices.ContainsFunc(m.RoundTrips, func(row []time.Duration) bool { return len(row) != len(m.RoundTrips) }):
		return errors.New("the table of round trips is not square")
	case m.Delay < 0 || m.Jitter < 0 || m.Uplink < 0:
		return errors.New("the network's delay, jitter and uplink cannot be negative")
	case m.Loss >= 0 && m.Loss < 1:
		return nil
	}
	return errors.New("the network's loss must be a share from 0 to below 1")
}

// Path is one direction between two members.
type Path struct {
	Delay, RoundTrip, Jitter time.Duration
	Loss                     float64
}

// Path returns the way from one member to another.
func (m Model) Path(from, to mbrb.Member) Path {
	return Path{m.delay(from, to), m.delay(from, to) + m.delay(to, from), m.Jitter, m.Loss}
}

func (m Model) delay(from, to mbrb.Member) time.Duration {
	if sites := len(m.RoundTrips); sites > 0 {
		return m.Delay + m.RoundTrips[int(from)%sites][int(to)%sites]/2
	}
	return m.Delay
}

// Delays returns the mean and the longest delay between n members, without jitter.
func (m Model) Delays(n int) (mean, longest time.Duration) {
	for from := range mbrb.Member(n) {
		for to := range mbrb.Member(n) {
			if from != to {
				mean, longest = mean+m.delay(from, to), max(longest, m.delay(from, to))
			}
		}
	}
	return mean / time.Duration(max(n*(n-1), 1)), longest
}

func (m Model) holdsPackets() bool {
	return m.Delay > 0 || len(m.RoundTrips) > 0 || m.Jitter > 0 || m.Loss > 0
}

func (p Path) drawDelay(random *rand.Rand) time.Duration {
	return max(0, p.Delay+time.Duration((2*random.Float64()-1)*float64(p.Jitter)))
}

// Transit draws the time that bytes of a stream take. Each loss among their packets costs
// one round trip. A real TCP also slows down after a loss, which this leaves out.
func (p Path) Transit(bytes int, random *rand.Rand) time.Duration {
	transit := p.drawDelay(random)
	for odds := 1 - math.Pow(1-p.Loss, float64(segments(bytes))); odds > 0 && random.Float64() < odds; odds = p.Loss {
		transit += max(p.RoundTrip, minResendTime)
	}
	return transit
}
