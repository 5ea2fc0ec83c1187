package upgrade_test

import (
	"errors"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
)

var keyTypes = []string{"ed25519", "secp256k1", "ecdsa", "rsa"}

func TestAReleasedHomeOpens(t *testing.T) {
	for _, keyType := range keyTypes {
		t.Run(keyType, func(t *testing.T) { checkHomeOpens(t, keyType) })
	}
}

// checkHomeOpens upgrades a swarm's only member, which has no peer to learn from.
func checkHomeOpens(t *testing.T, keyType string) {
	released, current := binaries(t)
	members, _ := startSwarm(released, keyType)
	member := members[0]
	member.stop(syscall.SIGTERM)
	member.join("--order", "arrival")
	member.run("broadcast", "before")
	before, log := member.status(), member.deliveries()
	member.stop(syscall.SIGTERM)

	member.upgrade(current)
	after := member.status()
	if after.ID != before.ID || after.Swarm != before.Swarm || after.Order != "arrival" {
		t.Errorf("the key, the swarm or a flag was not kept: the status was %+v, and is %+v", before, after)
	}
	// Another program may have taken the port while the member was down.
	if after.hostPort() != before.hostPort() && occupy(t, before.hostPort()) {
		t.Errorf("it listens on %s, though its last address %s is free", after.hostPort(), before.hostPort())
	}
	if got := member.deliveries(); !slices.Equal(got, log) {
		t.Errorf("the log was %+v, and is %+v", log, got)
	}
	if id, want := member.run("broadcast", "after"), before.ID+"/2/0"; id != want {
		t.Errorf("the next message is %s, want %s", id, want)
	}
}

// The first member was never told an address, and comes back on another port.
// So the two meet only if it reads the addresses.json that the release wrote.
func TestReleasedAddressesAreRemembered(t *testing.T) {
	released, current := binaries(t)
	members, _ := startSwarm(released, "ed25519", "ed25519")
	first := members[0]
	testenv.Wait(t, "the second member's record to be saved", func() bool { return first.remembers(members[1]) })
	address := first.status().hostPort()
	first.stop(syscall.SIGTERM)
	occupy(t, address)

	first.upgrade(current)
	first.awaitReachable(2)
}

// remembers reports whether the node's addresses.json has another's signed addresses.
func (n *node) remembers(other *node) bool {
	text, err := os.ReadFile(filepath.Join(n.home, "store", n.status().Swarm, "addresses.json"))
	if errors.Is(err, fs.ErrNotExist) {
		return false
	}
	must(n.t, err)
	type entry struct{ ID, Record string }
	id := other.status().ID
	return slices.ContainsFunc(parse[struct{ Members []entry }](n.t, string(text)).Members, func(e entry) bool {
		return e.ID == id && e.Record != ""
	})
}

// occupy holds an address until the test ends, and reports whether it was free.
func occupy(t *testing.T, hostPort string) bool {
	listener, err := net.Listen("tcp4", hostPort)
	if err == nil {
		t.Cleanup(func() { must(t, listener.Close()) })
	}
	return err == nil
}
