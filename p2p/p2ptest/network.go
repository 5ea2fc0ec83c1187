package p2ptest

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/transport"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// pipes is a network whose machines have numbers. libp2p secures and multiplexes its pipes as it does TCP.
type pipes struct {
	mu        sync.Mutex
	listeners map[int]*listener
	open      map[*pipe]bool
	// side is 0 for most. Only machines on the same side reach each other.
	side     map[int]int
	lastSide int
}

func newPipes() *pipes {
	return &pipes{listeners: map[int]*listener{}, open: map[*pipe]bool{}, side: map[int]int{}}
}

func addressOf(machine int) ma.Multiaddr { return ma.StringCast(fmt.Sprint("/memory/", machine)) }

// hostOptions put a host on a machine.
func (p *pipes) hostOptions(machine int) []libp2p.Option {
	return []libp2p.Option{
		libp2p.ResourceManager(&network.NullResourceManager{}),
		libp2p.Transport(func(upgrader transport.Upgrader) *pipeTransport { return &pipeTransport{p, machine, upgrader} }),
	}
}

// separate gives the machines a side of their own.
func (p *pipes) separate(machines []int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.lastSide++
	for _, machine := range machines {
		p.side[machine] = p.lastSide
	}
	p.breakPipes(func(from, to int) bool { return p.side[from] != p.side[to] })
}

func (p *pipes) join() {
	p.mu.Lock()
	defer p.mu.Unlock()
	clear(p.side)
}

// unplug leaves a machine without pipes until it listens again.
func (p *pipes) unplug(machine int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.listeners, machine)
	p.breakPipes(func(from, to int) bool { return from == machine || to == machine })
}

func (p *pipes) breakPipes(chosen func(from, to int) bool) {
	for end := range p.open {
		if chosen(end.from, end.to) {
			_ = end.Conn.Close()
		}
	}
}

func (p *pipes) connect(from, to int) (near, far *pipe, _ *listener) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.listeners[from] == nil || p.listeners[to] == nil || p.side[from] != p.side[to] {
		return nil, nil, nil
	}
	a, b := net.Pipe()
	near, far = &pipe{a, p, from, to}, &pipe{b, p, to, from}
	p.open[near] = true
	return near, far, p.listeners[to]
}

// pipe is one end of a connection.
type pipe struct {
	net.Conn
	network  *pipes
	from, to int
}

func (p *pipe) LocalMultiaddr() ma.Multiaddr  { return addressOf(p.from) }
func (p *pipe) RemoteMultiaddr() ma.Multiaddr { return addressOf(p.to) }

func (p *pipe) Close() error {
	p.network.mu.Lock()
	defer p.network.mu.Unlock()
	delete(p.network.open, p)
	return p.Conn.Close()
}

type listener struct {
	machine int
	dialled chan *pipe
	ctx     context.Context
	cancel  context.CancelFunc
}

func (l *listener) Multiaddr() ma.Multiaddr { return addressOf(l.machine) }
func (l *listener) Addr() net.Addr          { return &net.UnixAddr{Net: "memory", Name: l.Multiaddr().String()} }

func (l *listener) Close() error {
	l.cancel()
	return nil
}

func (l *listener) Accept() (manet.Conn, error) {
	select {
	case end := <-l.dialled:
		return end, nil
	case <-l.ctx.Done():
		return nil, net.ErrClosed
	}
}

type pipeTransport struct {
	network  *pipes
	machine  int
	upgrader transport.Upgrader
}

func (*pipeTransport) Protocols() []int { return []int{ma.P_MEMORY} }
func (*pipeTransport) Proxy() bool      { return false }

func (*pipeTransport) CanDial(addr ma.Multiaddr) bool {
	return len(addr) == 1 && addr[0].Code() == ma.P_MEMORY
}

func (t *pipeTransport) Listen(ma.Multiaddr) (transport.Listener, error) {
	l := &listener{machine: t.machine, dialled: make(chan *pipe)}
	l.ctx, l.cancel = context.WithCancel(context.Background())
	t.network.mu.Lock()
	defer t.network.mu.Unlock()
	t.network.listeners[t.machine] = l
	return t.upgrader.UpgradeGatedMaListener(t, t.upgrader.GateMaListener(l)), nil
}

var errUnreachable = errors.New("it is killed or cut off")

func (t *pipeTransport) Dial(ctx context.Context, addr ma.Multiaddr, id peer.ID) (transport.CapableConn, error) {
	var machine int
	if _, err := fmt.Sscanf(addr.String(), "/memory/%d", &machine); err != nil {
		return nil, err
	}
	near, far, l := t.network.connect(t.machine, machine)
	if l == nil {
		return nil, errUnreachable
	}
	select {
	case l.dialled <- far:
		return t.upgrader.Upgrade(ctx, t, near, network.DirOutbound, id, &network.NullScope{})
	case <-l.ctx.Done():
	case <-ctx.Done():
	}
	return nil, errors.Join(errUnreachable, near.Close())
}
