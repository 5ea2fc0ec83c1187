package discovery

import (
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/p2p/internal/dialing"
)

// dialRound tries the peer's addresses, and now and then looks for others.
func (p *peerDialer) dialRound(round int) {
	if round%lookupCycle == 3 {
		p.requestLookup()
	}
	p.dialer.Round(p.ctx, slices.Concat(p.candidates(), p.circuits(round)), false)
}

// dialDirect tries to replace a relayed connection.
func (p *peerDialer) dialDirect() {
	if !p.direct(p.id) {
		p.dialer.Round(p.ctx, p.candidates(), true)
	}
}

func (p *peerDialer) candidates() (all []dialing.Candidate) {
	for _, addr := range p.configured {
		all = append(all, dialing.Candidate{Addr: addr, Given: true})
	}
	return append(all, p.book.candidates(p.id)...)
}

// moved has the peer's addresses tried at once, since it has new ones.
func (p *peerDialer) moved() {
	p.dialer.Refresh()
	p.dialer.Wake.Raise()
}

// Unreached is a peer that the node wants and cannot connect to.
type Unreached struct {
	ID       peer.ID
	Failures []dialing.Failure
}

// Unreached lists them by ID. One that has addresses is listed once a dial has failed.
func (s *Service) Unreached() (all []Unreached) {
	if !s.member() && s.hasEnoughMembers() {
		return nil
	}
	all = slices.Clone(s.wanted.Load().refused)
	for id, p := range s.dialers() {
		if s.connected(id) {
			continue
		}
		failures := p.dialer.Failures()
		if !p.hasAddrs() {
			failures = slices.Insert(failures, 0, dialing.Failure{Cause: "no address of it is known"})
		}
		all = append(all, Unreached{id, failures})
	}
	slices.SortFunc(all, func(a, b Unreached) int { return strings.Compare(string(a.ID), string(b.ID)) })
	return all
}

func (p *peerDialer) hasAddrs() bool {
	return len(p.candidates()) > 0 || p.dialer.HasCached()
}

// KnowsNobody reports whether the node has peers to find, and no address to start from.
func (s *Service) KnowsNobody() bool {
	for id, p := range s.dialers() {
		if s.connected(id) || p.hasAddrs() {
			return false
		}
	}
	return len(s.dialers()) > 0
}
