package p2p

import (
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/discovery"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/link"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/observers"
)

// startAudience makes a member serve observers, and an observer follow.
func (n *Node) startAudience(finder *discovery.Service) (err error) {
	c := observers.Config{Discovery: finder, Swarm: n.config.Swarm, Store: n.store}
	if n.self == mbrb.Observer {
		if n.follower, err = observers.NewFollower(c, n.wake.Raise); err == nil {
			n.closers = append(n.closers, func() error { n.follower.Close(); return nil })
		}
	} else if n.stage, err = observers.NewStage(c); err == nil {
		n.closers = append(n.closers, func() error { n.stage.Close(); return nil })
	}
	return err
}

// tellAudience passes on a member's deliveries, or an observer's requests.
func (n *Node) tellAudience(out replica.Output) {
	if n.stage != nil {
		for _, d := range out.Deliveries {
			n.stage.Announce(d.Slot, d.Size)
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
	id, contact := n.config.Swarm.Member(member).ID, n.follower.Contact(member)
	conns := n.host.Network().ConnsToPeer(id)
	if contact.At.IsZero() || len(conns) == 0 {
		return link.Status{}
	}
	addr := conns[0].RemoteMultiaddr()
	return link.Status{Up: true, Addr: addr, RoundTrip: contact.RoundTrip, HeardAt: contact.At}
}
