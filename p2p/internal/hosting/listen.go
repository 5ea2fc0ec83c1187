package hosting

import (
	"errors"
	"fmt"
	"os"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	ma "github.com/multiformats/go-multiaddr"
)

// ErrListen is wrapped by the error for an address that cannot be bound.
var ErrListen = errors.New("cannot listen")

// listen binds one address at a time, because libp2p reports no error as long
// as one of several binds.
func listen(h host.Host, addrs []ma.Multiaddr) error {
	network, ok := h.Network().(*swarm.Swarm)
	if !ok {
		return fmt.Errorf("%w: the host's network is a %T", ErrListen, h.Network())
	}
	for _, addr := range ma.Unique(append([]ma.Multiaddr(nil), addrs...)) {
		err := network.AddListenAddr(addr)
		var refusal *os.SyscallError
		switch {
		case err == nil:
		case errors.Is(err, swarm.ErrNoTransport):
			return fmt.Errorf("%w on %s: give an IP address with /tcp/PORT or /udp/PORT/quic-v1", ErrListen, addr)
		case errors.As(err, &refusal):
			return fmt.Errorf("%w on %s (%s): %w", ErrListen, port(addr), addr, refusal.Err)
		default:
			return fmt.Errorf("%w on %s (%s): %w", ErrListen, port(addr), addr, err)
		}
	}
	return nil
}

func port(addr ma.Multiaddr) string {
	if number, err := addr.ValueForProtocol(ma.P_UDP); err == nil {
		return "UDP port " + number
	}
	number, _ := addr.ValueForProtocol(ma.P_TCP)
	return "TCP port " + number
}
