package p2p

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/decision"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/succession"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const (
	// newsPatience is how long a call gives peers to bring a proposal, a seal or their answers,
	// which on a sound network takes a few round trips.
	newsPatience = 3 * time.Second
	// readyPatience is how long AwaitRoster waits for nodes once no operator is awaited.
	readyPatience = 30 * time.Second
)

// Change is the difference between the roster and a proposed one.
type Change struct {
	// Add may list a member that Remove lists too, to rename it. Addresses are tried, and not kept.
	Add    []identity.Member
	Remove []peer.ID
	// T and D default to what [mbrb.ChooseParams] gives, except that t never falls unless T says so.
	T, D *int
}

// Propose approves the roster that a change leads to. It takes effect once a quorum of the members
// has approved it, through [Node.Approve] or by proposing the same. Broadcasts go on meanwhile.
//
// It fails with [ErrBadChange] for a roster that cannot run, and then nothing has changed. Like
// Approve and Retry, it gives the peers up to three seconds to answer before it describes the proposal.
func (n *Node) Propose(ctx context.Context, change Change) (Proposal, error) {
	before := n.Swarm()
	content, err := change.apply(before)
	if err != nil {
		return Proposal{}, fmt.Errorf("%w: %w", ErrBadChange, err)
	}
	id := content.IDAfter(roster.ID(before.RosterID()))
	err = n.operate(ctx, id, func(s *succession.Succession) error {
		if s.Newest().Epoch != before.Epoch() {
			return errStale(s.Newest())
		}
		_, err := s.Propose(content)
		return err
	})
	if err != nil {
		return Proposal{}, err
	}
	for _, member := range change.Add {
		n.finder.Suggest(peer.AddrInfo{ID: member.ID, Addrs: member.Addrs})
	}
	return n.awaitAnswers(ctx, id, false)
}

func (c Change) apply(swarm *identity.Swarm) (none roster.Content, err error) {
	for _, id := range c.Remove {
		if _, member := swarm.Index(id); !member {
			return none, fmt.Errorf("%s is not a member", id)
		}
	}
	members := slices.DeleteFunc(swarm.Members(), func(m identity.Member) bool { return slices.Contains(c.Remove, m.ID) })
	for _, added := range c.Add {
		if _, member := swarm.Index(added.ID); member && !slices.Contains(c.Remove, added.ID) {
			return none, fmt.Errorf("%s is a member already", added.ID)
		}
	}
	if members = append(members, c.Add...); len(members) == 0 {
		return none, errors.New("no member would be left")
	}
	p, t := mbrb.ChooseParams(len(members), c.T, c.D), swarm.Params().T
	if c.T == nil && p.T < t {
		if p = mbrb.ChooseParams(len(members), &t, c.D); p.N <= 3*p.T+2*p.D {
			return none, fmt.Errorf("%d members cannot keep t=%d with d=%d, since n > 3t + 2d, and a lower t must be asked for with -t", p.N, p.T, p.D)
		}
	}
	proposed, err := identity.NewSwarm(swarm.Name(), p.T, p.D, members)
	if err != nil {
		return none, err
	}
	return contentOf(proposed), nil
}

// Approve adds this member's approval to a proposal. If the member has approved a rival in the
// current round, the approval waits for a [Node.Retry] on any member. A roster that is in force
// already is no error. One that can no longer come next fails with [ErrStale].
func (n *Node) Approve(ctx context.Context, id identity.RosterID) (Proposal, error) {
	return n.approve(ctx, roster.ID(id), (*succession.Succession).Approve, false)
}

// Retry is Approve in a new round, for when the approvals of a round have split between rivals.
// Every member whose last word was for that proposal follows by itself.
func (n *Node) Retry(ctx context.Context, id identity.RosterID) (Proposal, error) {
	return n.approve(ctx, roster.ID(id), (*succession.Succession).Retry, true)
}

func (n *Node) approve(ctx context.Context, id roster.ID, word func(*succession.Succession, roster.ID) error, othersFollow bool) (Proposal, error) {
	if _, err := n.awaitBriefly(ctx, func(latest *news) bool { return latest.knows(id) }); err != nil {
		return Proposal{}, err
	}
	if err := n.operate(ctx, id, func(s *succession.Succession) error { return word(s, id) }); err != nil {
		return Proposal{}, err
	}
	return n.awaitAnswers(ctx, id, othersFollow)
}

// operate gives the operator's word for a proposal, unless that is decided.
func (n *Node) operate(ctx context.Context, id roster.ID, word func(*succession.Succession) error) error {
	_, err := n.awaitBriefly(ctx, func(latest *news) bool {
		return latest.Voting || n.config.Mode == ModePaper || latest.Roster.PlaceOf(string(n.id)) == mbrb.Observer
	})
	if err != nil {
		return err
	}
	if !n.call(func() { err = word(n.succession) }) {
		return n.stopped()
	}
	switch latest := n.news.Load(); {
	case err == nil || latest.decided(id) != nil:
		return nil
	case errors.Is(err, decision.ErrObserver):
		return ErrNotMember
	case errors.Is(err, succession.ErrUnknown), errors.Is(err, decision.ErrDecided):
		return latest.notOpen(id)
	case errors.Is(err, decision.ErrLocked):
		return fmt.Errorf("%w: a quorum has approved %s, which may be decided already; approve or retry that one, and propose the rest afterwards",
			ErrStale, roster.ID(latest.Words.Majority.Proposal))
	case errors.Is(err, succession.ErrImporting):
		return fmt.Errorf("%w; bring back %s", err, listMembers(n.Members().AwaitedSeals))
	case errors.Is(err, ErrStale), errors.Is(err, succession.ErrPassive):
		return err
	}
	return fmt.Errorf("%w: %w", ErrBadChange, err)
}

// awaitBriefly is awaitNews that is content with what it has after newsPatience.
func (n *Node) awaitBriefly(ctx context.Context, enough func(*news) bool) (*news, error) {
	brief, cancel := context.WithTimeout(ctx, newsPatience)
	defer cancel()
	latest, err := n.awaitNews(brief, enough)
	if errors.Is(err, ErrClosed) {
		return latest, err
	}
	return latest, ctx.Err()
}

// awaitAnswers describes a proposal once only operators can take it further.
func (n *Node) awaitAnswers(ctx context.Context, id roster.ID, othersFollow bool) (Proposal, error) {
	latest, err := n.awaitBriefly(ctx, func(latest *news) bool {
		p, open := latest.open(id)
		return !open || !othersFollow && p.CanRun() && !latest.approved(id) && !n.awaitsConnected(p)
	})
	if p, open := latest.open(id); open && !errors.Is(err, ErrClosed) {
		return n.describeProposal(latest, p), nil
	} else if r := latest.decided(id); r != nil {
		return describeDecided(r), nil
	} else if err != nil {
		return Proposal{}, err
	}
	return Proposal{}, latest.notOpen(id)
}

// awaitsConnected reports whether a member of a proposal can be expected to say soon that it is ready.
func (n *Node) awaitsConnected(p succession.Proposal) bool {
	for place, m := range p.Content.Members {
		if id := peer.ID(m.ID); p.Ready[place] == nil && n.host.Network().Connectedness(id) == network.Connected && !n.rosters.LeftBehind(id) {
			return true
		}
	}
	return false
}

// AwaitRoster waits until a proposal is in force on this node. It fails with [ErrStale] if another
// takes its place, and with [ErrNotReady] if for 30 seconds it has had its approvals and lacked
// answers from its own members. The proposal then stays open.
func (n *Node) AwaitRoster(ctx context.Context, id identity.RosterID) (Proposal, error) {
	onlyUnready := func(latest *news) bool {
		p, open := latest.open(roster.ID(id))
		return open && latest.approved(p.ID) && !p.CanRun()
	}
	for {
		latest, err := n.awaitNews(ctx, func(latest *news) bool {
			_, open := latest.open(roster.ID(id))
			return !open || onlyUnready(latest)
		})
		if err != nil {
			return Proposal{}, err
		} else if r := latest.decided(roster.ID(id)); r != nil {
			return describeDecided(r), nil
		} else if !onlyUnready(latest) {
			return Proposal{}, latest.notOpen(roster.ID(id))
		}
		patient, cancel := context.WithTimeout(ctx, readyPatience)
		latest, err = n.awaitNews(patient, func(latest *news) bool { return !onlyUnready(latest) })
		if cancel(); errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil {
			p, _ := latest.open(roster.ID(id))
			return Proposal{}, fmt.Errorf("%w: %s", ErrNotReady, describeSilence(n.describeProposal(latest, p).NotReady))
		}
	}
}

func (latest *news) open(id roster.ID) (succession.Proposal, bool) {
	i := slices.IndexFunc(latest.Proposals, func(p succession.Proposal) bool { return p.ID == id })
	if i < 0 {
		return succession.Proposal{}, false
	}
	return latest.Proposals[i], true
}

func (latest *news) decided(id roster.ID) (r *roster.Roster) {
	for r = latest.Roster; r != nil && r.ID != id; {
		r = r.Previous
	}
	return r
}

func (latest *news) knows(id roster.ID) bool {
	_, open := latest.open(id)
	return open || latest.decided(id) != nil || slices.Contains(latest.Stale, id)
}

// approved reports whether a quorum's latest approvals are of a proposal.
func (latest *news) approved(id roster.ID) bool {
	return len(latest.Approvers(id)) >= latest.Roster.Params.Quorum()
}

func (latest *news) notOpen(id roster.ID) error {
	if slices.Contains(latest.Stale, id) {
		return errStale(latest.Roster)
	}
	return fmt.Errorf("%w: this node knows no open proposal with that ID; `mbrb members` lists them, and one that was passed over must be proposed anew", ErrStale)
}

func errStale(newest *roster.Roster) error {
	return fmt.Errorf("%w: the members have changed since it was made, and are at epoch %d; propose it anew", ErrStale, newest.Epoch)
}
