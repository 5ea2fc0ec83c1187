package sim

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults/adversary"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// The limits of a scenario, which is simulated in memory.
const (
	maxMessages = 100_000
	maxCrashes  = 1000
	maxBytes    = 2 << 30
)

// Scenario is a whole run. The same one always goes the same way.
type Scenario struct {
	Params    mbrb.Params
	Mode      modes.Mode
	Adversary adversary.Name
	Seed      uint64

	// The last Liars members are Byzantine, and take the Strategies in turn.
	Liars      int
	Strategies []byzantine.Strategy

	// The first Senders members take turns to broadcast Messages of Size bytes.
	Senders, Messages, Size int

	Async    bool
	Crashes  int    // of correct members, each followed by a restart
	DropFast bool   // every frame that is not one of the paper's BUNDLEs is lost
	Retain   uint64 // bytes kept of each sender; 0 for all

	// Heal stops the losses after the load. Full mode then logs in sender order
	// and owes everything to everyone; otherwise it logs in arrival order.
	Heal bool
}

// Validate refuses what cannot be simulated. Settings past the bound can be.
func (s Scenario) Validate() error {
	if _, err := replicaParams(s.Params, 0); err != nil {
		return err
	}
	for _, strategy := range s.Strategies {
		if err := strategy.Validate(); err != nil {
			return err
		}
	}
	switch n := s.Params.N; {
	case s.Liars < 0 || s.Liars >= n:
		return fmt.Errorf("%d liars; there can be 0 to %d among %d members", s.Liars, n-1, n)
	case s.Liars > 0 && len(s.Strategies) == 0:
		return errors.New("the liars have no strategy; name one")
	case s.Senders < 1 || s.Senders > n-s.Liars:
		return fmt.Errorf("%d senders; there can be 1 to %d, the correct members", s.Senders, n-s.Liars)
	case s.Messages < 1 || s.Messages > maxMessages:
		return fmt.Errorf("%d messages; a run has 1 to %d", s.Messages, maxMessages)
	case s.Size < minSize || s.Size > wire.MaxMessage:
		return fmt.Errorf("messages of %d bytes; a simulated one has %d bytes to 16 MiB", s.Size, minSize)
	case int64(s.Size)*int64(s.Messages)*int64(n) > maxBytes:
		return errors.New("the members would store over 2 GiB between them; send fewer or smaller messages")
	case s.Crashes < 0 || s.Crashes > maxCrashes:
		return fmt.Errorf("%d crashes; a run has 0 to %d", s.Crashes, maxCrashes)
	}
	return errors.Join(validateMode(s.Mode), s.Adversary.Validate())
}

// Command returns the command line that replays the scenario.
func (s Scenario) Command() string {
	words := []string{fmt.Sprintf("mbrb sim -n %d -t %d -d %d --mode %s --adversary %s --seed %d",
		s.Params.N, s.Params.T, s.Params.D, s.Mode, cmp.Or(s.Adversary, adversary.None), s.Seed)}
	add := func(differs bool, flag string) {
		if differs {
			words = append(words, flag)
		}
	}
	var strategies []string
	for _, strategy := range s.Strategies {
		strategies = append(strategies, string(strategy))
	}
	add(s.Liars > 0, "--byzantine "+strings.Join(strategies, ","))
	add(s.Liars != s.Params.T, fmt.Sprint("--liars ", s.Liars))
	add(s.Senders != 1, fmt.Sprint("--senders ", s.Senders))
	add(s.Messages != 1, fmt.Sprint("--messages ", s.Messages))
	add(s.Size != DefaultSize, fmt.Sprint("--size ", s.Size))
	add(s.Async, "--async")
	add(s.Crashes > 0, fmt.Sprint("--crashes ", s.Crashes))
	add(s.DropFast, "--drop-fast")
	add(s.Retain > 0, fmt.Sprint("--retain ", s.Retain))
	add(s.Heal, "--heal")
	return strings.Join(words, " ")
}

// Mix draws a scenario from the seed. It stays within t liars and d copies,
// and is usually at the bound.
func Mix(seed uint64) Scenario {
	random := rand.New(rand.NewPCG(seed, 1))
	oneIn := func(odds int) bool { return random.IntN(odds) == 0 }
	p := mbrb.Params{T: pick(random, 0, 1, 1, 1, 1, 2, 2, 3), D: pick(random, 0, 0, 1, 1, 1, 2)}
	p.N = 3*p.T + 2*p.D + pick(random, 1, 1, 1, 2, 3)
	s := Scenario{
		Params: p, Seed: seed, Liars: p.T, Size: DefaultSize,
		Mode:      pick(random, modes.Paper, modes.Paper, modes.Full, modes.Full, modes.Full, checker.Mixed),
		Adversary: pick(random, adversary.Names()...),
		Messages:  1 + random.IntN(6),
		Async:     !oneIn(4),
	}
	if oneIn(5) {
		s.Liars = random.IntN(p.T + 1)
	}
	for range s.Liars {
		s.Strategies = append(s.Strategies, pick(random, byzantine.Names()...))
	}
	if oneIn(2) {
		s.Strategies = s.Strategies[:min(1, s.Liars)]
	}
	s.Senders = 1 + random.IntN(p.N-s.Liars)
	if oneIn(2) {
		s.Crashes = 1 + random.IntN(4)
	}
	s.DropFast = s.Mode != modes.Paper && oneIn(3)
	s.Heal = s.Mode == modes.Full && oneIn(2)
	switch {
	case oneIn(300) && p.N <= 8 && !slices.Contains(s.Strategies, byzantine.Flood):
		s.Senders, s.Messages = 1, mbrb.Window+random.IntN(mbrb.Window)
	case oneIn(200):
		s.Size = 64<<10 + random.IntN(256<<10) // a file of its own in the store
	case oneIn(10) && s.Heal && p.N > 1:
		s.Senders, s.Messages, s.Retain = 1, 10+random.IntN(10), 500+random.Uint64N(2000)
	}
	return s
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }
