// Package dialing connects a host to a peer, so that no bad address hides a good one.
//
// libp2p dials all that its peerstore holds for a peer in one attempt. It resolves every name
// first, tries eight addresses at a time, and after a timeout names no cause. So a Dialer gives
// the host one address, the lead. It probes the others apart, through their transports, and
// gives the host the first that answers.
package dialing

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	logging "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/hosting"
)

// The logger keeps the name by which --log-level selects it.
var log = logging.Logger("mbrb/discovery")

// Config is the same for all of a host's dialers.
type Config struct {
	Host     host.Host
	Members  int                          // a large swarm stretches the timeouts
	Resolver network.MultiaddrDNSResolver // for probes; nil is the system's
}

// Dialer dials one peer. One goroutine calls Round and Stop.
type Dialer struct {
	Config
	id peer.ID
	// Wake cuts a round short, and asks for another. A probe that is answered raises it, and
	// so does whoever learns new addresses.
	Wake wait.Signal

	rounds int
	cached cachedAddrs
	// setAside is true while a dial keeps cached addresses out of the peerstore.
	setAside atomic.Bool
	// opened is the last connection that this side made, over openedBy.
	opened   network.Conn
	openedBy *route

	// Probes outlast their round, until Stop.
	probes     context.Context
	stopProbes context.CancelFunc

	mutex    sync.Mutex
	routes   []*route
	answered *answer
}

// answer is a route whose probe succeeded, at an address that has no name in it.
type answer struct {
	*route
	addr ma.Multiaddr
}

// New returns a dialer that has no addresses yet.
func New(c Config, id peer.ID) *Dialer {
	return &Dialer{Config: c, id: id, Wake: wait.NewSignal(), stopProbes: func() {}}
}

// Round tries the candidates, and the addresses that the host has cached. It returns when the
// host's own dial has ended. A peer that refuses TCP is nearly always down, so its other routes
// are tried only now and then, unless it is known to be up.
func (d *Dialer) Round(ctx context.Context, candidates []Candidate, peerIsUp bool) {
	select {
	case <-d.Wake: // this round acts on it
	default:
	}
	if d.probes == nil || d.probes.Err() != nil {
		d.probes, d.stopProbes = context.WithCancel(ctx)
	}
	d.rounds++
	d.judgeLastConn(ctx)
	lead, others, answered := d.plan(slices.Concat(candidates, cachedCandidates(d.Host, d.id)))
	if answered != nil && d.dialAnswered(ctx, *answered, lead) {
		return
	}

	// The lead has a head start, since a probe that wins costs a second handshake.
	var early sync.WaitGroup
	leadEnded := wait.NewSignal()
	others, late := splitEarly(others, lead)
	early.Go(func() {
		if wait.SleepUnless(ctx, d.slowed(hosting.RouteDelay), leadEnded) {
			d.probeAll(others, longTimeout)
		}
	})
	err := d.dialLead(ctx, lead)
	if err == nil || errors.Is(err, swarm.ErrGaterDisallowedConnection) {
		d.stopProbes()
	}
	leadEnded.Raise()
	early.Wait()
	switch {
	case errors.Is(err, context.Canceled):
	case peerIsUp || !isRefusal(err) || d.rounds%(2*longCycle) == 0:
		d.probeAll(late, longTimeout)
	case d.rounds%refusedCycle == refusedCycle-1:
		d.probeAll(late, shortTimeout)
	}
}

// splitEarly leaves for later the routes of a worse kind than the lead's, bar one that worked.
func splitEarly(routes []*route, lead *route) (early, late []*route) {
	for _, r := range routes {
		if lead == nil || r.kind <= lead.kind || r.Worked {
			early = append(early, r)
		} else {
			late = append(late, r)
		}
	}
	return early, late
}

// Stop ends the probes, once the peer is connected.
func (d *Dialer) Stop() {
	d.stopProbes()
	d.rounds, d.cached = 0, nil
	d.mutex.Lock()
	defer d.mutex.Unlock()
	d.answered = nil
}

// HasCached reports whether the host knows an address of the peer. It may be called on any goroutine.
func (d *Dialer) HasCached() bool {
	return d.setAside.Load() || len(d.Host.Peerstore().Addrs(d.id)) > 0
}

func (d *Dialer) slowed(t time.Duration) time.Duration { return timing.Slowed(t, d.Members) }

// dialLead ends early when Wake is raised. Without a lead it still asks the host, which may
// need no address.
func (d *Dialer) dialLead(ctx context.Context, lead *route) error {
	timeout := leadTimeout
	if d.rounds > 1 && rand.N(longCycle) == 0 {
		timeout = longTimeout
	}
	ctx, cancel := context.WithTimeout(ctx, d.slowed(timeout))
	var watcher sync.WaitGroup
	watcher.Go(func() {
		select {
		case <-d.Wake:
			cancel()
			d.Wake.Raise() // for the pause that follows
		case <-ctx.Done():
		}
	})
	defer watcher.Wait()
	defer cancel()
	if lead == nil {
		_, err := d.dial(ctx)
		return err
	}
	if err := d.resting(lead); err != nil {
		return err
	}
	conn, err := d.dial(ctx, lead.Addr)
	// Of a name, a probe tells more.
	if err == nil || !lead.named {
		d.note(lead, err)
	}
	d.opened, d.openedBy = conn, lead
	return err
}

// dialAnswered also offers the host a lead of a better kind, in case the peer has just come up.
func (d *Dialer) dialAnswered(ctx context.Context, a answer, lead *route) (connected bool) {
	ctx, cancel := context.WithTimeout(ctx, d.slowed(longTimeout))
	defer cancel()
	addrs := []ma.Multiaddr{a.addr}
	if lead != nil && lead.kind < a.kind && !lead.named {
		addrs = append(addrs, lead.Addr)
	}
	since := time.Now()
	conn, err := d.dial(ctx, addrs...)
	if d.note(a.route, err); err != nil && a.kind == hosting.Relay && ctx.Err() != nil {
		d.giveUpRelay(a.route, since)
	}
	d.opened, d.openedBy = conn, a.route
	return err == nil
}

// dial has the host dial these addresses, and any that its owner has pinned. The error is
// that of the first.
func (d *Dialer) dial(ctx context.Context, addrs ...ma.Multiaddr) (network.Conn, error) {
	if len(addrs) > 0 && hosting.RouteOf(addrs[0]) == hosting.Relay {
		d.clearWayForRelay()
	} else {
		// This passes over the host's backoff, and over a connection through a relay.
		ctx = network.WithForceDirectDial(ctx, "a member is dialled at its own pace")
	}
	ctx = network.WithDialPeerTimeout(ctx, d.slowed(hosting.DialTimeout))
	d.setAside.Store(d.HasCached())
	defer d.setAside.Store(false)
	restore := d.cached.replace(d.Host, d.id, addrs)
	conn, err := d.Host.Network().DialPeer(ctx, d.id)
	if restore(err == nil); err == nil {
		return conn, nil
	}
	if all, ok := errors.AsType[*swarm.DialError](err); ok && len(addrs) > 0 {
		if i := slices.IndexFunc(all.DialErrors, func(e swarm.TransportError) bool { return e.Address.Equal(addrs[0]) }); i >= 0 {
			return nil, all.DialErrors[i].Cause
		}
	}
	return nil, err
}

// judgeLastConn finds out why the last connection has closed, if it has only just opened. A peer
// looks at this side's key and certificate after the dial has succeeded.
func (d *Dialer) judgeLastConn(ctx context.Context) {
	conn := d.opened
	switch d.opened = nil; {
	case conn == nil:
	case conn.IsClosed() && time.Since(conn.Stat().Opened) < turnedAwayWithin:
		d.note(d.openedBy, TurnedAway(ctx, conn))
	default:
		d.mutex.Lock()
		defer d.mutex.Unlock()
		d.openedBy.failure = nil
	}
}
