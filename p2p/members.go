package p2p

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/succession"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Member is a key in a roster.
type Member struct {
	ID   peer.ID `json:"id"`
	Name string  `json:"name"`
}

// String returns the name, or else the ID. Escape it before showing it.
func (m Member) String() string { return cmp.Or(m.Name, m.ID.String()) }

func memberOf(m roster.Member) Member { return Member{peer.ID(m.ID), m.Name} }

// Roster is one list of members, with its difference from the one before.
type Roster struct {
	ID      identity.RosterID `json:"id"`
	Epoch   uint64            `json:"epoch"` // 0 for the first
	N       int               `json:"n"`
	T       int               `json:"t"`
	D       int               `json:"d"`
	Quorum  int               `json:"quorum"`
	Members []Member          `json:"members"`
	Added   []Member          `json:"added"` // also those who are renamed; none in the first
	Removed []Member          `json:"removed"`
}

// Proposal is a roster that may come next. It takes effect once a quorum of the present members
// has approved it in one round, and a quorum of its own is ready, with every key that it adds.
type Proposal struct {
	Roster
	// InForce means that it is decided, and then the lists below are empty.
	InForce bool `json:"in_force"`

	// Approved are the members whose latest approval is of this one, and Awaited the rest.
	Approved []Member `json:"approved"`
	Awaited  []Member `json:"awaited"`
	// ApprovalsNeeded is how many more make a quorum.
	ApprovalsNeeded int `json:"approvals_needed"`
	// NotReady are its own members whose nodes have not answered.
	NotReady []Member `json:"not_ready"`
	// LeftBehind are those of them who could not vote in it: they are in paper mode, or run a
	// release that cannot change members.
	LeftBehind []Member `json:"left_behind"`

	// Warnings say in words what an operator should know before approving.
	Warnings []string `json:"warnings"`
}

// Members is the roster in force, and the changes under way.
type Members struct {
	Roster
	Round     uint64     `json:"round"`     // of approvals, from 1
	Proposals []Proposal `json:"proposals"` // those with the most approvals first
	// AwaitedSeals are members of earlier rosters. This node votes, or votes for every
	// sender, only once more of them have handed over what they signed.
	AwaitedSeals []Member `json:"awaited_seals"`
	// StillNeeded means that this node was removed, and the members have yet to catch up with it.
	StillNeeded bool `json:"still_needed"`
}

// Swarm returns the swarm at the newest roster that the node knows. Give it to the next [Open] if the
// store may be lost, so that keys which have left cannot mislead the node.
func (n *Node) Swarm() *identity.Swarm { return n.news.Load().swarm }

// AwaitEpoch returns the swarm once the node has a roster of that epoch or a later one.
func (n *Node) AwaitEpoch(ctx context.Context, epoch uint64) (*identity.Swarm, error) {
	latest, err := n.awaitNews(ctx, func(latest *news) bool { return latest.Roster.Epoch >= epoch })
	if err != nil {
		return nil, err
	}
	return latest.swarm, nil
}

// awaitNews returns the latest news also with an error.
func (n *Node) awaitNews(ctx context.Context, enough func(*news) bool) (*news, error) {
	for {
		latest := n.news.Load()
		if enough(latest) {
			return latest, nil
		}
		select {
		case <-latest.outdated:
		case <-ctx.Done():
			return latest, ctx.Err()
		case <-n.done:
			return latest, n.stopped()
		}
	}
}

// Rosters returns every roster so far, from the first.
func (n *Node) Rosters() (all []Roster) {
	for _, r := range n.news.Load().Roster.Chain() {
		all = append(all, describeRoster(r))
	}
	return all
}

// Members returns a snapshot.
func (n *Node) Members() Members {
	latest := n.news.Load()
	r := latest.Roster
	m := Members{Roster: describeRoster(r), Round: latest.Round, Proposals: []Proposal{}, AwaitedSeals: []Member{}, StillNeeded: latest.needed}
	for _, p := range latest.Proposals {
		m.Proposals = append(m.Proposals, n.describeProposal(latest, p))
	}
	slices.SortStableFunc(m.Proposals, func(a, b Proposal) int { return a.ApprovalsNeeded - b.ApprovalsNeeded })
	if r.PlaceOf(string(n.id)) != mbrb.Observer && n.config.Mode == ModeFull {
		m.AwaitedSeals = byName(latest.Unsealed)
	}
	return m
}

// membersAt returns those at the chosen places, by name.
func membersAt(r *roster.Roster, chosen func(place mbrb.Member) bool) []Member {
	var members []roster.Member
	for place, m := range r.Content.Members {
		if chosen(mbrb.Member(place)) {
			members = append(members, m)
		}
	}
	return byName(members)
}

func byName(members []roster.Member) []Member {
	all := []Member{}
	for _, m := range members {
		all = append(all, memberOf(m))
	}
	slices.SortStableFunc(all, func(a, b Member) int { return strings.Compare(a.Name, b.Name) })
	return all
}

func describeRoster(r *roster.Roster) Roster {
	before, p := cmp.Or(r.Previous, r), r.Params
	return Roster{
		ID: identity.RosterID(r.ID), Epoch: r.Epoch, N: p.N, T: p.T, D: p.D, Quorum: p.Quorum(),
		Members: membersAt(r, func(mbrb.Member) bool { return true }),
		Added: membersAt(r, func(place mbrb.Member) bool {
			seat := r.Members()[place]
			return !before.Has(seat) || before.Holder(seat).Name != r.Holder(seat).Name
		}),
		Removed: membersAt(before, func(place mbrb.Member) bool { return !r.Has(before.Members()[place]) }),
	}
}

func describeDecided(r *roster.Roster) Proposal {
	none := []Member{}
	return Proposal{Roster: describeRoster(r), InForce: true, Approved: none, Awaited: none, NotReady: none, LeftBehind: none, Warnings: lowerings(r)}
}

func (n *Node) describeProposal(latest *news, p succession.Proposal) Proposal {
	approvers := latest.Approvers(p.ID)
	d := Proposal{
		Roster:          describeRoster(p.Roster),
		Approved:        membersAt(latest.Roster, func(place mbrb.Member) bool { return slices.Contains(approvers, place) }),
		Awaited:         membersAt(latest.Roster, func(place mbrb.Member) bool { return !slices.Contains(approvers, place) }),
		ApprovalsNeeded: max(latest.Roster.Params.Quorum()-len(approvers), 0),
		NotReady:        membersAt(p.Roster, func(place mbrb.Member) bool { return p.Ready[place] == nil }),
		LeftBehind: membersAt(p.Roster, func(place mbrb.Member) bool {
			id := peer.ID(p.Content.Members[place].ID)
			return p.Ready[place] == nil && (n.rosters.LeftBehind(id) || id == n.id && n.config.Mode == ModePaper)
		}),
		Warnings: lowerings(p.Roster),
	}
	if len(d.LeftBehind) > 0 {
		d.Warnings = append(d.Warnings, fmt.Sprintf("it would leave behind %s: a member in paper mode or on an older release cannot follow a change, "+
			"and has no vote until it runs this release in full mode", listMembers(d.LeftBehind)))
	}
	if roster.ID(latest.Words.Choice) == p.ID && len(approvers) == 0 {
		// A proposal travels only with an approval, so no added key has heard of it either.
		d.Warnings = append(d.Warnings, "this member has approved a rival and can start no further round alone, so nobody else knows of this one; "+
			"another member must propose the same change")
		return d
	}
	if roster.ID(latest.Words.Choice) == p.ID && !slices.Contains(approvers, latest.Roster.PlaceOf(string(n.id))) {
		d.Warnings = append(d.Warnings, "this member has approved a rival in this round, so its approval is kept until any member runs `mbrb members retry` on this one; "+
			"if this member began the round alone, another must run it twice")
	}
	if silent := silentNewcomers(p); len(silent) > 0 {
		d.Warnings = append(d.Warnings, describeSilence(silent))
	}
	return d
}

// silentNewcomers returns the keys that a proposal adds and that have not said that they are ready.
func silentNewcomers(p succession.Proposal) []Member {
	return membersAt(p.Roster, func(place mbrb.Member) bool { return p.Ready[place] == nil && !p.Previous.Has(p.Members()[place]) })
}

func describeSilence(silent []Member) string {
	return fmt.Sprintf("no answer yet from %s: each added key must be running `mbrb join` with a ticket, so check the ID; until then the swarm goes on as it is", listMembers(silent))
}

// lowerings says what a roster bears less of than the one before.
func lowerings(r *roster.Roster) []string {
	all, now, before := []string{}, r.Params, cmp.Or(r.Previous, r).Params
	for _, limit := range []struct {
		what        string
		before, now int
	}{
		{"members that may lie (t)", before.T, now.T},
		{"copies of a broadcast that may be lost (d)", before.D, now.D},
		{"members that may be down", before.N - before.Quorum(), now.N - now.Quorum()},
	} {
		if limit.now < limit.before {
			all = append(all, fmt.Sprintf("it lowers the number of %s from %d to %d", limit.what, limit.before, limit.now))
		}
	}
	return all
}

func listMembers(members []Member) string {
	names := make([]string, len(members))
	for i, m := range members {
		names[i] = m.String()
	}
	return strings.Join(names, ", ")
}
