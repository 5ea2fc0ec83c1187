// Package addrhint tells someone who typed HOST:PORT which multiaddr to type instead.
package addrhint

import (
	"cmp"
	"net"
	"net/netip"
	"regexp"
	"strings"
)

// typed matches an optional scheme, an optional ID@, HOST:PORT or a bare port, and an
// optional /ID or /p2p/ID.
var typed = regexp.MustCompile(`^(?:(tcp|udp|quic)://)?(?:([\w:-]+)@)?((?:\[[\da-fA-F:.]+\]:|[\w.-]*:)?\d{1,5})(?:/(?:p2p/)?([\w:-]+))?$`)

// multiaddr returns the one that text seems to mean, or nothing.
func multiaddr(text string) string {
	match := typed.FindStringSubmatch(strings.TrimSpace(text))
	if match == nil {
		return ""
	}
	host, port, err := net.SplitHostPort(match[3])
	if err != nil {
		port = match[3]
	}
	host, kind := cmp.Or(host, "0.0.0.0"), "/dns/"
	if host == "localhost" {
		host = "127.0.0.1"
	}
	if ip, err := netip.ParseAddr(host); err == nil && ip.Is4() {
		kind = "/ip4/"
	} else if err == nil {
		kind = "/ip6/"
	}
	addr := kind + host + "/tcp/" + port
	if match[1] == "udp" || match[1] == "quic" {
		addr = kind + host + "/udp/" + port + "/quic-v1"
	}
	if id := cmp.Or(match[2], match[4]); id != "" {
		addr += "/p2p/" + id
	}
	return addr
}

// OfPeer returns the multiaddr of a peer that text seems to mean, or nothing. It ends in
// /p2p/ID, literally if text has no ID.
func OfPeer(text string) string {
	switch addr := multiaddr(text); {
	case addr == "" || strings.HasPrefix(addr, "/ip4/0.0.0.0/"):
		return ""
	case strings.Contains(addr, "/p2p/"):
		return addr
	default:
		return addr + "/p2p/ID"
	}
}

// Advice ends an error about text that is not a multiaddr.
func Advice(text string) string {
	if addr := multiaddr(text); addr != "" {
		return "write it as " + addr
	}
	return "one looks like /ip4/192.0.2.1/tcp/4001"
}
