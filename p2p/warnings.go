package p2p

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// heldBackAfter tells a missing slot from one that is merely a little late.
const heldBackAfter = 5 * time.Second

const stranded = "this node listens nowhere and knows no peer's address, so it cannot connect: give it an address to listen on, or a peer's"

func (n *Node) isStranded() bool {
	return !n.config.MDNS && len(n.listenAddrs()) == 0 && n.finder.KnowsNobody()
}

// warnings says in words what an operator should look into.
func (n *Node) warnings(inner replica.Status, space store.Space) []string {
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
	problems := n.links.Problems()
	for _, id := range slices.Sorted(maps.Keys(problems)) {
		who := "peer " + id.String()
		if member, found := n.config.Swarm.Index(id); found {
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
	if n.self == mbrb.Observer && n.config.Swarm.MembersOnly() {
		all = append(all, "the swarm file admits members only, and this key is not one, so members will refuse this node")
	}
	if inner.Held > 0 {
		all = append(all, fmt.Sprintf("own messages are held, %d in all: `mbrb outbox` says why, and can send or drop them", inner.Held))
	}
	for member := range mbrb.Member(len(inner.Members)) {
		all = append(all, n.warningsAbout(member, inner)...)
	}
	return all
}

func (n *Node) warningsAbout(member mbrb.Member, inner replica.Status) (all []string) {
	name, sender := n.name(member), inner.Members[member]
	if n.links.Status(member).Duplicate {
		all = append(all, name+"'s key runs on two machines, which counts toward t")
	}
	if sender.Accused {
		all = append(all, name+" equivocated: it signed two values for one slot, and the evidence is kept")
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

// name is what people call a member.
func (n *Node) name(member mbrb.Member) string {
	m := n.config.Swarm.Member(member)
	return cmp.Or(m.Name, m.ID.String())
}
