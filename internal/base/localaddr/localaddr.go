// Package localaddr chooses loopback addresses.
package localaddr

import (
	"math/rand/v2"
	"net"
	"net/netip"
)

// Shared is the loopback address that every program uses.
func Shared() netip.Addr { return netip.AddrFrom4([4]byte{127, 0, 0, 1}) }

// Unshared returns one of 16 million loopback addresses at random. A port that is let go
// there stays free, whereas on [Shared] the kernel gives it to the next program that
// listens or dials. Where loopback has one address alone, as on macOS, it returns that.
func Unshared() netip.Addr {
	octet := func() byte { return byte(1 + rand.IntN(254)) }
	addr := netip.AddrFrom4([4]byte{127, octet(), octet(), octet()})
	probe, err := net.ListenPacket("udp4", netip.AddrPortFrom(addr, 0).String())
	if err != nil || probe.Close() != nil {
		return Shared()
	}
	return addr
}
