package observers

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const someSeqs = 8

// randomHave returns a summary, with the seqs that it has not delivered.
func randomHave(random *rand.Rand) (have wire.Have, missing [someSeqs + 1]bool) {
	have.Prefix = random.Uint64N(someSeqs + 1)
	have.Floor = random.Uint64N(have.Prefix + 1)
	for seq := uint64(1); seq <= someSeqs; seq++ {
		missing[seq] = random.IntN(3) == 0
		switch last := len(have.Ranges) - 1; {
		case seq <= have.Prefix && missing[seq]:
			have.Holes = append(have.Holes, wire.Hole{Range: wire.Range{First: seq, Last: seq}, Cause: wire.Skipped})
		case seq <= have.Prefix || missing[seq]:
		case last >= 0 && have.Ranges[last].Last == seq-1:
			have.Ranges[last].Last = seq
		default:
			have.Ranges = append(have.Ranges, wire.Range{First: seq, Last: seq})
		}
	}
	return have, missing
}

func TestAPeerIsNeededJustIfItServesASlotThatIsMissing(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 20_000 {
		have, weLack := randomHave(random)
		theirs, theyLack := randomHave(random)
		ours, want := store.SenderState{Have: have}, false
		if forgotten := random.IntN(2); forgotten < len(ours.Ranges) {
			ours.Forgotten = ours.Ranges[forgotten].Last
			ours.Ranges = slices.Delete(ours.Ranges, forgotten, forgotten+1)
		}
		for seq := theirs.Floor + 1; seq <= someSeqs; seq++ {
			want = want || weLack[seq] && !theyLack[seq]
		}
		if got := lacksServed(&ours, &theirs, func(seq uint64) bool { return !weLack[seq] }); got != want {
			t.Fatalf("%+v lacks a slot of %+v: %t", ours, theirs, got)
		}
	}
}

func TestNoMoreThanAWindowOfForgottenSlotsIsLookedUp(t *testing.T) {
	for count, want := range map[uint64]bool{mbrb.Window: false, mbrb.Window + 1: true} {
		if got := lacksServed(&store.SenderState{Forgotten: count}, &wire.Have{Prefix: count}, func(uint64) bool { return true }); got != want {
			t.Errorf("with %d forgotten, the peer is needed: %t", count, got)
		}
	}
}

func TestAPeerIsNeededUntilWhatItPrunedIsAGap(t *testing.T) {
	pruned := wire.Have{Floor: 3, Prefix: 3}
	neverHad := wire.Have{Floor: 3, Prefix: 3, Holes: []wire.Hole{{Range: wire.Range{First: 2, Last: 3}}}}
	for name, c := range map[string]struct {
		theirs      wire.Have
		prefix, top uint64
		want        bool
	}{
		"before the gap":                  {pruned, 1, 3, true},
		"after it":                        {pruned, 3, 3, false},
		"past all that its sender signed": {pruned, 1, 1, false},
		"where the peer has a hole":       {neverHad, 1, 3, false},
	} {
		if got := lacksGap(&store.SenderState{Have: wire.Have{Prefix: c.prefix}, Top: c.top}, &c.theirs); got != c.want {
			t.Errorf("%s, it is needed: %t", name, got)
		}
	}
}
