package discovery

import (
	"context"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/dialing"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/hosting"
)

// peerDialer keeps the node connected to one peer, over the best route that
// works. One goroutine runs it. Others only raise its signals and read its failures.
type peerDialer struct {
	*Service
	id         peer.ID
	configured []ma.Multiaddr // by the user or the swarm file

	dialer  *dialing.Dialer
	changed wait.Signal // a connection to the peer opened or closed
	relay   peer.ID     // the last that carried one
	stale   atomic.Bool // the mesh has changed since the last exchange of records

	ctx  context.Context // also ends when the peer is no longer wanted
	stop context.CancelFunc
}

func (s *Service) wake(_ network.Network, conn network.Conn) {
	if p := s.dialers()[conn.RemotePeer()]; p != nil {
		p.changed.Raise()
	}
}

func (p *peerDialer) run() {
	for p.ctx.Err() == nil {
		p.connect()
		since := time.Now()
		p.maintain()
		p.dialer.Refresh()
		// The pause limits the rate of dials to a peer that disconnects at once.
		wait.Sleep(p.ctx, time.Until(since.Add(redialInterval/2)))
	}
}

// connect dials until the peer is connected.
func (p *peerDialer) connect() {
	if p.member() {
		p.pause(p.firstDialDelay(), nil)
	}
	for round := 0; p.ctx.Err() == nil && !p.connected(p.id); {
		interval := redialInterval
		if !p.member() && len(p.host.Network().Peers()) > 0 {
			// Back off, since members may be refusing it because they are full.
			interval = min(maxRetryDelay, interval*time.Duration(1+round))
		}
		if !p.member() {
			// The first dials to succeed choose an observer's members, at random.
			p.pause(rand.N(dialStagger*time.Duration(min(len(p.dialers()), maxStaggers))), nil)
		}
		next := time.Now().Add(interval*3/4 + rand.N(interval/2))
		if !p.connected(p.id) && (p.member() || !p.hasEnoughMembers()) {
			p.dialRound(round)
			round++
		}
		p.pause(time.Until(next), p.dialer.Wake)
	}
}

// firstDialDelay is how long a member waits before its first dial. A large
// swarm spreads its handshakes: all at once, they can starve each other past
// their timeouts.
func (p *peerDialer) firstDialDelay() time.Duration {
	spread := timing.Slowed(redialInterval, p.swarm().Params().N) - redialInterval
	if p.host.ID() > p.id {
		return dialStagger + spread + rand.N(spread+1)
	}
	return rand.N(spread + 1)
}

// pause waits for d, unless the peer connects or wake is raised.
func (p *peerDialer) pause(d time.Duration, wake <-chan struct{}) {
	timer := time.NewTimer(d)
	defer timer.Stop()
	for !p.connected(p.id) {
		select {
		case <-p.changed:
			continue
		case <-wake:
		case <-timer.C:
		case <-p.ctx.Done():
		}
		return
	}
}

// maintain runs until the peer's last connection closes. It exchanges records
// on each new one, and tries to replace a relayed one.
func (p *peerDialer) maintain() {
	var handled network.Conn
	for retryDelay := redialInterval; p.ctx.Err() == nil && p.connected(p.id); {
		conns := p.host.Network().ConnsToPeer(p.id)
		if len(conns) == 0 {
			return
		}
		newest := slices.MaxFunc(conns, func(a, b network.Conn) int { return a.Stat().Opened.Compare(b.Stat().Opened) })
		if p.stale.Swap(false) || newest != handled { // the peer may have restarted
			handled = newest
			p.dialer.Stop()
			p.onNewConn(newest)
		}

		var timeout <-chan time.Time
		if p.prune(conns) {
			timeout = time.After(replaceDelay)
		} else if !p.direct(p.id) {
			timeout = time.After(retryDelay)
		}
		select {
		case <-timeout:
			p.dialDirect()
			retryDelay = min(maxRetryDelay, 2*retryDelay)
		case <-p.dialer.Wake:
			p.dialDirect()
			retryDelay = redialInterval
		case <-p.changed:
		case <-p.ctx.Done():
		}
	}
}

func (p *peerDialer) onNewConn(conn network.Conn) {
	if routeOf(conn) == hosting.Relay {
		p.relay = dialing.RelayOf(conn.RemoteMultiaddr()).ID
	} else if conn.Stat().Direction == network.DirOutbound {
		p.book.noteReached(p.id, conn.RemoteMultiaddr())
	}
	if err := p.exchange(p.id); err != nil {
		log.Debugw("cannot exchange peer records", "peer", p.id, "cause", err)
	}
}

// prune closes connections that a better route has replaced, and reports whether
// one is left to close later. A better one that is much older replaces nothing:
// it may be dead, and the reason why the peer dialled again.
func (p *peerDialer) prune(conns []network.Conn) (later bool) {
	for _, worse := range conns {
		for _, better := range conns {
			switch {
			case routeOf(better) >= routeOf(worse) || worse.Stat().Opened.Sub(better.Stat().Opened) > replaceDelay:
			case time.Since(better.Stat().Opened) < replaceDelay, slices.ContainsFunc(worse.GetStreams(), isOwners):
				later = true
			default:
				_ = worse.Close()
			}
		}
	}
	return later
}

// isOwners reports whether a stream is of the program that supplied the host, and neither a
// node's nor libp2p's own.
func isOwners(stream network.Stream) bool {
	name := string(stream.Protocol())
	return name != "" && !slices.ContainsFunc([]string{"/mbrb/", "/libp2p/", "/ipfs/id/", "/ipfs/ping/"}, func(prefix string) bool {
		return strings.HasPrefix(name, prefix)
	})
}

func routeOf(conn network.Conn) hosting.Route { return hosting.RouteOf(conn.RemoteMultiaddr()) }

// direct reports whether a connection to the peer needs no relay.
func (s *Service) direct(id peer.ID) bool {
	return slices.ContainsFunc(s.host.Network().ConnsToPeer(id), func(conn network.Conn) bool {
		return routeOf(conn) != hosting.Relay
	})
}
