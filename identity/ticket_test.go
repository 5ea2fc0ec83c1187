package identity

import (
	"slices"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"
)

func TestTheTicketOfVersion1Opens(t *testing.T) {
	text := strings.TrimSpace(fixture("v1/ticket.txt"))
	for _, form := range []string{text, strings.ToUpper(text), " " + text[:70] + "\r\n " + text[70:]} {
		ticket, err := ParseTicket(form)
		if err != nil || ticket.Swarm.String() != exampleID || ticket.String() != text ||
			ticket.Peers[0].String() != "{"+alice+": [/ip4/192.0.2.1/tcp/4001]}" {
			t.Errorf("%q: got %v, %v", form, ticket.Peers, err)
		}
	}
}

func TestADamagedTicketIsRefused(t *testing.T) {
	text := strings.TrimSpace(fixture("v1/ticket.txt"))
	for i := len(TicketPrefix); i < len(text); i++ {
		for _, damaged := range []string{text[:i], text[:i] + text[i+1:]} {
			_, err := ParseTicket(damaged)
			wantError(t, err, "damaged or cut short")
		}
	}
	_, err := ParseTicket(text + strings.Repeat("a", maxTicket))
	wantError(t, err, "limit of 16 KiB")
}

func TestATicketWithTooManyPeersStillOpens(t *testing.T) {
	ticket := must(ParseTicket(fixture("v1/ticket.txt")))
	crowded := peer.AddrInfo{ID: ticket.Peers[0].ID, Addrs: slices.Repeat(ticket.Peers[0].Addrs, 300)}
	ticket.Peers = slices.Repeat([]peer.AddrInfo{crowded}, 256)
	if got, err := ParseTicket(ticket.String()); err != nil || len(got.Peers[0].Addrs) != maxAddrs {
		t.Errorf("got %d peers, %v", len(got.Peers), err)
	}
}

func TestMessageIDs(t *testing.T) {
	if id, err := ParseMessageID(aliceBase36 + "/7/0"); err != nil || id.String() != alice+"/7/0" {
		t.Errorf("got %s, %v", id, err)
	}
	for _, text := range []string{"", alice, alice + "/7", alice + "/0/0", alice + "/1/-1", alice + "/1/1/1", "alice/1/0"} {
		_, err := ParseMessageID(text)
		wantError(t, err, "is not a message ID")
	}
}

// The checksum would stop a fuzzer at the door, so this starts behind it.
func FuzzTicketPeers(f *testing.F) {
	f.Add([]byte("\x26" + string(must(peer.Decode(alice))) + "\x01\x08\x04\xc0\x00\x02\x01\x06\x0f\xa1"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if info, _, ok := cutPeer(data); ok {
			if _, err := ParseTicket(Ticket{Peers: []peer.AddrInfo{info}}.String()); err != nil {
				t.Errorf("%v does not survive a ticket: %v", info, err)
			}
		}
	})
}
