package discovery

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/hosting"
)

const (
	// redialInterval is the mean time between the starts of two rounds of
	// dialling. It never grows: churn is this network's normal state.
	redialInterval = time.Second

	// stagger is how long the higher of two peer IDs waits for the lower to dial,
	// which saves most pairs a second connection.
	stagger = 150 * time.Millisecond

	// settle is how long a connection stands before a worse one is closed.
	settle = 3 * time.Second

	// leisure is the longest pause between tries that are not urgent.
	leisure = 30 * time.Second
)

// keeper keeps the connection to one peer.
type keeper struct {
	*Service
	id    peer.ID
	given []ma.Multiaddr // by the user or the swarm file

	changed wait.Signal // a connection to the peer opened or closed
	news    wait.Signal // it has new addresses
}

func (s *Service) addKeeper(info peer.AddrInfo) {
	if info.ID == s.host.ID() || !s.host.admits(info.ID) {
		return
	}
	if s.keepers[info.ID] == nil {
		s.keepers[info.ID] = &keeper{Service: s, id: info.ID, changed: wait.NewSignal(), news: wait.NewSignal()}
	}
	s.keepers[info.ID].given = append(s.keepers[info.ID].given, info.Addrs...)
}

func (s *Service) wake(_ network.Network, conn network.Conn) {
	if k := s.keepers[conn.RemotePeer()]; k != nil {
		k.changed.Raise()
	}
}

func (k *keeper) run() {
	for k.ctx.Err() == nil {
		k.reach()
		since := time.Now()
		k.hold()
		// A peer that hangs up at once must not set off a storm of dials.
		wait.Sleep(k.ctx, time.Until(since.Add(redialInterval/2)))
	}
}

// reach dials until the peer is connected.
func (k *keeper) reach() {
	if k.member {
		k.pause(k.turn(), nil)
	}
	for round := 0; k.ctx.Err() == nil && !k.connected(k.id); {
		interval := redialInterval
		if !k.member && len(k.host.Network().Peers()) > 0 {
			// Members may have turned it away for want of room.
			interval = min(leisure, interval*time.Duration(1+round))
		}
		if !k.member {
			// The first dials to succeed choose an observer's members, at random.
			k.pause(rand.N(stagger*time.Duration(min(len(k.keepers), 16))), nil)
		}
		next := time.Now().Add(interval*3/4 + rand.N(interval/2))
		if !k.connected(k.id) && (k.member || !k.satisfied()) {
			k.dialRound(round)
			round++
		}
		k.pause(time.Until(next), k.news)
	}
}

// turn is how long a member waits before its first dial. A large swarm spreads
// its handshakes: all at once, they can starve each other past their timeouts.
func (k *keeper) turn() time.Duration {
	spread := timing.Slowed(redialInterval, k.swarm.Params().N) - redialInterval
	if k.host.ID() > k.id {
		return stagger + spread + rand.N(spread+1)
	}
	return rand.N(spread + 1)
}

// pause waits out d, unless the peer connects or news arrives.
func (k *keeper) pause(d time.Duration, news <-chan struct{}) {
	timer := time.NewTimer(d)
	defer timer.Stop()
	for !k.connected(k.id) {
		select {
		case <-k.changed:
			continue
		case <-news:
		case <-timer.C:
		case <-k.ctx.Done():
		}
		return
	}
}

// hold looks after the connections until the last one closes.
func (k *keeper) hold() {
	var greeted network.Conn
	for patience := redialInterval; k.ctx.Err() == nil && k.connected(k.id); {
		conns := k.host.Network().ConnsToPeer(k.id)
		if len(conns) == 0 {
			return
		}
		newest := slices.MaxFunc(conns, func(a, b network.Conn) int { return a.Stat().Opened.Compare(b.Stat().Opened) })
		if newest != greeted { // the peer may have restarted
			greeted = newest
			k.greet(newest)
		}

		var timeout <-chan time.Time
		if k.prune(conns) {
			timeout = time.After(settle)
		} else if !k.direct(k.id) {
			timeout = time.After(patience)
		}
		select {
		case <-timeout:
			k.dialDirect()
			patience = min(leisure, 2*patience)
		case <-k.news:
			k.dialDirect()
			patience = redialInterval
		case <-k.changed:
		case <-k.ctx.Done():
		}
	}
}

func (k *keeper) greet(conn network.Conn) {
	if conn.Stat().Direction == network.DirOutbound && routeOf(conn) != hosting.Relay {
		k.book.noteReached(k.id, conn.RemoteMultiaddr())
	}
	if err := k.exchange(k.id); err != nil {
		log.Debugw("cannot exchange peer records", "peer", k.id, "cause", err)
	}
}

// prune closes connections that a better route has replaced, and reports whether
// one is left to close later. A better one that is much older replaces nothing:
// it may be dead, and the reason why the peer dialled again.
func (k *keeper) prune(conns []network.Conn) (later bool) {
	for _, worse := range conns {
		for _, better := range conns {
			switch {
			case routeOf(better) >= routeOf(worse) || worse.Stat().Opened.Sub(better.Stat().Opened) > settle:
			case time.Since(better.Stat().Opened) < settle:
				later = true
			default:
				_ = worse.Close()
			}
		}
	}
	return later
}

func routeOf(conn network.Conn) hosting.Route { return hosting.RouteOf(conn.RemoteMultiaddr()) }

// direct reports whether a connection to the peer needs no relay.
func (s *Service) direct(id peer.ID) bool {
	return slices.ContainsFunc(s.host.Network().ConnsToPeer(id), func(conn network.Conn) bool {
		return routeOf(conn) != hosting.Relay
	})
}
