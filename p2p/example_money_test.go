package p2p_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// ledger is one node's view of the accounts.
//
// Only its owner can spend from an account, and every node sees an owner's
// transfers in the same order. So a transfer without funds waits, with the
// owner's later ones, until funds come. Refusing it for good would be wrong:
// another node may have seen a payment to the owner first.
type ledger struct {
	balance map[string]int
	waiting map[string][]transfer // by owner
}

type transfer struct {
	to     string
	amount int
}

func (l *ledger) add(owner string, message []byte) {
	var t transfer
	if _, err := fmt.Sscanf(string(message), "pay %s %d", &t.to, &t.amount); err == nil && t.amount > 0 {
		l.waiting[owner] = append(l.waiting[owner], t)
		l.settle(owner)
	}
}

func (l *ledger) settle(owner string) {
	for len(l.waiting[owner]) > 0 && l.waiting[owner][0].amount <= l.balance[owner] {
		t := l.waiting[owner][0]
		l.waiting[owner] = l.waiting[owner][1:]
		l.balance[owner] -= t.amount
		l.balance[t.to] += t.amount
		l.settle(t.to)
	}
}

// Money needs no consensus, only reliable broadcast. An owner who spends the
// same coins twice cannot show each payee another payment first: all nodes
// deliver the same message for each seq, so all refuse the same one.
func Example_moneyTransfer() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "bank")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	nodes := openBank(ctx, dir, "cheat", "baker", "grocer", "auditor")
	for _, node := range nodes {
		defer node.Close()
	}

	_, err = nodes[0].Submit(ctx, []byte("pay baker 10"), []byte("pay grocer 10"))
	check(err)

	for _, node := range nodes[1:] {
		l := ledger{balance: map[string]int{"cheat": 10}, waiting: map[string][]transfer{}}
		for d, err := range node.Deliveries(ctx, 1) {
			check(err)
			if d.Gap != nil {
				check(fmt.Errorf("the books are incomplete: %+v", d.Gap))
			}
			if l.add(d.Name, d.Data); d.Pos == 2 {
				break
			}
		}
		fmt.Println(node.Status().Name, "sees", l.balance, "and refuses", l.waiting["cheat"])
	}
	// Output:
	// baker sees map[baker:10 cheat:0] and refuses [{grocer 10}]
	// grocer sees map[baker:10 cheat:0] and refuses [{grocer 10}]
	// auditor sees map[baker:10 cheat:0] and refuses [{grocer 10}]
}

// openBank starts a swarm with t=1 on loopback. All dial the first node.
func openBank(ctx context.Context, dir string, names ...string) (nodes []*p2p.Node) {
	var keys []crypto.PrivKey
	var members []identity.Member
	for _, name := range names {
		key, err := identity.GenerateKey(identity.Ed25519)
		check(err)
		id, err := peer.IDFromPrivateKey(key)
		check(err)
		keys, members = append(keys, key), append(members, identity.Member{ID: id, Name: name})
	}
	swarm, err := identity.NewSwarm("bank", 1, 0, members)
	check(err)

	config := p2p.Config{Swarm: swarm, Listen: []ma.Multiaddr{ma.StringCast("/ip4/127.0.0.1/tcp/0")}}
	for i, name := range names {
		config.Key, config.Dir = keys[i], filepath.Join(dir, name)
		node, err := p2p.Open(ctx, config)
		check(err)
		if nodes = append(nodes, node); i == 0 {
			first, err := peer.AddrInfoFromString(node.Status().Addrs[0])
			check(err)
			config.Peers = []peer.AddrInfo{*first}
		}
	}
	return nodes
}
