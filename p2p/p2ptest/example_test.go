package p2ptest_test

import (
	"context"
	"fmt"

	"github.com/mbrb-p2p/go-mbrb/p2p/p2ptest"
)

// A member that was cut off catches up.
func Example() {
	ctx := context.Background()
	swarm := p2ptest.New("alice", "bob", "carol", "dave")
	defer swarm.Close()

	swarm.Cut("dave")
	if _, err := swarm.Node("alice").Broadcast(ctx, []byte("hello")); err != nil {
		panic(err)
	}
	fmt.Println("dave has", swarm.Node("dave").Status().Delivered)

	swarm.Heal()
	for d, err := range swarm.Node("dave").Deliveries(ctx, 1) {
		fmt.Printf("dave has %q from %s, with the error %v\n", d.Data, d.Name, err)
		break
	}
	// Output:
	// dave has 0
	// dave has "hello" from alice, with the error <nil>
}
