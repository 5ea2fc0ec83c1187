package discovery

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/hosting"
)

// dialRound tries the peer's addresses, and now and then looks for others.
//
// TCP goes first and alone. A member that is down refuses TCP at once, while a
// QUIC dial keeps trying. If both were dialled together, the QUIC dial would be
// the one to reach the member when it returned, and QUIC is the slower route.
func (p *peerDialer) dialRound(round int) {
	select {
	case <-p.newAddrs: // this round acts on it
	default:
	}
	if round%dialCycle == 3 {
		// libp2p renews every address it dials, so old answers from DNS and the
		// DHT would never expire.
		p.host.Peerstore().UpdateAddrs(p.id, peerstore.TempAddrTTL, 0)
		p.requestLookup()
	}
	addrs := p.refreshAddrs()
	others := slices.DeleteFunc(slices.Clone(addrs), func(addr ma.Multiaddr) bool { return hosting.RouteOf(addr) == hosting.TCP })
	timeout := dialTimeout
	if round > 0 && rand.N(dialCycle) == 0 {
		timeout = longDialTimeout
	}
	if len(others) < len(addrs) {
		p.host.Peerstore().SetAddrs(p.id, others, 0)
		err := p.dial(p.ctx, dialTimeout)
		p.host.Peerstore().AddAddrs(p.id, others, peerstore.TempAddrTTL)
		switch {
		case errors.Is(err, context.DeadlineExceeded):
		case err != nil && round%(dialCycle/2) == 2: // a firewall may refuse TCP alone
			timeout = shortDialTimeout
		default:
			return
		}
	}

	var circuits []ma.Multiaddr
	if round > 0 {
		circuits = p.circuits()
	}
	p.host.Peerstore().AddAddrs(p.id, circuits, peerstore.TempAddrTTL)
	_ = p.dial(p.ctx, timeout)
	p.host.Peerstore().SetAddrs(p.id, circuits, 0)
}

// dialDirect tries to replace a relayed connection.
func (p *peerDialer) dialDirect() {
	if !p.direct(p.id) {
		p.refreshAddrs()
		_ = p.dial(network.WithForceDirectDial(p.ctx, "leave the relay"), dialTimeout)
	}
}

// refreshAddrs adds the peer's known addresses to the peerstore, where they
// expire, and returns all that it then holds.
func (p *peerDialer) refreshAddrs() []ma.Multiaddr {
	p.host.Peerstore().AddAddrs(p.id, slices.Concat(p.configured, p.book.addrs(p.id)), peerstore.TempAddrTTL)
	return p.host.Peerstore().Addrs(p.id)
}

// dial is cancelled if new addresses of the peer arrive.
func (p *peerDialer) dial(ctx context.Context, timeout time.Duration) error {
	if backoff, ok := p.host.Network().(interface{ Backoff() *swarm.DialBackoff }); ok {
		backoff.Backoff().Clear(p.id)
	}
	ctx, cancel := context.WithTimeout(ctx, timing.Slowed(timeout, p.swarm.Params().N))
	defer cancel()
	done := make(chan error, 1)
	go func() {
		_, err := p.host.Network().DialPeer(ctx, p.id)
		done <- err
	}()
	var err error
	select {
	case err = <-done:
	case <-p.newAddrs:
		cancel()
		err = <-done
		p.newAddrs.Raise() // for the pause that follows
	}
	if err != nil && p.ctx.Err() == nil {
		log.Debugw("dial failed", "peer", p.id, "cause", err)
	}
	return err
}
