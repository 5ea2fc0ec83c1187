package hosting

import (
	"fmt"
	"testing"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
)

// No socket is opened here: the addresses are only keys in the accounts.
func admit(accounts network.ResourceManager, id peer.ID, place int) (network.ConnManagementScope, bool) {
	scope, err := accounts.OpenConnection(network.DirInbound, true, ma.StringCast(fmt.Sprintf("/ip4/192.0.2.%d/tcp/1", place)))
	if err != nil {
		return nil, false
	}
	if scope.SetPeer(id) != nil {
		scope.Done()
		return nil, false
	}
	return scope, true
}

func accountsFor(t *testing.T, n int) network.ResourceManager {
	members := map[peer.ID]bool{}
	for i := range n {
		members[peer.ID(fmt.Sprint("member", i))] = true
	}
	accounts, err := newSplitManager(len(members), func(id peer.ID) bool { return members[id] })
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = accounts.Close() })
	return accounts
}

func TestEveryMemberFitsBehindOneAddressAndStrangersDoNot(t *testing.T) {
	accounts := accountsFor(t, 256)
	strangers := 0
	for i := range 256 {
		if _, ok := admit(accounts, peer.ID(fmt.Sprint("stranger", i)), 1); ok {
			strangers++
		}
		if _, ok := admit(accounts, peer.ID(fmt.Sprint("member", i)), 1); !ok {
			t.Fatalf("member %d was refused", i)
		}
	}
	if strangers != strangersPerSubnet {
		t.Errorf("%d strangers got in from one address, want %d", strangers, strangersPerSubnet)
	}
}

func TestStrangersShareOneBudgetThatMembersDoNotNeed(t *testing.T) {
	accounts := accountsFor(t, 4)
	var conns []network.ConnManagementScope
	streams, memory := 0, 0
	for i := range 2000 {
		id := peer.ID(fmt.Sprint("stranger", i))
		if scope, ok := admit(accounts, id, i%250); ok {
			conns = append(conns, scope)
		}
		if stream, err := accounts.OpenStream(id, network.DirInbound); err == nil {
			streams++
			if stream.ReserveMemory(1<<20, network.ReservationPriorityAlways) == nil {
				memory += 1 << 20
			}
		}
	}
	if len(conns) != strangerConns || streams != strangerStreams || memory != strangerMemory {
		t.Errorf("strangers hold %d connections, %d streams and %d bytes", len(conns), streams, memory)
	}

	if _, ok := admit(accounts, "member0", 1); !ok {
		t.Error("a member's connection was refused")
	}
	if stream, err := accounts.OpenStream("member0", network.DirInbound); err != nil {
		t.Error(err)
	} else if err := stream.ReserveMemory(16<<20, network.ReservationPriorityLow); err != nil {
		t.Error(err)
	}
	conns[0].Done()
	if _, ok := admit(accounts, "newcomer", 251); !ok {
		t.Error("a stranger that left made no room")
	}
}
