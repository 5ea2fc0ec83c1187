package upgrade_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// Each swarm has two members, so every message needs the votes of both.
func TestSwarmsOnOneHostTalkToReleasedMembers(t *testing.T) {
	released, _ := binaries(t)
	h, err := libp2p.New(libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"))
	must(t, err)
	defer h.Close()
	dir := t.TempDir()
	var nodes []*p2p.Node
	var peers []*node
	for i := range 3 {
		old := newNode(released, fmt.Sprint("old", i))
		old.run("init")
		file := old.run("swarm", "new", old.name, "old="+old.run("id"), fmt.Sprintf("host=%s/p2p/%s", h.Addrs()[0], h.ID()))
		swarm, err := identity.ParseSwarm([]byte(file))
		must(t, err)
		opened, err := p2p.Open(t.Context(), p2p.Config{Host: h, Swarm: swarm, Dir: dir})
		must(t, err)
		defer opened.Close()
		old.join(save(t, "swarm.toml", file))
		nodes, peers = append(nodes, opened), append(peers, old)
	}
	must(t, nodes[0].Close())
	for i, old := range peers[1:] {
		id, err := identity.ParseMessageID(old.run("broadcast", old.name))
		must(t, err)
		testenv.Wait(t, "the released member's message", func() bool {
			d, err := nodes[i+1].Get(t.Context(), id)
			return err == nil && string(d.Data) == old.name
		})
		_, err = nodes[i+1].Broadcast(t.Context(), []byte("from the host"))
		must(t, err)
		if got := old.run("listen", "--from", "1", "--count", "2", "--lines"); !strings.HasSuffix(got, "\nfrom the host") {
			t.Errorf("%s has %q", old, got)
		}
	}
}
