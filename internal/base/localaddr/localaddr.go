// Package localaddr chooses loopback addresses.
package localaddr

import (
	"math/rand/v2"
	"net"
	"net/netip"
)

// Shared is the loopback address that every program uses.
func Shared() netip.Addr { return netip.AddrFrom4([4]byte{127, 0, 0, 1}) }

// Unshared returns one of 16 million loopback addresses at random. Only a socket on every
// interface can take a port that is let go there, whereas on [Shared] any program that
// listens or dials may get it. Where loopback has one address alone, as on macOS, it returns that.
func Unshared() netip.Addr {
	octet := func() byte { return byte(1 + rand.IntN(254)) }
	addr := netip.AddrFrom4([4]byte{127, octet(), octet(), octet()})
	probe, err := net.ListenPacket("udp4", netip.AddrPortFrom(addr, 0).String())
	if err != nil || probe.Close() != nil {
		return Shared()
	}
	return addr
}
