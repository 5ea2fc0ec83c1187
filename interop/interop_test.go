package interop

import (
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
)

func TestTheClientAgreesWithTheVectors(t *testing.T) {
	if output, err := script(t, "--test", "vectors.test.js").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
}

// startSwarm runs three nodes and the client, in a swarm of six with t=1. Two
// members never come, so the quorum of four needs every vote.
func startSwarm(t *testing.T, mode string) (js client, jsID, swarmFile string, nodes []node) {
	js = startClient(t)
	jsID = js.next("id").ID

	dir := shortTempDir(t)
	create := []string{"swarm", "new", "héllo wörld", "-t", "1", "-d", "1", jsID}
	for i, keyType := range []string{"ed25519", "secp256k1", "rsa", "ecdsa", "ed25519"} {
		n := node{t, testenv.Binary(t), filepath.Join(dir, fmt.Sprint(i))}
		n.run("init", "--type", keyType)
		create = append(create, fmt.Sprintf("node%d=%s", i, n.run("id")))
		nodes = append(nodes, n)
	}
	nodes = nodes[:3]
	swarmFile = nodes[0].save("interop.toml", nodes[0].run(create...))

	var addresses []string
	for _, n := range nodes {
		n.join(swarmFile, mode, addresses)
		addresses = append(addresses, n.status().Addrs[0])
	}
	js.tell(order{Swarm: swarmFile, Peers: addresses})
	for range nodes {
		js.next("up")
	}
	for _, n := range nodes {
		testenv.Wait(t, "a node's three links", func() bool { return n.status().connected() == 3 })
	}
	return js, jsID, swarmFile, nodes
}

func TestTheClientIsAMember(t *testing.T) {
	needNode(t)
	testenv.Binary(t) // now, so that no process's patience is spent on the build
	for _, mode := range []string{"full", "paper"} {
		t.Run(mode, func(t *testing.T) {
			js, jsID, swarmFile, nodes := startSwarm(t, mode)

			batch := []string{"from JavaScript ✓", "", strings.Repeat("long ", 100_000)}
			js.tell(order{Broadcast: batch})
			for index, text := range batch {
				want := event{ID: fmt.Sprintf("%s/1/%d", jsID, index), Text: text}
				expect(t, "the client", js.next("delivery"), want)
				for _, n := range nodes {
					expect(t, n.home, n.delivery(index+1), want)
				}
			}

			for _, n := range nodes {
				text := "from " + n.home
				id := n.run("broadcast", "--timeout", testenv.Patience.String(), text)
				expect(t, "the client", js.next("delivery"), event{ID: id, Text: text})
				proof := n.run("proof", id)
				if !strings.Contains(proof, `"`+jsID+`"`) {
					t.Errorf("the proof lacks the client's vote:\n%s", proof)
				}
				n.run("verify", "--swarm", swarmFile, n.save("proof.json", proof))
			}

			js.leave()
			output, err := nodes[0].command("broadcast", "--timeout", "1s", "one vote short").CombinedOutput()
			if exit, ok := errors.AsType[*exec.ExitError](err); !ok || exit.ExitCode() != 3 {
				t.Errorf("without the client, broadcast gave %v, want a timeout:\n%s", err, output)
			}
		})
	}
}

func expect(t *testing.T, who string, got, want event) {
	t.Helper()
	if got.ID != want.ID || got.Text != want.Text {
		t.Fatalf("%s delivered %s %.40q, want %s %.40q", who, got.ID, got.Text, want.ID, want.Text)
	}
}
