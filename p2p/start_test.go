package p2p_test

import (
	"testing"

	"github.com/mbrb-p2p/go-mbrb/p2p"
)

func TestACopyWaitsForTheFirstConnectionOnly(t *testing.T) {
	inVirtualTime(t, 4, 1, func(t *testing.T, v *virtualSwarm) {
		for i := range v.configs {
			v.configs[i].Mode = p2p.ModePaper
		}
		v.start(0, 1, 2)
		v.broadcast(0, "before its first connection")
		v.start(3)
		v.awaitMesh()

		v.stop(3)
		v.awaitMesh()
		v.broadcast(0, "while it is away")
		v.read(v.nodes[1], 2)
		v.read(v.nodes[2], 2)
		v.start(3)
		v.awaitMesh()
		v.broadcast(0, "after")
		if got := v.texts(v.nodes[3], 2); got[0] != "before its first connection" || got[1] != "after" {
			t.Fatalf("delivered %q", got)
		}
	})
}
