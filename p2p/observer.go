package p2p

import (
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/link"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/observers"
)

// startObservers makes a member serve observers, and an observer follow.
func (n *Node) startObservers(s *stint) (err error) {
	c := observers.Config{Discovery: n.finder, Swarm: s.swarm, Roster: s.roster, Store: n.store}
	if !s.isMember() {
		s.follower, err = observers.NewFollower(c, s.peers, n.wake)
		return err
	}
	s.follower = observers.FollowFormer(c, s.peers, n.wake)
	s.publisher, err = observers.NewPublisher(c)
	return err
}

// stopObservers returns once they no longer read the store.
func (s *stint) stopObservers() {
	if s.publisher != nil {
		s.publisher.Close()
	}
	if s.follower != nil {
		s.follower.Close()
	}
}

// tellObservers gossips a member's deliveries, and sends the fetches that no link carries.
func (s *stint) tellObservers(out engine.Output) {
	if s.publisher != nil {
		for _, d := range out.Deliveries {
			s.publisher.Announce(d.Slot, d.Size)
		}
	}
	if s.follower == nil {
		return
	}
	for _, send := range out.Sends {
		if send.Frame.Fetch != nil {
			s.follower.Fetch(send.To, *send.Frame.Fetch)
		}
	}
}

// observedLink is what an observer has in place of a link to a member.
func (n *Node) observedLink(s *stint, member mbrb.Member) link.Status {
	contact := s.follower.Contact(s.peers.Handle(member))
	conns := n.host.Network().ConnsToPeer(s.holder(member).ID)
	if contact.At.IsZero() || len(conns) == 0 {
		return link.Status{}
	}
	addr := conns[0].RemoteMultiaddr()
	return link.Status{Up: true, Addr: addr, RoundTrip: contact.RoundTrip, HeardAt: contact.At}
}
