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

// Limits of a scenario. Those on the load bound the memory and the disk that a
// run needs.
const (
	MinSize     = 16 // room for a message's number, which makes it unlike the others
	maxMessages = 1_000_000
	maxBytes    = 1 << 30
	maxDuration = 24 * time.Hour

	// Less patience would fail a run on a slow machine, and more would hide a hang.
	minPatience, maxPatience = time.Second, time.Hour
	maxDelay                 = time.Second
	// Outside these shapes, sessions are either nearly all empty or all equal.
	minShape, maxShape = 0.1, 100
	// Tick is the resolution of a schedule. Real faults cannot be switched
	// faster, and simulated ones can down to FinestTick.
	Tick       = 100 * time.Millisecond
	FinestTick = time.Millisecond
)

var (
	defaultModes = []modes.Mode{modes.Paper, modes.Full, checker.Gossipsub}
	knownModes   = append(slices.Clone(defaultModes), checker.Bracha)
	knownFaults  = []Fault{Pause, Kill, Disconnect, Blackhole, InputBlackhole, Partition}
)

// A validator keeps the first problem that it finds, and ignores the rest.
type validator struct {
	*Scenario
	err error
}

func (v *validator) require(ok bool, key, format string, args ...any) {
	if !ok && v.err == nil {
		v.err = v.Errorf(key, format, args...)
	}
}

func oneOf[S ~string](v *validator, key string, value S, choices ...S) {
	var names []string
	for _, choice := range choices {
		names = append(names, string(choice))
	}
	v.require(value != "", key, "%s is missing; choose from %s", key, strings.Join(names, ", "))
	v.require(slices.Contains(choices, value), key, "%s cannot be %.40q; choose from %s", key, value, strings.Join(names, ", "))
}

func (v *validator) amount(key string, a Amount, ifUnset, most int) {
	v.require(a == "" || a.parts() != nil, key, `%s cannot be %.40q; write a whole number, or a formula such as "d", "d+1" or "n/2"`, key, a)
	v.require(v.Count(a, ifUnset) <= most, key, "%s is %d, and at most %d is possible here", key, v.Count(a, ifUnset), most)
}

func (v *validator) members(key string, numbers []int) {
	for i, number := range numbers {
		if v.err != nil {
			return
		}
		v.require(number >= 1 && number <= v.Nodes(), key, "%s names member %d, but members are numbered from 1 to %d", key, number, v.Nodes())
		v.require(!slices.Contains(numbers[:i], number), key, "%s names member %d twice", key, number)
	}
}

// validate goes in stages, since each relies on those before it.
func (s *Scenario) validate() error {
	v := &validator{Scenario: s}
	for _, stage := range []func(){v.execution, v.swarm, v.spares, v.byzantine, v.rosterChanges, v.load, v.network, v.gossipsub, v.churn, v.adversary, v.events} {
		if stage(); v.err != nil {
			return v.err
		}
	}
	return nil
}

func (v *validator) swarm() {
	v.require(v.N != 0, "n", "n, the number of members, is missing or 0")
	if err := v.Params().Validate(); err != nil && v.Execution == "" {
		v.require(v.N >= 1 && v.N <= mbrb.MaxMembers, "n", "%w", err)
		v.require(v.T >= 0, "t", "%w", err)
		v.require(v.D >= 0, "d", "%w", err)
		v.require(false, v.source.lastSet("n", "t", "d"), "%w; to go past the bound, raise churn.away or byzantine.count instead", err)
	}
	v.require(v.Seed < 1<<63, "seed", "seed must be below 2^63")
	v.require(v.Duration.Duration >= Tick && v.Duration.Duration <= maxDuration, "duration",
		"duration is %v, but must be from %v to 24h", v.Duration, Tick)
	v.require(v.Patience.Duration >= minPatience && v.Patience.Duration <= maxPatience, "patience", "patience must be from 1s to 1h")
	v.require(v.Delay.Duration > 0 && v.Delay.Duration <= maxDelay, "delay", "delay must be above 0 and at most 1s")
	oneOf(v, "order", modes.Order(v.Order), modes.BySender, modes.ByArrival)
	v.require(len(v.Modes) > 0, "modes", "modes is empty; choose from %v", knownModes)
	for i, mode := range v.Modes {
		if mode != checker.SmallQuorum {
			oneOf(v, "modes", mode, knownModes...)
		}
		v.require(v.err != nil || !slices.Contains(v.Modes[:i], mode), "modes", "modes has %s twice", mode)
	}
}

func (v *validator) byzantine() {
	b := v.Byzantine
	if b.Strategy == "" && b.Count == "" && len(b.Members) == 0 && !v.source.positions.Has("byzantine") {
		return
	}
	v.require(len(v.RosterChanges) > 0 || !slices.Contains(byzantine.ChangeNames(), b.Strategy), "byzantine.strategy",
		"the strategy %s attacks a change of members, and the scenario has no [[change]]", b.Strategy)
	oneOf(v, "byzantine.strategy", b.Strategy, slices.Concat(byzantine.Names(), byzantine.ChangeNames())...)
	v.require(b.Count == "" || len(b.Members) == 0, "byzantine.count", "give byzantine.count or byzantine.members, not both")
	v.amount("byzantine.count", b.Count, v.T, v.N-1)
	v.members("byzantine.members", b.Members)
	v.require(len(b.Members) < v.N, "byzantine.members", "every member is Byzantine, so none is left to judge")
}

func (v *validator) load() {
	l := v.Load
	v.require(l.Rate > 0, "load.rate", "load.rate is %v, but must be above 0", l.Rate)
	v.require(l.Rate*v.Duration.Seconds() <= maxMessages, v.source.lastSet("load.rate", "duration"),
		"load.rate %v for %v is more than %d messages", l.Rate, v.Duration, maxMessages)
	v.require(l.Size >= MinSize && l.Size <= wire.MaxMessage, "load.size", "load.size is %d, but must be from %d to %d bytes", l.Size, MinSize, wire.MaxMessage)
	v.require(l.Rate*v.Duration.Seconds()*float64(l.Size) <= maxBytes, v.source.lastSet("load.size", "load.rate", "duration"),
		"%v messages a second of %d bytes for %v is more than 1 GiB, and every member stores it all", l.Rate, l.Size, v.Duration)
	v.members("load.senders", l.Senders)
}

func (v *validator) adversary() {
	a := v.Adversary
	if a.Strategy != "" || a.Copies != "" || v.source.positions.Has("adversary.strategy") {
		oneOf(v, "adversary.strategy", a.Strategy, adversary.Names()...)
		v.amount("adversary.copies", a.Copies, v.D, v.N-1)
	}
}

func (v *validator) events() {
	for i, e := range v.Events {
		key := fmt.Sprintf("event.%d.", i)
		v.require(e.At.Duration < v.Duration.Duration, key+"at", "an event at %v is past the duration of %v", e.At, v.Duration)
		v.require(e.Until.Duration == 0 || e.Until.Duration >= e.At.Duration+Tick, key+"until", "until must be at least %v after at", Tick)
		oneOf(v, key+"fault", e.Fault, knownFaults...)
		v.require(len(e.Members) > 0, key+"members", "an event needs members")
		v.members(key+"members", e.Members)
	}
}
