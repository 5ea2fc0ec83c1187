package p2p

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/standing"
)

// heldBackAfter tells a missing slot from one that is merely a little late.
const heldBackAfter = 5 * time.Second

const stranded = "this node listens nowhere and knows no peer's address, so it cannot connect: give it an address to listen on, or a peer's"

func (n *Node) isStranded() bool {
	return !n.config.MDNS && len(n.listenAddrs()) == 0 && n.finder.KnowsNobody()
}

// warnings says in words what an operator should look into.
func (n *Node) warnings(s *stint, inner replica.Status, space store.Space) []string {
	all := []string{}
	if space.Low() {
		all = append(all, fmt.Sprintf("the disk is nearly full, with %d MiB free, and the node stops when it is: make room, or lower the retention", space.Free>>20))
	}
	all = append(all, n.refetcher.warnings()...)
	if n.isStranded() {
		all = append(all, stranded)
	}
	if err := n.finder.MDNSFailure(); err != nil {
		all = append(all, "mDNS cannot start: "+err.Error())
	}
	problems := n.rosters.Problems()
	maps.Copy(problems, s.links.Problems())
	for _, id := range slices.Sorted(maps.Keys(problems)) {
		who := "peer " + id.String()
		if member, found := s.roster.Seat(string(id)); found {
			who = n.name(member)
		}
		all = append(all, who+" "+problems[id])
	}
	switch {
	case inner.KeyRunsTwice:
		all = append(all, fmt.Sprintf("this key seems to run on a second machine: it signed seq %d, and this node did not", inner.Adopted))
	case inner.Adopted != 0:
		all = append(all, fmt.Sprintf("this store is older than its key's history: broadcasts up to seq %d were adopted from peers", inner.Adopted))
	}
	if n.standing.Of(n.id) < standing.Proposed && s.swarm.MembersOnly() {
		all = append(all, "the swarm file admits members only, so members refuse this node unless one of them has proposed its key")
	}
	if inner.Held > 0 {
		all = append(all, fmt.Sprintf("own messages are held, %d in all: `mbrb outbox` says why, and can send or drop them", inner.Held))
	}
	for member := range mbrb.Member(len(inner.Members)) {
		all = append(all, n.warningsAbout(s, member, inner)...)
	}
	return all
}

func (n *Node) warningsAbout(s *stint, member mbrb.Member, inner replica.Status) (all []string) {
	name, sender := n.name(member), inner.Members[member]
	if s.links.Status(member).Duplicate {
		all = append(all, name+"'s key runs on two machines, which counts toward t")
	}
	if sender.Accused {
		all = append(all, name+" equivocated: it signed two values for one slot, and the evidence is kept")
	}
	if r := sender.Refusal; r.Seq > sender.Prefix {
		all = append(all, fmt.Sprintf("%s's seq %d fails this node's validator, and was not signed: %.200s", name, r.Seq, r.Cause))
	}
	if sender.Forger {
		all = append(all, name+" sent a forged signature or value")
	}
	if i := slices.IndexFunc(inner.Pending, func(p replica.PendingSlot) bool { return p.Sender == member && p.Split }); i >= 0 {
		all = append(all, fmt.Sprintf("the vote on %s's seq %d has split between two values, and may never finish", name, inner.Pending[i].Seq))
	}
	if sender.HeldBack > 0 && time.Since(sender.PrefixAt) > heldBackAfter {
		all = append(all, fmt.Sprintf("%d of %s's slots are held back until its seq %d is delivered", sender.HeldBack, name, sender.Prefix+1))
	}
	return all
}

// rosterWarnings are about changes of members.
func (n *Node) rosterWarnings(s *stint, members Members) (all []string) {
	if len(members.AwaitedSeals) > 0 {
		cannot, latest := "vote", n.news.Load()
		if latest.Voting {
			r := latest.Roster
			cannot += " for the messages of " + listMembers(membersAt(r, func(place mbrb.Member) bool { return slices.Contains(latest.Doubted, r.Members()[place]) }))
		}
		all = append(all, fmt.Sprintf("this node cannot %s until more earlier members have handed over; it awaits %s", cannot, listMembers(members.AwaitedSeals)))
		if latest.Awaits(string(n.id)) {
			all = append(all, "its own is one of those handovers, which it asks of its peers; "+
				"if this key never ran before, start it in a new home from the oldest swarm file that lists it")
		}
	}
	if members.StillNeeded {
		all = append(all, "this node was removed, and the members have yet to catch up with it: keep it running")
	}
	if s.roster.Epoch == 0 {
		return all
	}
	if s.isMember() && n.config.Mode == ModePaper {
		all = append(all, "a member in paper mode has no vote once the members have changed: restart this node in full mode")
	}
	if behind := slices.DeleteFunc(members.Members, func(m Member) bool { return !n.rosters.LeftBehind(m.ID) }); len(behind) > 0 {
		all = append(all, fmt.Sprintf("the change of members left behind %s, who must run this release in full mode to vote", listMembers(behind)))
	}
	return all
}

// name is what people call the holder of a seat.
func (n *Node) name(seat mbrb.Member) string { return n.stint().holder(seat).String() }

// nameOf returns the name that a key has in the chain or in a proposal, or nothing.
func (n *Node) nameOf(id peer.ID) string {
	latest := n.news.Load()
	known := []*roster.Roster{latest.Roster}
	for _, p := range latest.Proposals {
		known = append(known, p.Roster)
	}
	for _, r := range known {
		if seat, found := r.Seat(string(id)); found {
			return r.Holder(seat).Name
		}
	}
	return ""
}
