package p2p_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"unicode/utf8"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/p2p"
	"github.com/mbrb-p2p/go-mbrb/p2p/p2ptest"
)

// Broadcast on one node, and read the log of another. Outside a test, [p2p.Open] makes a node.
func Example() {
	ctx := context.Background()
	swarm := p2ptest.New("alice", "bob", "carol", "dave")
	defer swarm.Close()

	_, err := swarm.Node("alice").Broadcast(ctx, []byte("hello"))
	check(err)
	for d, err := range swarm.Node("bob").Deliveries(ctx, 1) {
		check(err)
		fmt.Printf("%d %s: %s\n", d.Pos, d.Name, d.Data)
		break // the loop would follow the log for ever
	}
	// Output: 1 alice: hello
}

func ExampleValidator() {
	onlyText := func(_ context.Context, _ peer.ID, message []byte) error {
		if !utf8.Valid(message) {
			return errors.New("it is not text")
		}
		return nil
	}
	swarm := p2ptest.Options{Configure: func(_ string, c *p2p.Config) { c.Validator = onlyText }}.New("alice")
	defer swarm.Close()

	_, err := swarm.Node("alice").Broadcast(context.Background(), []byte{0xff})
	fmt.Println(errors.Is(err, p2p.ErrInvalid), err)
	// Output: true the message is invalid: it is not text
}

func ExampleNode_Get() {
	ctx := context.Background()
	swarm := p2ptest.New("alice")
	defer swarm.Close()

	id, err := swarm.Node("alice").Broadcast(ctx, []byte("hello"))
	check(err)
	d, err := swarm.Node("alice").Get(ctx, id)
	check(err)
	fmt.Printf("%s\n", d.Data)
	// Output: hello
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
