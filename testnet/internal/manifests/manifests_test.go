package manifests

import (
	"testing"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func TestTheBudgetKeepsAQuorumAndAllowsADrain(t *testing.T) {
	for n := 1; n <= 64; n++ {
		for liars := 0; 3*liars < n; liars++ {
			for d := 0; 3*liars+2*d < n; d++ {
				p := mbrb.Params{N: n, T: liars, D: d}
				switch away := MayBeAway(p); {
				case n-away < p.Quorum():
					t.Errorf("%+v: %d away leave no quorum", p, away)
				case d > 0 && (away < d || n-away-liars < p.Quorum()):
					t.Errorf("%+v: %d away are fewer than d, or leave no quorum of correct members", p, away)
				case d == 0 && n > 2 && away != 1:
					t.Errorf("%+v: %d may be away, want 1", p, away)
				}
			}
		}
	}
}
