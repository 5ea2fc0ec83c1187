package upgrade_test

import (
	"syscall"
	"testing"
)

func TestProofsPassBetweenTheVersions(t *testing.T) {
	released, current := binaries(t)
	members, swarmFile := startSwarm(released, keyTypes...)
	member := members[0]
	id := member.run("broadcast", "I owe bob 5")
	verify := func(verifier binary) {
		t.Helper()
		proof := save(t, "proof.json", member.run("proof", id))
		if got := verifier.run("verify", "--raw", "--swarm", swarmFile, proof); got != "I owe bob 5" {
			t.Errorf("to the %s binary, the proof from %s proves %q", verifier.name, member, got)
		}
	}
	verify(current)
	member.stop(syscall.SIGTERM)
	member.upgrade(current)
	verify(released)
}

func TestTicketsPassBetweenTheVersions(t *testing.T) {
	released, current := binaries(t)
	for _, pair := range [][2]binary{{released, current}, {current, released}} {
		members, _ := startSwarm(pair[0], "ed25519")
		members[0].run("broadcast", "welcome")
		observer := newNode(pair[1], "observer")
		observer.join(members[0].run("invite"))
		if got := observer.firstMessage(); got != "welcome" {
			t.Errorf("%s read %q from %s", observer, got, members[0])
		}
	}
}
