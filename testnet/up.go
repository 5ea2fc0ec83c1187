package testnet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/gossipsub"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/netns"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/state"
)

// Config describes a testnet.
type Config struct {
	// Dir may exist, but must hold nothing with a name that the testnet needs.
	Dir    string
	Params mbrb.Params
	// Spares are nodes beside the first Params.N. They observe until [Net.ChangeMembers] adds them.
	Spares int
	// Mode is "full" (the default) or "paper". With Record it may also be "gossipsub"
	// or "bracha", in which the nodes run that broadcast instead of MBRB.
	Mode string
	// Mesh is for gossipsub alone.
	Mesh    Mesh
	Network Network
	// Order is "sender" or "arrival". The default is the mode's.
	Order string
	// Byzantine gives members a strategy of the simulator. They collude.
	Byzantine map[mbrb.Member]string
	// LieOnRequest has a liar attack once for each message that it is given. Otherwise
	// it also attacks whenever a correct member broadcasts.
	LieOnRequest bool
	// Seed drives Byzantine members and the adversary.
	Seed uint64
	// Namespaces puts each node in a network namespace, and applies blackholes,
	// deafness and partitions by dropping packets. See [CheckNamespaces].
	Namespaces bool
	// Record makes each node keep a journal of its events in its home. A node in paper
	// mode then broadcasts at once, with or without a quorum in reach.
	Record bool
	// Detach lets the nodes outlive this process once Up has succeeded.
	Detach bool
	// LogLevel is the nodes' --log-level.
	LogLevel string
	// Binary is the path of mbrb. The default is this program.
	Binary string
}

// CheckNamespaces says what this machine or user lacks for [Config.Namespaces].
func CheckNamespaces() error { return netns.Check() }

// Up starts a testnet and returns once its nodes are connected, as in
// [Net.WaitConnected]. If it fails, it leaves no process, and files only if it was recording.
func Up(ctx context.Context, config Config) (*Net, error) {
	s, err := config.state()
	if err != nil {
		return nil, inputError{err}
	}
	if config.Namespaces {
		if err := netns.Check(); err != nil {
			return nil, err
		}
		s.Network = netns.NewNetwork()
	}
	n, err := newNet(config.Dir, config.Binary, config.Detach)
	if err != nil {
		return nil, err
	}
	if err := n.claim(s); err != nil {
		return nil, err
	}
	if err := n.launch(ctx, s, config.Params); err != nil {
		if config.Record {
			return nil, errors.Join(err, n.Stop())
		}
		return nil, errors.Join(err, n.Down())
	}
	return n, nil
}

func (n *Net) launch(ctx context.Context, s *state.State, params mbrb.Params) error {
	if s.Network != "" {
		if err := s.Network.Create(len(s.Nodes)); err != nil {
			return err
		}
		if err := shapeInKernel(s); err != nil {
			return err
		}
	}
	if err := n.populate(s, params); err != nil {
		return err
	}
	children, err := n.spawn(s.Members(anyNode))
	if err != nil {
		return err
	}
	if err := n.WaitConnected(ctx); err != nil {
		return err
	}
	n.release(children)
	return nil
}

func (c Config) state() (*state.State, error) {
	if err := c.Params.Validate(); err != nil {
		return nil, err
	}
	if most := mbrb.MaxMembers - c.Params.N; c.Spares < 0 || c.Spares > most {
		return nil, fmt.Errorf("a testnet with n=%d can have from 0 to %d spares, not %d", c.Params.N, most, c.Spares)
	}
	s := &state.State{
		Mode: cmp.Or(modes.Mode(c.Mode), modes.Full), Order: modes.Order(c.Order), LogLevel: c.LogLevel,
		Seed: c.Seed, Record: c.Record, Nodes: make([]state.Node, c.Params.N+c.Spares),
		Links: c.Network.model(), Mesh: gossipsub.Mesh(c.Mesh), LieOnRequest: c.LieOnRequest,
	}
	switch {
	case c.Dir == "":
		return nil, errors.New("a testnet needs a folder")
	case !slices.Contains([]modes.Mode{modes.Full, modes.Paper, checker.Gossipsub, checker.Bracha}, s.Mode):
		return nil, fmt.Errorf("unknown mode %q; use full or paper", s.Mode)
	case (s.Mode == checker.Gossipsub || s.Mode == checker.Bracha) && !c.Record:
		return nil, fmt.Errorf("%s nodes keep no log, so they run only in a recorded experiment; use `mbrb churn run`", s.Mode)
	case c.Spares > 0 && s.Mode != modes.Full:
		return nil, fmt.Errorf("nodes in %s mode cannot change their members, so spares need full mode", s.Mode)
	case !slices.Contains([]modes.Order{"", modes.BySender, modes.ByArrival}, s.Order):
		return nil, fmt.Errorf("unknown order %q; use sender or arrival", c.Order)
	case s.Mode == modes.Paper && s.Order == modes.BySender:
		return nil, errors.New("paper mode never repairs a missed message, so it has no sender order; use full mode")
	}
	for m, strategy := range c.Byzantine {
		if err := faults.CheckMembers(len(s.Nodes), m); err != nil {
			return nil, err
		}
		if err := byzantine.Strategy(strategy).Validate(); err != nil {
			return nil, err
		}
		s.Nodes[m].Byzantine = strategy
	}
	return s, cmp.Or(s.Links.Validate(), s.Mesh.Validate())
}

func anyNode(state.Node) bool { return true }
