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

const (
	// A dial is short, because TCP and QUIC wait ever longer to repeat a lost
	// packet. One in cycle is patient, for the sake of very slow paths.
	dialTimeout    = 2500 * time.Millisecond
	briefTimeout   = 1500 * time.Millisecond
	patientTimeout = 8 * time.Second
	cycle          = 8
)

// dialRound tries the peer's addresses, and now and then looks for others.
//
// TCP goes first and alone. A member that is down refuses TCP at once while a
// QUIC dial lingers, so trying both would greet its return with the slower one.
func (k *keeper) dialRound(round int) {
	select {
	case <-k.news: // this round acts on it
	default:
	}
	if round%cycle == 3 {
		// libp2p renews every address it dials, so old answers from DNS and the
		// DHT would never expire.
		k.host.Peerstore().UpdateAddrs(k.id, peerstore.TempAddrTTL, 0)
		k.search()
	}
	addrs := k.offerAddrs()
	others := slices.DeleteFunc(slices.Clone(addrs), func(addr ma.Multiaddr) bool { return hosting.RouteOf(addr) == hosting.TCP })
	timeout := dialTimeout
	if round > 0 && rand.N(cycle) == 0 {
		timeout = patientTimeout
	}
	if len(others) < len(addrs) {
		k.host.Peerstore().SetAddrs(k.id, others, 0)
		err := k.dial(k.ctx, dialTimeout)
		k.host.Peerstore().AddAddrs(k.id, others, peerstore.TempAddrTTL)
		switch {
		case errors.Is(err, context.DeadlineExceeded):
		case err != nil && round%(cycle/2) == 2: // a firewall may refuse TCP alone
			timeout = briefTimeout
		default:
			return
		}
	}

	var circuits []ma.Multiaddr
	if round > 0 {
		circuits = k.circuits()
	}
	k.host.Peerstore().AddAddrs(k.id, circuits, peerstore.TempAddrTTL)
	_ = k.dial(k.ctx, timeout)
	k.host.Peerstore().SetAddrs(k.id, circuits, 0)
}

// dialDirect tries to replace a relayed connection.
func (k *keeper) dialDirect() {
	if !k.direct(k.id) {
		k.offerAddrs()
		_ = k.dial(network.WithForceDirectDial(k.ctx, "leave the relay"), dialTimeout)
	}
}

// offerAddrs tells the host what it may have forgotten, and returns all that it
// then knows.
func (k *keeper) offerAddrs() []ma.Multiaddr {
	k.host.Peerstore().AddAddrs(k.id, slices.Concat(k.given, k.book.addrs(k.id)), peerstore.TempAddrTTL)
	return k.host.Peerstore().Addrs(k.id)
}

// dial gives up early if the peer turns out to be somewhere else.
func (k *keeper) dial(ctx context.Context, timeout time.Duration) error {
	if backoff, ok := k.host.Network().(interface{ Backoff() *swarm.DialBackoff }); ok {
		backoff.Backoff().Clear(k.id)
	}
	ctx, cancel := context.WithTimeout(ctx, timing.Slowed(timeout, k.swarm.Params().N))
	defer cancel()
	done := make(chan error, 1)
	go func() {
		_, err := k.host.Network().DialPeer(ctx, k.id)
		done <- err
	}()
	var err error
	select {
	case err = <-done:
	case <-k.news:
		cancel()
		err = <-done
		k.news.Raise() // for the pause that follows
	}
	if err != nil && k.ctx.Err() == nil {
		log.Debugw("dial failed", "peer", k.id, "cause", err)
	}
	return err
}
