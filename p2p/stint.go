package p2p

import (
	"errors"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/orderedlog"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/link"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/observers"
)

// stint is what a node runs for one roster. It never changes once it is shared. The host, the
// store and the connections outlast it.
type stint struct {
	swarm  *identity.Swarm
	roster *roster.Roster
	seat   mbrb.Member // or mbrb.Observer, if the node has never been a member
	peers  engine.Directory
	links  *link.Set

	// A member has a publisher, and a follower only for former members. An observer has a follower.
	publisher *observers.Publisher
	follower  *observers.Follower
}

func (n *Node) newStint(swarm *identity.Swarm, r *roster.Roster) *stint {
	s, others := &stint{swarm: swarm, roster: r}, observers.ExtraHandles
	if s.seat, _ = r.Seat(string(n.id)); s.isMember() {
		others = 0
	}
	s.peers = engine.NewDirectory(int(r.Seats()), others)
	return s
}

func (s *stint) isMember() bool { return s.roster.Has(s.seat) }

// holder returns the key that has a seat, with the name that it last had.
func (s *stint) holder(seat mbrb.Member) Member { return memberOf(s.roster.Holder(seat)) }

func (s *stint) seated() []peer.ID {
	ids := make([]peer.ID, s.roster.Seats())
	for seat := range s.roster.Seats() {
		ids[seat] = s.holder(seat).ID
	}
	return ids
}

// swarmAt returns the swarm at this roster or an earlier one.
func (s *stint) swarmAt(epoch uint64) *identity.Swarm {
	swarm := s.swarm
	for swarm.Epoch() > epoch {
		swarm = swarm.Previous()
	}
	return swarm
}

// stint returns the current one. It knows every seat and epoch that was read from the store before.
func (n *Node) stint() *stint { return n.current.Load() }

func (n *Node) linkConfig(s *stint) link.Config {
	return link.Config{
		Host: n.host, Roster: s.roster, Self: s.seat, Directory: s.peers, Peers: n.config.Peers,
		Pieces: n.config.Mode == ModeFull, Hooks: n.hooks, Wake: n.wake,
	}
}

func (n *Node) replicaConfig(s *stint, stored *store.Store, links engine.Links) replica.Config {
	return replica.Config{
		Roster: s.roster, Self: s.seat, Signer: s.roster.Signer(n.key), Store: stored, Peers: s.peers, Links: links,
		Validates: n.config.Validator != nil, Mode: modes.Mode(n.config.Mode), Order: modes.Order(n.config.Order),
		Retention: orderedlog.Retention(n.config.Retention), Limits: limitsFor(stored.Space(), int(s.roster.Seats())), Now: time.Now(),
	}
}

func (n *Node) newMachine(s *stint, counters engine.Counters) (replica.Machine, error) {
	c := n.replicaConfig(s, n.store, s.links)
	if c.Mandate, c.Counters = n.succession.Mandate(), counters; n.hooks.Machine != nil {
		return n.hooks.Machine(c)
	}
	return replica.New(c)
}

// enterRoster replaces the stint, as package replica's comment says. It runs on the event loop.
func (n *Node) enterRoster(r *roster.Roster) error {
	if box := n.machine.Outbox(); box != nil {
		box.StoreAll()
	}
	out, err := n.machine.Flush()
	if err != nil {
		return err
	}
	n.publish(out)

	left := n.stint()
	swarm, err := swarmOf(r, left.swarm)
	if err != nil {
		return fmt.Errorf("roster %d: %w", r.Epoch, err)
	}
	s := n.newStint(swarm, r)
	s.links = left.links.Next(n.linkConfig(s))
	// The new handlers replace the old before those close, so that no peer is turned away.
	err = n.startObservers(s)
	n.current.Store(s)
	n.background.Go(func() {
		left.stopObservers()
		left.links.Wait()
	})
	var machineErr error
	if n.machine, machineErr = n.newMachine(s, n.machine.Status().Counters); machineErr == nil {
		n.holdInvalid()
	}
	n.planned = nil
	n.wake.Raise()
	logRoster(left, s)
	return errors.Join(err, machineErr)
}

func logRoster(left, s *stint) {
	p := s.roster.Params
	log.Infow("the members have changed", "epoch", s.roster.Epoch, "n", p.N, "t", p.T, "d", p.D, "quorum", p.Quorum())
	switch {
	case s.isMember() && !left.isMember():
		log.Info("this node is now a member")
	case !s.isMember() && left.isMember():
		log.Warn("this node is no longer a member; keep it running until the members have caught up with it")
	}
}
