package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/mbrb-p2p/go-mbrb/p2p"
	"github.com/mbrb-p2p/go-mbrb/p2p/p2ptest"
)

func Example() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "ledger")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	options := p2ptest.Options{Configure: func(_ string, c *p2p.Config) { c.Validator = validate }}
	swarm := options.New("alice", "bob", "carol", "dave")
	defer swarm.Close()

	do := func(who, command string) (string, error) {
		return teller{swarm.Node(who), filepath.Join(dir, who+".json")}.do(ctx, command)
	}
	say := func(who, command string) {
		answer, err := do(who, command)
		if err != nil {
			answer = err.Error()
		}
		fmt.Printf("%s: %s\n", who, answer)
	}
	awaitLog := func(who string, messages uint64) {
		for _, err := range swarm.Node(who).Deliveries(ctx, messages) {
			check(err)
			break
		}
	}

	// Alice crashes, and repeats her command. The key has her pay once.
	say("alice", "pay bob 60 bread")
	swarm.Restart("alice")
	say("alice", "pay bob 60 bread")
	say("alice", "pay bob 61 bread")

	// The validator stops nonsense, and the ledger a double spend.
	say("alice", "pay bob 0 nothing")
	say("alice", "pay carol 60 fruit")
	awaitLog("dave", 2)
	say("dave", "balances")

	// Erin joins, with a quorum's approval, and is paid.
	swarm.Join("erin")
	for _, who := range []string{"alice", "bob", "carol"} {
		_, err := do(who, "admit erin="+swarm.Member("erin").ID.String())
		check(err)
	}
	_, err = swarm.Node("bob").AwaitEpoch(ctx, 1)
	check(err)
	say("bob", "pay erin 25 welcome")

	// Dave loses his store. His cursor books nothing twice.
	swarm.Restore("dave", p2ptest.Backup{})
	for _, who := range []string{"dave", "erin"} {
		awaitLog(who, 3)
		say(who, "balances")
	}
	// Output:
	// alice: bread is on record as seq 1
	// alice: bread is on record as seq 1
	// alice: "bread" is the reference of another payment
	// alice: the message is invalid: the amount is no whole number above 0
	// alice: fruit is on record as seq 2
	// dave: "alice" has 40 and 1 unpaid, "bob" has 160, "carol" has 100, "dave" has 100
	// bob: welcome is on record as seq 1
	// dave: "alice" has 40 and 1 unpaid, "bob" has 135, "carol" has 100, "dave" has 100, "erin" has 25
	// erin: "alice" has 40 and 1 unpaid, "bob" has 135, "carol" has 100, "dave" has 100, "erin" has 25
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
