package testnet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/homedir"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/state"
)

// proposeInterval is the pause before an operator tries again, or looks at who is awaited.
const proposeInterval = 200 * time.Millisecond

// Change is the difference between the roster and the next. To replace a member, remove it and
// add another in one change.
type Change struct {
	// Add lists spares, or members that were removed.
	Add, Remove []mbrb.Member
	// T and D default as in [p2p.Change].
	T, D *int
}

// ChangeMembers acts as the operator of every correct member: it proposes the change on each as
// soon as that runs. It returns once some node has entered the new roster, and
// [Net.WaitConnected] waits for the rest. A removed member goes on as an observer.
//
// The change needs a quorum of both rosters, and every node that it adds. If ctx ends first, the
// approvals stand, so it may still take effect when a fault ends.
func (n *Net) ChangeMembers(ctx context.Context, change Change) (Roster, error) {
	s, err := n.load()
	if err != nil {
		return Roster{}, err
	}
	before, err := n.Roster()
	if err != nil {
		return Roster{}, err
	}
	if err := change.validate(s, before); err != nil {
		return Roster{}, inputError{err}
	}
	o := &operators{net: n, before: before}
	if o.change, err = n.spell(change); err != nil {
		return Roster{}, err
	}
	var group sync.WaitGroup
	defer group.Wait()
	working, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	for _, m := range before.Members {
		if s.Nodes[m].Byzantine == "" {
			group.Go(func() { o.operate(working, m, stop) })
		}
	}
	for over := false; ; over = !wait.Sleep(working, pollInterval) {
		all, err := n.rosters(s)
		switch {
		case err != nil:
			return Roster{}, err
		case newest(all).Epoch > before.Epoch:
			return n.confirm(change, before)
		case over && ctx.Err() != nil:
			return Roster{}, fmt.Errorf("the change is not in force: %s: %w", o.describeWait(), ctx.Err())
		case over:
			return Roster{}, context.Cause(working)
		}
	}
}

func (c Change) validate(s *state.State, before Roster) error {
	if s.Mode != modes.Full {
		return fmt.Errorf("nodes in %s mode cannot change their members; start the testnet in full mode", s.Mode)
	}
	named := slices.Concat(c.Add, c.Remove)
	if err := faults.CheckMembers(len(s.Nodes), named...); err != nil {
		return err
	}
	for i, m := range named {
		switch member, added := slices.Contains(before.Members, m), i < len(c.Add); {
		case slices.Contains(named[:i], m):
			return fmt.Errorf("the change names %s twice", faults.Name(m))
		case added && member:
			return fmt.Errorf("%s is a member already; add a spare, or a node that was removed", faults.Name(m))
		case !added && !member:
			return fmt.Errorf("%s is not a member, so it cannot be removed", faults.Name(m))
		}
	}
	return nil
}

// spell writes a change as an operator would.
func (n *Net) spell(c Change) (control.Change, error) {
	nodes, err := n.Identities()
	if err != nil {
		return control.Change{}, err
	}
	spelt := control.Change{T: c.T, D: c.D}
	for _, m := range c.Add {
		spelt.Add = append(spelt.Add, spellMember(nodes[m]))
	}
	for _, m := range c.Remove {
		spelt.Remove = append(spelt.Remove, nodes[m].ID.String())
	}
	return spelt, nil
}

// confirm returns the newest roster, unless a rival of the change led to it.
func (n *Net) confirm(c Change, before Roster) (Roster, error) {
	want := slices.DeleteFunc(slices.Concat(before.Members, c.Add), func(m mbrb.Member) bool { return slices.Contains(c.Remove, m) })
	slices.Sort(want)
	got, err := n.Roster()
	if err == nil && (!slices.Equal(got.Members, want) || c.T != nil && *c.T != got.Params.T || c.D != nil && *c.D != got.Params.D) {
		return Roster{}, fmt.Errorf("another change took effect first, as roster %d; make this one again if it is still wanted", got.Epoch)
	}
	return got, err
}

// operators give the members' word for one change.
type operators struct {
	net    *Net
	before Roster
	change control.Change
	// seen has each member's last answer about the proposal.
	seen [mbrb.MaxMembers]atomic.Pointer[p2p.Proposal]
}

// operate outlasts a member's absences. Proposing again changes nothing, and starts a new round
// if an abandoned change has the member's approval.
func (o *operators) operate(ctx context.Context, m mbrb.Member, refuse func(error)) {
	node := control.NewClient(homedir.At(state.Home(o.net.dir, m)))
	// A change is a difference, so it means something else in any other roster.
	inRoster := func() bool {
		members, err := node.Members(ctx)
		return err == nil && members.Epoch == o.before.Epoch
	}
	for again := true; again; again = wait.Sleep(ctx, proposeInterval) {
		if !inRoster() {
			continue
		}
		proposal, err := node.Propose(ctx, o.change)
		switch failure, _ := errors.AsType[*control.Error](err); {
		case err == nil:
			o.seen[m].Store(&proposal)
		case failure != nil && failure.Code == control.BadInput && inRoster():
			refuse(inputError{err})
		case failure != nil && failure.Code == control.Stale && inRoster():
			refuse(err)
		}
	}
}

// describeWait goes by the member that has heard the most.
func (o *operators) describeWait() string {
	var best *p2p.Proposal
	lacks := func(p *p2p.Proposal) int { return p.ApprovalsNeeded + len(p.NotReady) }
	for m := range o.seen {
		if p := o.seen[m].Load(); p != nil && (best == nil || lacks(p) < lacks(best)) {
			best = p
		}
	}
	if best == nil {
		return "no member has said yet who is awaited; any approvals stand, so it may take effect once the nodes that are away return"
	}
	var awaited []string
	if best.ApprovalsNeeded > 0 {
		awaited = append(awaited, fmt.Sprintf("%d more of the members to approve", best.ApprovalsNeeded))
	}
	for _, member := range best.NotReady {
		awaited = append(awaited, member.String())
	}
	return "it waits for " + cmp.Or(strings.Join(awaited, ", "), "the members' commits") + "; the approvals stand, so it may take effect once the nodes that are away return"
}
