package dialing

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/core/record"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/p2p/internal/hosting"
)

// cachedLives are the times for which libp2p itself caches addresses. A peerstore cannot say how
// long it keeps one, but can remove those that it keeps for a given time. Any other address was
// pinned by the host's owner, and is never touched.
var cachedLives = []time.Duration{peerstore.TempAddrTTL, peerstore.RecentlyConnectedAddrTTL, peerstore.ConnectedAddrTTL}

// cachedAddrs has, for each address that was set aside, when that was first done. Putting one
// back renews it, so it would otherwise never expire.
type cachedAddrs map[string]time.Time

// cachedCandidates returns what identify, the DHT and the host's owner have said of a peer.
func cachedCandidates(h host.Host, id peer.ID) (all []Candidate) {
	addrs := slices.SortedFunc(slices.Values(h.Peerstore().Addrs(id)), ma.Multiaddr.Compare)
	for _, addr := range addrs[:min(len(addrs), maxCached)] {
		if hosting.RouteOf(addr) != hosting.Relay {
			all = append(all, Candidate{Addr: addr})
		}
	}
	return all
}

// replace puts addrs in place of a peer's cached addresses, and returns what undoes that.
func (c *cachedAddrs) replace(h host.Host, id peer.ID, addrs []ma.Multiaddr) (restore func(connected bool)) {
	book, since := h.Peerstore(), cachedAddrs{}
	signed, _ := peerstore.GetCertifiedAddrBook(book)
	var envelope *record.Envelope
	if signed != nil {
		envelope = signed.GetPeerRecord(id) // it is dropped with the last address
	}
	left, aside := book.Addrs(id), map[time.Duration][]ma.Multiaddr{}
	for _, life := range cachedLives {
		before := left
		book.UpdateAddrs(id, life, 0)
		left = book.Addrs(id)
		for _, addr := range without(before, left) {
			first, seen := (*c)[string(addr.Bytes())]
			if !seen {
				first = time.Now()
			}
			if time.Since(first) < life {
				since[string(addr.Bytes())], aside[life] = first, append(aside[life], addr)
			}
		}
	}
	*c = since
	added := without(addrs, left)
	book.AddAddrs(id, added, peerstore.TempAddrTTL)
	return func(connected bool) {
		// Identify takes over the addresses of a peer that is connected, but not a circuit.
		book.SetAddrs(id, slices.DeleteFunc(added, func(addr ma.Multiaddr) bool { return connected && hosting.RouteOf(addr) != hosting.Relay }), 0)
		for life, addrs := range aside {
			if h.Network().Connectedness(id) == network.NotConnected {
				life = min(life, peerstore.RecentlyConnectedAddrTTL)
			}
			book.AddAddrs(id, addrs, life)
		}
		if envelope != nil && signed.GetPeerRecord(id) == nil {
			_, _ = signed.ConsumePeerRecord(envelope, 0)
		}
	}
}

func without(addrs, others []ma.Multiaddr) []ma.Multiaddr {
	return slices.DeleteFunc(slices.Clone(addrs), func(addr ma.Multiaddr) bool { return ma.Contains(others, addr) })
}
