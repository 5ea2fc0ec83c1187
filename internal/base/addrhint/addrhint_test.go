package addrhint

import "testing"

func TestTheUsualFormsOfAnAddressBecomeMultiaddrs(t *testing.T) {
	for text, want := range map[string]string{
		":4001":                "/ip4/0.0.0.0/tcp/4001",
		"4001":                 "/ip4/0.0.0.0/tcp/4001",
		"localhost:4001":       "/ip4/127.0.0.1/tcp/4001",
		"[2001:db8::1]:4001":   "/ip6/2001:db8::1/tcp/4001",
		"a.example:4001/ID":    "/dns/a.example/tcp/4001/p2p/ID",
		"host:4001/p2p/ID:KEY": "/dns/host/tcp/4001/p2p/ID:KEY",
		"ID@192.0.2.1:4001":    "/ip4/192.0.2.1/tcp/4001/p2p/ID",
		"quic://192.0.2.1:1":   "/ip4/192.0.2.1/udp/1/quic-v1",
		"a.example":            "",
		"\x1b[2J:4001":         "",
		"ID:KEY":               "",
	} {
		if got := multiaddr(text); got != want {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
}
