package runner

import (
	"context"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/schedule"
	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults/adversary"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/testnet"
)

// A Backend is what the members run on.
type Backend string

// The backends.
const (
	Process Backend = "process"
	Netns   Backend = "netns"
	Sim     Backend = "sim"
)

// A swarm is a backend that has started. Its methods are called by one
// goroutine, except that events may run beside apply or connect.
type swarm interface {
	now() time.Duration
	advance(time.Duration)
	// events returns what has happened since the last call.
	events() ([]checker.Event, error)

	// broadcast gives a sender the load's message of that number, without waiting.
	broadcast(sender mbrb.Member, number int)
	// submissions counts correct senders' messages: not yet stored, and stored.
	submissions() (waiting, stored int)

	apply(ctx context.Context, before, next schedule.State, adversary scenario.Adversary) error
	// connect waits for every link that no fault cuts.
	connect(ctx context.Context) error

	stop() error
	// discard deletes a stopped swarm's files.
	discard() error
}

// NoGossipsub explains why the simulator leaves gossipsub out.
const NoGossipsub = "gossipsub is the real library on real connections, so the sim backend cannot run it"

// Modes returns those of the scenario's modes that the backend can run, or
// says why it cannot run the scenario at all.
func (b Backend) Modes(s *scenario.Scenario) ([]modes.Mode, error) {
	switch b {
	case Sim:
		runnable := slices.DeleteFunc(slices.Clone(s.Modes), func(mode modes.Mode) bool { return mode == checker.Gossipsub })
		if len(runnable) == 0 {
			return nil, s.Errorf("modes", "%s; use --backend process", NoGossipsub)
		}
		return runnable, nil
	case Process, Netns:
		if s.Adversary.Strategy == adversary.Greedy {
			return nil, s.Errorf("adversary.strategy", "the greedy adversary sees every member's state, which only --backend sim allows")
		}
		if b == Netns {
			return s.Modes, testnet.CheckNamespaces()
		}
		return s.Modes, nil
	}
	return nil, textfile.Errorf(0, "unknown backend %s; choose from %s, %s, %s", textfile.Quote(string(b)), Process, Netns, Sim)
}

func (b Backend) start(ctx context.Context, config Config) (swarm, error) {
	if b == Sim {
		return startSimulation(config)
	}
	return startProcesses(ctx, config)
}
