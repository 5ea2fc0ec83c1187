package p2p_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// A swarm of one: open a node, broadcast, and read the log from its start.
func Example() {
	ctx := context.Background()
	key, err := identity.GenerateKey(identity.Ed25519)
	check(err)
	id, err := peer.IDFromPrivateKey(key)
	check(err)
	swarm, err := identity.NewSwarm("notes", 0, 0, []identity.Member{{ID: id, Name: "me"}})
	check(err)
	dir, err := os.MkdirTemp("", "notes")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()

	node, err := p2p.Open(ctx, p2p.Config{Key: key, Swarm: swarm, Dir: dir})
	check(err)
	defer node.Close()

	_, err = node.Broadcast(ctx, []byte("hello"))
	check(err)
	for d, err := range node.Deliveries(ctx, 1) {
		check(err)
		fmt.Printf("%d %s: %s\n", d.Pos, d.Name, d.Data)
		break // the loop would follow the log for ever
	}
	// Output: 1 me: hello
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
