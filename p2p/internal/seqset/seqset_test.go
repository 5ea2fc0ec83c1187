package seqset

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestASetAgreesWithAMap(t *testing.T) {
	const most = 40
	random, has := rand.New(rand.NewPCG(1, 1)), map[uint64]bool{}
	var s Set
	draw := func(longest uint64) Run {
		first := 1 + random.Uint64N(most)
		return Run{first, first + random.Uint64N(longest)}
	}
	for range 5000 {
		if run := draw(4); random.IntN(4) == 0 {
			s.Add(run)
			for seq := run[0]; seq <= run[1]; seq++ {
				has[seq] = true
			}
		} else {
			s.Remove(run[0])
			delete(has, run[0])
		}
		run := draw(most)
		lacking := Set(slices.Collect(s.Lacking(run)))
		for seq := range uint64(2 * most) {
			if !s.Valid() || !lacking.Valid() || s.Has(seq) != has[seq] || lacking.Has(seq) != (!has[seq] && run[0] <= seq && seq <= run[1]) {
				t.Fatalf("%v, which lacks %v of %v, is wrong about %d", s, lacking, run, seq)
			}
		}
	}
}
