// Ledger is a shared ledger on mbrb. Money needs no consensus, only reliable broadcast. An owner who
// spends the same coins twice cannot show each payee another payment first: all nodes deliver the
// same message for each seq, so all leave the same one unpaid.
//
// Each member makes a key in a folder of its own. One writes the swarm file, and all run the ledger beside
// a copy of it. A newcomer does the same with that file, and the members then admit it.
//
//	mbrb --home . init
//	mbrb swarm new bank alice=/ip4/…/tcp/4001/p2p/ID bob=… > swarm.toml
//	ledger -listen /ip4/0.0.0.0/tcp/4001
//
// It reads commands from standard input:
//
//	pay NAME AMOUNT REFERENCE
//	balances
//	admit NAME=ID
//
// example_test.go plays a whole story in memory.
package main

import (
	"bufio"
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"time"

	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

const commandTimeout = 30 * time.Second

func main() {
	config := p2p.Config{Dir: "store", Validator: validate}
	flag.Func("listen", "a multiaddr at which the other members reach this one", func(text string) error {
		addr, err := ma.NewMultiaddr(text)
		config.Listen = append(config.Listen, addr)
		return err
	})
	flag.Parse()
	if err := run(config); err != nil {
		log.Fatal(err)
	}
}

func run(config p2p.Config) (err error) {
	if config.Key, err = identity.LoadKey("key", ""); err != nil {
		return err
	}
	if config.Swarm, err = identity.LoadSwarm("swarm.toml"); err != nil {
		return err
	}
	node, err := p2p.Open(context.Background(), config)
	if err != nil {
		return err
	}
	fmt.Fprintln(os.Stderr, commands)
	input := bufio.NewScanner(os.Stdin)
	for input.Scan() {
		ctx, cancel := context.WithTimeout(context.Background(), commandTimeout)
		if answer, err := (teller{node, "ledger.json"}).do(ctx, input.Text()); err != nil {
			fmt.Fprintln(os.Stderr, err)
		} else {
			fmt.Println(answer)
		}
		cancel()
	}
	return errors.Join(input.Err(), node.Close())
}
