package testnet

import (
	"context"
	"errors"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/harness"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/state"
)

// Faults are what is wrong with the links. They outlast a node's restart. The
// zero value is a healthy network.
type Faults struct {
	// Disconnected members have their connections closed, and get no new ones.
	Disconnected []mbrb.Member
	// Blackholed members lose all traffic both ways, and nothing is closed.
	Blackholed []mbrb.Member
	// Deaf members lose every message sent to them, and are still heard.
	Deaf []mbrb.Member
	// Partition lists groups with a blackhole between them. The members that it
	// leaves out form one more group.
	Partition [][]mbrb.Member
	// Adversary removes Budget copies of every BUNDLE broadcast by a correct member, and
	// its other messages by the same rule. It is "isolate", "rotate", "random" or "sever".
	Adversary string
	Budget    int
	// DropFastPath loses every message but the paper's BUNDLEs.
	DropFastPath bool
}

// Faults returns the faults that hold now.
func (n *Net) Faults() (Faults, error) {
	s, err := n.load()
	if err != nil {
		return Faults{}, err
	}
	return Faults(s.Faults), nil
}

// SetFaults replaces the faults, and returns once the running nodes are under
// the new ones.
func (n *Net) SetFaults(ctx context.Context, faults Faults) error {
	return n.ChangeFaults(ctx, func(f *Faults) { *f = faults })
}

// ChangeFaults is SetFaults for a change to the current faults, with no other
// change in between.
func (n *Net) ChangeFaults(ctx context.Context, change func(*Faults)) error {
	var members []mbrb.Member
	if err := n.change(func(s *state.State) error {
		change((*Faults)(&s.Faults))
		if err := s.Faults.Validate(len(s.Nodes)); err != nil {
			return inputError{err}
		}
		if s.Network != "" {
			if err := s.Network.Drop(len(s.Nodes), s.Faults.DropsPackets); err != nil {
				return err
			}
		}
		members = s.Members(anyNode)
		return s.Save(n.dir)
	}); err != nil {
		return err
	}
	return n.reload(ctx, members)
}

// reload skips nodes that are not running. They read the faults when they return.
func (n *Net) reload(ctx context.Context, members []mbrb.Member) error {
	return each(members, func(m mbrb.Member) error {
		err := n.ask(ctx, m, func(ctx context.Context, node harness.Client) error { return node.Reload(ctx) })
		if errors.Is(err, errCrashed) {
			return nil
		}
		return ignoreAway(err)
	})
}
