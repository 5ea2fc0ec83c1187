package p2p

import (
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/link"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/observers"
)

// startObservers makes a member serve observers, and an observer follow.
func (n *Node) startObservers() (err error) {
	c := observers.Config{Discovery: n.finder, Swarm: n.config.Swarm, Store: n.store}
	if n.self == mbrb.Observer {
		if n.follower, err = observers.NewFollower(c, n.peers, n.wake); err == nil {
			n.closers = append(n.closers, n.follower.Close)
		}
	} else if n.publisher, err = observers.NewPublisher(c); err == nil {
		n.closers = append(n.closers, n.publisher.Close)
	}
	return err
}

// tellObservers gossips a member's deliveries, or sends an observer's fetches.
func (n *Node) tellObservers(out engine.Output) {
	if n.publisher != nil {
		for _, d := range out.Deliveries {
			n.publisher.Announce(d.Slot, d.Size)
		}
		return
	}
	for _, send := range out.Sends {
		if send.Frame.Fetch != nil {
			n.follower.Fetch(send.To, *send.Frame.Fetch)
		}
	}
}

// observedLink is what an observer has in place of a link to a member.
func (n *Node) observedLink(member mbrb.Member) link.Status {
	id, contact := n.config.Swarm.Member(member).ID, n.follower.Contact(n.peers.Handle(member))
	conns := n.host.Network().ConnsToPeer(id)
	if contact.At.IsZero() || len(conns) == 0 {
		return link.Status{}
	}
	addr := conns[0].RemoteMultiaddr()
	return link.Status{Up: true, Addr: addr, RoundTrip: contact.RoundTrip, HeardAt: contact.At}
}
