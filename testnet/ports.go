package testnet

import (
	"fmt"
	"io"
	"net"
	"net/netip"

	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/internal/base/localaddr"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/netns"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/state"
)

// namespacePort is free in every fresh namespace.
const namespacePort = 4001

// freeAddresses holds each port until it has them all, so that they differ. A
// node that later finds its TCP port taken picks another.
func freeAddresses(s *state.State) ([]ma.Multiaddr, error) {
	loopback := localaddr.Shared()
	// A QUIC node cannot move, and two gossipsub nodes that have both moved never meet.
	if s.Links.QUIC || s.Mode == checker.Gossipsub {
		loopback = localaddr.Unshared()
	}
	addrs := make([]ma.Multiaddr, len(s.Nodes))
	for m := range addrs {
		at := netip.AddrPortFrom(netns.Address(m), namespacePort)
		if s.Network == "" {
			holder, port, err := holdPort(loopback, s.Links.QUIC)
			if err != nil {
				return nil, fmt.Errorf("finding a free port: %w", err)
			}
			defer holder.Close()
			at = port
		}
		format := "/ip4/%s/tcp/%d"
		if s.Links.QUIC {
			format = "/ip4/%s/udp/%d/quic-v1"
		}
		addrs[m] = ma.StringCast(fmt.Sprintf(format, at.Addr().Unmap(), at.Port()))
	}
	return addrs, nil
}

func holdPort(host netip.Addr, udp bool) (io.Closer, netip.AddrPort, error) {
	anyPort := netip.AddrPortFrom(host, 0).String()
	if udp {
		socket, err := net.ListenPacket("udp4", anyPort)
		if err != nil {
			return nil, netip.AddrPort{}, err
		}
		return socket, netip.MustParseAddrPort(socket.LocalAddr().String()), nil
	}
	listener, err := net.Listen("tcp4", anyPort)
	if err != nil {
		return nil, netip.AddrPort{}, err
	}
	return listener, netip.MustParseAddrPort(listener.Addr().String()), nil
}
