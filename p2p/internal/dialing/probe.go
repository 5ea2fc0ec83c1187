package dialing

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/transport"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	ma "github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"

	"github.com/mbrb-p2p/go-mbrb/internal/base/openfiles"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/hosting"
)

// probing has an element for each probe under way in this process, since each may hold a socket.
var probing = make(chan struct{}, openfiles.Share(maxProbes))

// probeAll starts a probe of each route that has none under way. Those for which there is no
// room have their chance in the next round.
func (d *Dialer) probeAll(routes []*route, timeout time.Duration) {
	ctx := d.probes
	d.mutex.Lock()
	defer d.mutex.Unlock()
	for _, i := range rand.Perm(len(routes)) {
		r := routes[i]
		if r.probing || ctx.Err() != nil {
			continue
		}
		select {
		case probing <- struct{}{}:
			r.probing = true
		default:
			return
		}
		go func() {
			addr, err := d.probe(ctx, r.Addr, d.slowed(timeoutFor(r, timeout)))
			<-probing
			d.noteProbe(ctx, answer{r, addr}, err)
		}()
	}
}

// timeoutFor gives a relay all its time. It answers at once if the peer is down.
func timeoutFor(r *route, timeout time.Duration) time.Duration {
	if r.kind == hosting.Relay {
		return longTimeout
	}
	return timeout
}

func (d *Dialer) noteProbe(ctx context.Context, a answer, err error) {
	if err != nil && ctx.Err() == nil {
		d.note(a.route, err)
	}
	d.mutex.Lock()
	defer d.mutex.Unlock()
	a.probing = false
	if err == nil && ctx.Err() == nil && (d.answered == nil || a.kind < d.answered.kind) {
		d.answered = &a
		d.Wake.Raise()
	}
}

// probe returns an address at which the peer answers: this one, or one that its name stands for.
func (d *Dialer) probe(ctx context.Context, addr ma.Multiaddr, timeout time.Duration) (ma.Multiaddr, error) {
	addrs, err := d.resolve(ctx, addr)
	if err != nil {
		return nil, nameError{err}
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	try := d.handshake
	if hosting.RouteOf(addr) == hosting.Relay {
		try = d.askRelay
	}
	answered, errs := firstToAnswer(addrs, func(addr ma.Multiaddr) error {
		if err := try(ctx, addr); err != nil {
			return cmp.Or(ctx.Err(), err)
		}
		return nil
	})
	return answered, cmp.Or(errs...)
}

// firstToAnswer tries addresses at once. If all fail, it returns their errors, in their order.
func firstToAnswer(addrs []ma.Multiaddr, try func(ma.Multiaddr) error) (ma.Multiaddr, []error) {
	errs, ended := make([]error, len(addrs)), make(chan int, len(addrs))
	for i, addr := range addrs {
		go func() {
			errs[i] = try(addr)
			ended <- i
		}()
	}
	for range addrs {
		if i := <-ended; errs[i] == nil {
			return addrs[i], nil
		}
	}
	return nil, errs
}

func (d *Dialer) resolve(ctx context.Context, addr ma.Multiaddr) (resolved []ma.Multiaddr, err error) {
	ctx, cancel := context.WithTimeout(ctx, longTimeout)
	defer cancel()
	resolver := cmp.Or[network.MultiaddrDNSResolver](d.Resolver, swarm.ResolverFromMaDNS{Resolver: madns.DefaultResolver})
	addrs := []ma.Multiaddr{addr}
	if addr[0].Code() == ma.P_DNSADDR {
		if addrs, err = resolver.ResolveDNSAddr(ctx, d.id, addr, maxNameDepth, maxResolved); err != nil {
			return nil, err
		}
	}
	for _, addr := range addrs {
		addr, _ = peer.SplitAddr(addr)
		found, failure := []ma.Multiaddr{addr}, error(nil)
		if madns.Matches(addr) {
			found, failure = resolver.ResolveDNSComponent(ctx, addr, maxResolved)
		}
		resolved, err = append(resolved, found...), cmp.Or(err, failure)
	}
	if len(resolved) == 0 {
		return nil, cmp.Or(err, errors.New("it has no address"))
	}
	return resolved[:min(len(resolved), maxResolved)], nil
}

// handshake connects and hangs up. Only the host can make a connection that it will use.
func (d *Dialer) handshake(ctx context.Context, addr ma.Multiaddr) error {
	t := Transport(d.Host, addr)
	switch {
	case t == nil:
		return swarm.ErrNoTransport
	case !d.Host.Network().CanDial(d.id, addr):
		return swarm.ErrNoGoodAddresses
	}
	conn, err := t.Dial(ctx, addr, d.id)
	if err == nil {
		_ = conn.Close()
	}
	return err
}

// Transport returns the host's transport for an address, or nil. The host does not know of the
// connections that are dialled through it.
func Transport(h host.Host, addr ma.Multiaddr) transport.Transport {
	transports, ok := h.Network().(interface {
		TransportForDialing(ma.Multiaddr) transport.Transport
	})
	if !ok {
		return nil
	}
	return transports.TransportForDialing(addr)
}
