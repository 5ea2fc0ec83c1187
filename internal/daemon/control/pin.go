package control

import (
	"context"
	"fmt"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/homedir"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// A home keeps the newest roster beside its store, so that losing the store cannot take a node
// back to a roster whose keys may have leaked since.

// pinRosters saves the run again at each new roster, until the node stops.
func pinRosters(node *p2p.Node, home homedir.Home, run homedir.Run) {
	for {
		var err error
		if run.Swarm, err = node.AwaitEpoch(context.Background(), run.Swarm.Epoch()+1); err != nil {
			return
		}
		if err := home.SaveLastRun(run); err != nil {
			log.Warnw("the new roster is in the store, and cannot be saved beside it", "error", err)
		}
	}
}

// withPinned returns a given swarm at the later rosters that the home has, if it has any. The
// addresses and members_only are the given one's.
func withPinned(given, pinned *identity.Swarm) (*identity.Swarm, error) {
	if pinned == nil || pinned.ID() != given.ID() {
		return given, nil
	}
	if pinned.Epoch() <= given.Epoch() {
		if !(identity.Ticket{Swarm: pinned.ID(), Roster: pinned.RosterID()}).Admits(given) {
			return nil, fmt.Errorf("it has another roster %d, so it is forged, or more than t keys have leaked", pinned.Epoch())
		}
		return given, nil
	}
	before, err := withPinned(given, pinned.Previous())
	if err != nil {
		return nil, err
	}
	change := pinned.Change()
	for i := range change.Members {
		change.Members[i].Addrs = nil
	}
	return before.Next(change)
}
