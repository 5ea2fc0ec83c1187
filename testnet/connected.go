package testnet

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/harness"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/state"
)

// WaitConnected returns once every running member is connected to every other one
// that no fault cuts it off from, and each running observer to one. Each has then entered the
// newest roster, unless faults keep that from it. It fails if a node has crashed.
func (n *Net) WaitConnected(ctx context.Context) error {
	s, err := n.load()
	if err != nil {
		return err
	}
	// One at a time: asking all at once would slow the nodes that it waits for.
	for _, m := range s.Members(anyNode) {
		if err := ignoreAway(n.ask(ctx, m, func(ctx context.Context, node harness.Client) error {
			// The rosters are read first, so that the peers are never those of an earlier one.
			t, err := n.topology()
			if err != nil {
				return err
			}
			peers, err := node.Peers(ctx)
			if err != nil {
				return err
			}
			return t.missingLink(m, peers)
		})); err != nil {
			return err
		}
	}
	return nil
}

// topology is what decides which links a testnet should have at one moment.
type topology struct {
	*state.State
	net     *Net
	entered []state.Roster // by node
	newest  state.Roster
}

func (n *Net) topology() (t topology, err error) {
	if t.State, err = n.load(); err != nil {
		return t, err
	}
	if t.entered, err = n.rosters(t.State); err == nil {
		t.net, t.newest = n, newest(t.entered)
	}
	return t, err
}

func (t topology) missingLink(m mbrb.Member, peers []mbrb.Member) error {
	observes := !slices.Contains(t.newest.Members, m)
	switch {
	case t.stranded(m):
		return nil
	case t.behind(m):
		return fmt.Errorf("it has not entered roster %d", t.newest.Epoch)
	case observes && len(peers) > 0:
		return nil
	}
	for _, other := range t.newest.Members {
		parted := t.Faults.Cut(m, other) || (observes || t.Network != "") && t.Faults.BlockedEitherWay(m, other)
		switch {
		case other == m || parted || slices.Contains(peers, other) || !t.runs(other) || t.stranded(other):
		case observes:
			return errors.New("it is not connected to any member")
		default:
			return fmt.Errorf("it is not connected to %s", faults.Name(other))
		}
	}
	return nil
}

func (t topology) behind(m mbrb.Member) bool { return t.entered[m].Epoch < t.newest.Epoch }

// stranded reports whether a node is behind, and no correct member that is ahead can tell it.
func (t topology) stranded(m mbrb.Member) bool {
	return t.behind(m) && !slices.ContainsFunc(t.newest.Members, func(other mbrb.Member) bool {
		return !t.behind(other) && t.Nodes[other].Byzantine == "" && !t.Faults.BlockedEitherWay(m, other) && t.Faults.Passes(other, m, wire.Frame{}) && t.runs(other)
	})
}

func (t topology) runs(m mbrb.Member) bool { return t.net.describe(t.State, m).State == Running }
