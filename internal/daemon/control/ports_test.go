package control

import (
	"fmt"
	"net"
	"strings"
	"testing"

	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/base/localaddr"
)

func TestPortZeroGetsThePreferredOrTheLastPortWhileItIsFree(t *testing.T) {
	config := newConfig(t, 0)
	config.Node.Listen = parseAddrs([]string{fmt.Sprintf("/ip4/%s/tcp/0", localaddr.Unshared())})
	bound := func() string {
		client, stop := start(t, config)
		defer stop()
		return must(client.Status(t.Context())).Listen[0]
	}
	first := bound()
	if second := bound(); second != first {
		t.Errorf("moved from %s to %s", first, second)
	}
	_, address, _ := manet.DialArgs(parseAddrs([]string{first})[0])
	squatter := must(net.Listen("tcp", address))
	third := bound()
	if third == first {
		t.Errorf("shares %s", third)
	}
	config.Preferred = parseAddrs([]string{first})
	if got := bound(); got != third {
		t.Errorf("with the preferred port taken, it moved from %s to %s", third, got)
	}
	if err := squatter.Close(); err != nil {
		t.Fatal(err)
	}
	if got := bound(); got != first {
		t.Errorf("listens on %s, and not on the preferred %s", got, first)
	}
}

func TestLoopbackComesLastInStatusAndStaysOutOfTickets(t *testing.T) {
	config := newConfig(t, 0)
	config.Node.Announce = parseAddrs([]string{"/ip4/127.0.0.1/tcp/1", "/ip4/192.0.2.1/tcp/1"})
	client, _ := start(t, config)
	if addrs := must(client.Status(t.Context())).Addrs; len(addrs) != 2 || !strings.HasPrefix(addrs[0], "/ip4/192.0.2.1/") {
		t.Errorf("got %v", addrs)
	}
	invitation := must(client.Invite(t.Context()))
	if addrs := must(identity.ParseTicket(invitation.Ticket)).Peers[0].Addrs; invitation.LocalOnly || len(addrs) != 1 || !notLoopback(addrs[0]) {
		t.Errorf("got %v", addrs)
	}
}

func TestTheDefaultListensWherePeersWillLook(t *testing.T) {
	for listed, want := range map[string]string{
		"":                           "/ip4/0.0.0.0/tcp/0 /ip4/0.0.0.0/udp/0/quic-v1",
		"/dns4/example.org/tcp/4001": "/ip4/0.0.0.0/tcp/4001 /ip4/0.0.0.0/udp/0/quic-v1",
		"/ip4/192.0.2.1/udp/5/quic-v1 /ip4/192.0.2.2/udp/5/quic-v1 /ip4/192.0.2.1/tcp/443/ws": "/ip4/0.0.0.0/tcp/0 /ip4/0.0.0.0/udp/5/quic-v1",
		"/ip4/127.0.0.2/tcp/4001": "/ip4/127.0.0.2/tcp/4001 /ip4/127.0.0.2/udp/0/quic-v1",
	} {
		var got []string
		for _, addr := range defaultListen(parseAddrs(strings.Fields(listed))) {
			if !strings.HasPrefix(addr.String(), "/ip6/::/") { // only where the machine has IPv6
				got = append(got, addr.String())
			}
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%q: got %v, want %s", listed, got, want)
		}
	}
}

func TestTheTicketAndBothPortsFollowTheSwarmFile(t *testing.T) {
	config := newConfig(t, 0)
	me := config.Node.Swarm.Member(0)
	me.Addrs = parseAddrs([]string{"/dns/me.example/tcp/4001"})
	config.Node.Swarm = must(identity.NewSwarm("test", 0, 0, []identity.Member{me}))
	config.Node.Listen = parseAddrs([]string{"/ip4/127.0.0.1/tcp/0"})
	client, _ := start(t, config)
	invitation := must(client.Invite(t.Context()))
	if addrs := must(identity.ParseTicket(invitation.Ticket)).Peers[0].Addrs; invitation.LocalOnly || !addrs[0].Equal(me.Addrs[0]) {
		t.Errorf("the ticket has %v", addrs)
	}

	for listen, want := range map[string]string{
		"/ip4/0.0.0.0/tcp/4001 /ip4/0.0.0.0/udp/0/quic-v1": "[/ip4/0.0.0.0/tcp/4001 /ip4/0.0.0.0/udp/4001/quic-v1]",
		"/ip6/::/tcp/0 /ip6/::/udp/5/quic-v1":              "[/ip6/::/tcp/5 /ip6/::/udp/5/quic-v1]",
		"/ip4/0.0.0.0/tcp/4 /ip4/0.0.0.0/udp/5/quic-v1":    "[/ip4/0.0.0.0/tcp/4 /ip4/0.0.0.0/udp/5/quic-v1]",
		"/ip4/0.0.0.0/tcp/0 /ip4/0.0.0.0/udp/0/quic-v1":    "[/ip4/0.0.0.0/tcp/0 /ip4/0.0.0.0/udp/0/quic-v1]",
	} {
		if got := fmt.Sprint(pairPorts(parseAddrs(strings.Fields(listen)))); got != want {
			t.Errorf("%s: got %s", listen, got)
		}
	}
}
