package runner

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/schedule"
	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults/adversary"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/netmodel"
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
// goroutine, except that events may run beside apply, connect or answers.
type swarm interface {
	now() time.Duration
	advance(time.Duration)
	// events returns what has happened since the last call.
	events() ([]checker.Event, error)

	// broadcast gives a sender the load's message of that number, without waiting.
	broadcast(sender mbrb.Member, number int)
	// submissions counts a correct sender's messages: not yet stored, and stored.
	submissions(sender mbrb.Member) (waiting, stored int)
	// propose has the operators bring about the roster of an epoch, without waiting.
	propose(epoch int)

	apply(ctx context.Context, before, next schedule.State, adversary scenario.Adversary) error
	// connect waits for every link that no fault cuts.
	connect(ctx context.Context) error
	// stopped lists the members whose processes were last seen frozen, and answers waits for
	// an answer from each of the others.
	stopped() []mbrb.Member
	answers(ctx context.Context) error

	stop() error
	// discard deletes a stopped swarm's files.
	discard() error
}

const noGossipsub = "gossipsub is the real library on real connections, so the sim backend cannot run it"

// Modes returns those of the scenario's modes that the backend can run, and notes on what it
// does differently. Or it says why it cannot run the scenario at all.
func (b Backend) Modes(s *scenario.Scenario) (runnable []modes.Mode, notes []string, err error) {
	switch b {
	case Sim:
		return simulatedModes(s)
	case Process:
		return s.Modes, nil, refuseSimOnly(s)
	case Netns:
		if links := s.Links(); links.Delay+links.Jitter > 0 || links.RoundTrips != nil {
			notes = []string{"the nodes add the network's delay themselves, as on the process backend, so the kernel's TCP does not see it"}
		}
		if err := refuseSimOnly(s); err != nil {
			return nil, nil, err
		}
		return s.Modes, notes, checkKernel(s)
	}
	return nil, nil, textfile.Errorf(0, "unknown backend %s; choose from %s, %s, %s", textfile.Quote(string(b)), Process, Netns, Sim)
}

func simulatedModes(s *scenario.Scenario) (runnable []modes.Mode, notes []string, err error) {
	runnable = slices.DeleteFunc(slices.Clone(s.Modes), func(mode modes.Mode) bool { return mode == checker.Gossipsub })
	if len(runnable) == 0 {
		return nil, nil, s.Errorf("modes", "%s; use --backend process", noGossipsub)
	} else if len(runnable) < len(s.Modes) {
		notes = append(notes, noGossipsub)
	}
	if s.Links().QUIC {
		notes = append(notes, "the sim backend runs no transport, and models QUIC as it does TCP")
	}
	return runnable, notes, nil
}

func refuseSimOnly(s *scenario.Scenario) error {
	switch {
	case s.Adversary.Strategy == adversary.Greedy:
		return s.Errorf("adversary.strategy", "the greedy adversary sees every member's state, which only --backend sim allows")
	case s.Execution != "":
		return s.Errorf("execution", "the proof's execution times every message, which only --backend sim allows")
	case s.Churn.Grid() < scenario.Tick:
		return s.Errorf("churn.resolution", "real faults change at most every %v; only --backend sim is finer", scenario.Tick)
	}
	return nil
}

// The kernel is tried once for each thing that it may lack, since a sweep asks for every trial.
var (
	checkUplink = sync.OnceValue(testnet.Network{Uplink: 1e6}.CheckNamespaces)
	checkLoss   = sync.OnceValue(testnet.Network{Loss: 0.1}.CheckNamespaces)
)

func checkKernel(s *scenario.Scenario) error {
	switch err := testnet.CheckNamespaces(); {
	case err != nil:
		return err
	case s.Links().Uplink > 0 && checkUplink() != nil:
		return s.Errorf("network.uplink", "this kernel cannot cap a link: %w; use --backend process", checkUplink())
	case s.Links().Loss > 0 && checkLoss() != nil:
		return s.Errorf("network.loss", "this kernel cannot lose packets at random: %w; use --backend process", checkLoss())
	}
	return nil
}

// Links returns the scenario's network. A simulated link always has a delay.
func (b Backend) Links(s *scenario.Scenario) netmodel.Model {
	links := s.Links()
	if b == Sim && links.Delay == 0 && links.RoundTrips == nil {
		links.Delay = s.Delay.Duration
	}
	return links
}

func (b Backend) start(ctx context.Context, config Config) (swarm, error) {
	if b == Sim {
		return startSimulation(config)
	}
	return startProcesses(ctx, config)
}
