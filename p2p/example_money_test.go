package p2p_test

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// ledger is one node's view of the accounts. It is saved as a whole, so its cursor
// always covers exactly the transfers that it has seen.
//
// Only its owner can spend from an account, and every node applies an owner's
// transfers in the order of their seqs. So a transfer without funds waits, with the
// owner's later ones, until funds come. Refusing it for good would be wrong:
// another node may have seen a payment to the owner first.
//
// The owner's later transfers also wait behind a gap. After a split, other nodes may
// have the missing ones, and this node may still get them late.
type ledger struct {
	Cursor  *p2p.Cursor
	Balance map[string]int
	Done    map[string]uint64              // by owner: the last seq that was applied whole
	Waiting map[string]map[uint64]*payment // by owner and seq
}

// payment is the transfers of one seq that are not applied yet.
type payment struct {
	Transfers []transfer
	Complete  bool
}

type transfer struct {
	To     string
	Amount int
}

func newLedger(swarm identity.SwarmID, balance map[string]int) *ledger {
	return &ledger{p2p.NewCursor(swarm), balance, map[string]uint64{}, map[string]map[uint64]*payment{}}
}

func (l *ledger) add(d p2p.Delivery) {
	if l.Cursor.Advance(d); d.Gap != nil {
		return
	}
	if l.Waiting[d.Name] == nil {
		l.Waiting[d.Name] = map[uint64]*payment{}
	}
	p := cmp.Or(l.Waiting[d.Name][d.ID.Seq], new(payment))
	var t transfer
	if _, err := fmt.Sscanf(string(d.Data), "pay %s %d", &t.To, &t.Amount); err == nil && t.Amount > 0 {
		p.Transfers = append(p.Transfers, t)
	}
	l.Waiting[d.Name][d.ID.Seq], p.Complete = p, d.ID.Index == d.BatchSize-1
	l.settle(d.Name)
}

func (l *ledger) settle(owner string) {
	for {
		switch p := l.Waiting[owner][l.Done[owner]+1]; {
		case p != nil && len(p.Transfers) > 0 && p.Transfers[0].Amount <= l.Balance[owner]:
			t := p.Transfers[0]
			p.Transfers = p.Transfers[1:]
			l.Balance[owner] -= t.Amount
			l.Balance[t.To] += t.Amount
			l.settle(t.To)
		case p != nil && len(p.Transfers) == 0 && p.Complete:
			l.Done[owner]++
			delete(l.Waiting[owner], l.Done[owner])
		default:
			return
		}
	}
}

// bookOne is one life of the bookkeeper's process. It loads the ledger, books the next
// delivery, and saves both in one step. A crash at any point books nothing twice.
func bookOne(ctx context.Context, node *p2p.Node, swarm identity.SwarmID, path string) *ledger {
	l := newLedger(swarm, map[string]int{"cheat": 10})
	if saved, err := os.ReadFile(path); !errors.Is(err, fs.ErrNotExist) {
		check(errors.Join(err, json.Unmarshal(saved, l)))
	}
	for d, err := range node.Resume(ctx, l.Cursor) {
		check(err)
		l.add(d)
		break
	}
	saved, err := json.Marshal(l)
	check(err)
	draft, err := os.Create(path + ".new")
	check(err)
	_, err = draft.Write(saved)
	check(errors.Join(err, draft.Sync(), draft.Close()))
	check(os.Rename(draft.Name(), path))
	return l
}

// Money needs no consensus, only reliable broadcast. An owner who spends the
// same coins twice cannot show each payee another payment first: all nodes
// deliver the same message for each seq, so all refuse the same one.
func Example_moneyTransfer() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "bank")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	swarm, nodes := openBank(ctx, dir, "cheat", "baker", "grocer", "auditor")
	for _, node := range nodes {
		defer node.Close()
	}

	// A payer that crashes cannot know how far it got, so it starts over. The keys
	// make that safe.
	for range 2 {
		_, err = nodes[0].BroadcastOnce(ctx, "bread", []byte("pay baker 6"))
		check(err)
	}
	_, err = nodes[0].BroadcastOnce(ctx, "fruit", []byte("pay grocer 6"))
	check(err)

	for _, node := range nodes[1:] {
		name := node.Status().Name
		bookOne(ctx, node, swarm.ID(), filepath.Join(dir, name+".json"))
		l := bookOne(ctx, node, swarm.ID(), filepath.Join(dir, name+".json"))
		fmt.Println(name, "sees", l.Balance, "and refuses", l.Waiting["cheat"][2].Transfers)
	}
	// Output:
	// baker sees map[baker:6 cheat:4] and refuses [{grocer 6}]
	// grocer sees map[baker:6 cheat:4] and refuses [{grocer 6}]
	// auditor sees map[baker:6 cheat:4] and refuses [{grocer 6}]
}

// openBank starts a swarm with t=1 on loopback. All dial the first node.
func openBank(ctx context.Context, dir string, names ...string) (_ *identity.Swarm, nodes []*p2p.Node) {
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
	return swarm, nodes
}
