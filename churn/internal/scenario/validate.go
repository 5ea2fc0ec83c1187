package scenario

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults/adversary"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Limits of a scenario.
const (
	MinSize     = 16 // room for a message's number, which makes it unlike the others
	maxMessages = 1_000_000
	maxBytes    = 1 << 30
	maxDuration = 24 * time.Hour
	// Tick is the grain of a schedule. Real faults cannot be switched faster.
	Tick = 100 * time.Millisecond
)

var (
	knownModes  = []modes.Mode{modes.Paper, modes.Full, checker.Gossipsub}
	knownFaults = []Fault{Pause, Kill, Disconnect, Blackhole, InputBlackhole, Partition}
)

// A review keeps the first problem that it meets.
type review struct {
	*Scenario
	err error
}

func (r *review) require(ok bool, key, format string, args ...any) {
	if !ok && r.err == nil {
		r.err = r.Errorf(key, format, args...)
	}
}

func oneOf[S ~string](r *review, key string, value S, choices ...S) {
	var names []string
	for _, choice := range choices {
		names = append(names, string(choice))
	}
	r.require(value != "", key, "%s is missing; choose from %s", key, strings.Join(names, ", "))
	r.require(slices.Contains(choices, value), key, "%s cannot be %.40q; choose from %s", key, value, strings.Join(names, ", "))
}

func (r *review) amount(key string, a Amount, ifUnset, most int) {
	r.require(a == "" || a.parts() != nil, key, `%s cannot be %.40q; write a whole number, or a formula such as "d", "d+1" or "n/2"`, key, a)
	r.require(r.Count(a, ifUnset) <= most, key, "%s is %d, and at most %d is possible here", key, r.Count(a, ifUnset), most)
}

func (r *review) members(key string, numbers []int) {
	for i, number := range numbers {
		if r.err != nil {
			return
		}
		r.require(number >= 1 && number <= r.N, key, "%s names member %d, but members are numbered from 1 to %d", key, number, r.N)
		r.require(!slices.Contains(numbers[:i], number), key, "%s names member %d twice", key, number)
	}
}

// validate goes in stages, since each relies on those before it.
func (s *Scenario) validate() error {
	r := &review{Scenario: s}
	for _, stage := range []func(){r.swarm, r.byzantine, r.load, r.churn, r.adversary, r.events} {
		if stage(); r.err != nil {
			return r.err
		}
	}
	return nil
}

func (r *review) swarm() {
	r.require(r.N != 0, "n", "n, the number of members, is missing or 0")
	if err := r.Params().Validate(); err != nil {
		r.require(r.N >= 1 && r.N <= mbrb.MaxMembers, "n", "%w", err)
		r.require(r.T >= 0, "t", "%w", err)
		r.require(r.D >= 0, "d", "%w", err)
		r.require(false, r.source.lastSet("n", "t", "d"), "%w; to go past the bound, raise churn.away or byzantine.count instead", err)
	}
	r.require(r.Seed < 1<<63, "seed", "seed must be below 2^63")
	r.require(r.Duration.Duration >= Tick && r.Duration.Duration <= maxDuration, "duration",
		"duration is %v, but must be from %v to 24h", r.Duration, Tick)
	r.require(r.Patience.Duration >= time.Second && r.Patience.Duration <= time.Hour, "patience", "patience must be from 1s to 1h")
	r.require(r.Delay.Duration > 0 && r.Delay.Duration <= time.Second, "delay", "delay must be above 0 and at most 1s")
	oneOf(r, "order", modes.Order(r.Order), modes.BySender, modes.ByArrival)
	r.require(len(r.Modes) > 0, "modes", "modes is empty; choose from %v", knownModes)
	for i, mode := range r.Modes {
		oneOf(r, "modes", mode, knownModes...)
		r.require(r.err != nil || !slices.Contains(r.Modes[:i], mode), "modes", "modes has %s twice", mode)
	}
}

func (r *review) byzantine() {
	b := r.Byzantine
	if b.Strategy == "" && b.Count == "" && len(b.Members) == 0 && !r.source.positions.Has("byzantine") {
		return
	}
	oneOf(r, "byzantine.strategy", b.Strategy, byzantine.Names()...)
	r.require(b.Count == "" || len(b.Members) == 0, "byzantine.count", "give byzantine.count or byzantine.members, not both")
	r.amount("byzantine.count", b.Count, r.T, r.N-1)
	r.members("byzantine.members", b.Members)
	r.require(len(b.Members) < r.N, "byzantine.members", "every member is Byzantine, so none is left to judge")
}

func (r *review) load() {
	l := r.Load
	r.require(l.Rate > 0, "load.rate", "load.rate is %v, but must be above 0", l.Rate)
	r.require(l.Rate*r.Duration.Seconds() <= maxMessages, r.source.lastSet("load.rate", "duration"),
		"load.rate %v for %v is more than %d messages", l.Rate, r.Duration, maxMessages)
	r.require(l.Size >= MinSize && l.Size <= wire.MaxMessage, "load.size", "load.size is %d, but must be from %d to %d bytes", l.Size, MinSize, wire.MaxMessage)
	r.require(l.Rate*r.Duration.Seconds()*float64(l.Size) <= maxBytes, r.source.lastSet("load.size", "load.rate", "duration"),
		"%v messages a second of %d bytes for %v is more than 1 GiB, and every member stores it all", l.Rate, l.Size, r.Duration)
	r.members("load.senders", l.Senders)
}

func (r *review) adversary() {
	a := r.Adversary
	if a.Strategy != "" || a.Copies != "" || r.source.positions.Has("adversary.strategy") {
		oneOf(r, "adversary.strategy", a.Strategy, adversary.Names()...)
		r.amount("adversary.copies", a.Copies, r.D, r.N-1)
	}
}

func (r *review) events() {
	for i, e := range r.Events {
		key := fmt.Sprintf("event.%d.", i)
		r.require(e.At.Duration < r.Duration.Duration, key+"at", "an event at %v is past the duration of %v", e.At, r.Duration)
		r.require(e.Until.Duration == 0 || e.Until.Duration >= e.At.Duration+Tick, key+"until", "until must be at least %v after at", Tick)
		oneOf(r, key+"fault", e.Fault, knownFaults...)
		r.require(len(e.Members) > 0, key+"members", "an event needs members")
		r.members(key+"members", e.Members)
	}
}
