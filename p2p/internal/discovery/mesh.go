package discovery

import (
	"context"
	"maps"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/dialing"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/standing"
)

// wanted is whom the node dials under one table of standings. It never changes once it is shared.
type wanted struct {
	table   *standing.Table
	dialers map[peer.ID]*peerDialer
	refused []Unreached // configured peers that MembersOnly rules out
}

func (s *Service) dialers() map[peer.ID]*peerDialer { return s.wanted.Load().dialers }

// Update must follow a change of the standings.
func (s *Service) Update() { s.updated.Raise() }

// Suggest gives addresses to try for a peer in the mesh.
func (s *Service) Suggest(info peer.AddrInfo) {
	s.book.noteNearby(info)
	if p := s.dialers()[info.ID]; p != nil {
		p.moved()
	}
}

func (s *Service) followStandings() {
	before := s.wanted.Load().table
	if before == s.config.Standing.Load() {
		return
	}
	if err := s.enterMesh(); err != nil {
		log.Warnw("cannot relay for other members, or look them up", "cause", err)
	}
	s.book.dropUntracked()
	s.announce() // before any new dialer exchanges records
	s.updateDialers()
	s.endRefusedGossip()
	if !maps.Equal(before.Mesh, s.wanted.Load().table.Mesh) {
		for _, p := range s.dialers() {
			p.stale.Store(true)
			p.changed.Raise()
		}
	}
}

// enterMesh starts what only members run, the first time that this node is one.
func (s *Service) enterMesh() error {
	if !s.member() || s.dht.Load() != nil {
		return nil
	}
	if err := s.startDHT(); err != nil {
		return err
	}
	s.workers.Go(s.reserveRelays)
	s.workers.Go(s.trackMapping)
	return s.startRelay()
}

// updateDialers starts and stops dialers. It closes no connection.
func (s *Service) updateDialers() {
	before, next := s.dialers(), &wanted{table: s.config.Standing.Load(), dialers: map[peer.ID]*peerDialer{}}
	addrs := s.wantedAddrs(next)
	delete(addrs, s.host.ID())
	for id, configured := range addrs {
		if next.dialers[id] = before[id]; before[id] == nil {
			next.dialers[id] = s.newDialer(id, configured)
		}
	}
	s.wanted.Store(next)
	for id, p := range before {
		if next.dialers[id] == nil {
			p.stop()
			s.host.ConnManager().Unprotect(id, s.host.name(""))
		}
	}
	for id, p := range next.dialers {
		if s.member() || s.isMember(id) {
			s.host.ConnManager().Protect(id, s.host.name(""))
		}
		if before[id] == nil {
			s.workers.Go(p.run)
		} else if s.member() && !s.connected(id) {
			p.dialer.Wake.Raise() // as an observer it may have had no need of this one
		}
	}
}

// wantedAddrs returns the peers to dial with their configured addresses, and notes those refused.
func (s *Service) wantedAddrs(w *wanted) map[peer.ID][]ma.Multiaddr {
	addrs := map[peer.ID][]ma.Multiaddr{}
	for id := range w.table.Mesh {
		addrs[id] = nil
	}
	for _, member := range w.table.Swarm.Members() {
		addrs[member.ID] = member.Addrs
	}
	for _, info := range s.config.Peers {
		if !s.config.MembersOnly || w.table.Standings[info.ID] != standing.Stranger || info.ID == s.host.ID() {
			addrs[info.ID] = slices.Concat(addrs[info.ID], info.Addrs)
			continue
		}
		refused := Unreached{ID: info.ID}
		for _, addr := range info.Addrs {
			refused.Failures = append(refused.Failures, dialing.Failure{Addr: addr.String(), Cause: "not dialled: it is no member, and this node admits members only"})
		}
		w.refused = append(w.refused, refused)
	}
	return addrs
}

func (s *Service) newDialer(id peer.ID, configured []ma.Multiaddr) *peerDialer {
	c := dialing.Config{Host: s.config.Host, Members: s.swarm().Params().N, Resolver: s.config.Resolver}
	p := &peerDialer{Service: s, id: id, configured: configured, changed: wait.NewSignal(), dialer: dialing.New(c, id)}
	p.ctx, p.stop = context.WithCancel(s.ctx)
	return p
}
