package orderedlog

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/votes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Random deliveries, gaps, pruning and restarts keep the package's invariant.
func TestEverySeqEntersTheLogOnceAndStaysSettled(t *testing.T) {
	const seqs = 300
	for seed := range uint64(40) {
		random, disk := rand.New(rand.NewPCG(seed, 0)), store.NewMemory()
		order := []modes.Order{modes.BySender, modes.ByArrival}[seed%2]
		retention := Retention{Bytes: []uint64{0, 1, 2 << 10, 20 << 10}[seed/2%4]}
		var l *Log
		var before store.SenderState
		var logged []uint64
		settled := map[uint64]bool{}

		for step, n := range random.Perm(seqs) {
			if step%50 == 0 {
				l = load(t, disk, order, retention)
			}
			if at := (mbrb.Slot{Seq: uint64(n + 1)}); random.IntN(100) == 0 {
				l.Skip(0, min(before.Prefix+random.Uint64N(5), seqs))
			} else if !l.Settled(at) {
				l.Deliver(mbrb.Bundle{Statement: mbrb.Statement{Slot: at}, Value: wire.AppendMessage(nil, nil)})
			}
			if step == seqs-1 {
				l.Skip(0, seqs)
			}
			l.Save()
			if err := l.round.Store.Commit(); err != nil {
				t.Fatal(err)
			}
			for _, e := range l.round.Output.Logged {
				for seq := e.First; seq <= e.Last; seq++ {
					logged = append(logged, seq)
				}
			}
			l.round.Output = engine.Output{}

			s := l.Sender(0)
			if s.Pruned > s.Floor || s.Floor > s.Prefix || s.Pruned < before.Pruned || s.Floor < before.Floor || s.Prefix < before.Prefix {
				t.Fatalf("seed %d: the state went from %+v to %+v", seed, before, s)
			}
			before = s
			for seq := uint64(1); seq <= seqs; seq++ {
				was := settled[seq]
				if settled[seq] = l.Settled(mbrb.Slot{Seq: seq}); was && !settled[seq] {
					t.Fatalf("seed %d: seq %d is open again", seed, seq)
				}
			}
		}
		if order == modes.ByArrival {
			slices.Sort(logged)
		}
		if len(logged) != seqs || !slices.IsSorted(logged) || len(slices.Compact(logged)) != seqs {
			t.Fatalf("seed %d: logged %v", seed, logged)
		}
	}
}

func load(t *testing.T, disk *store.Memory, order modes.Order, retention Retention) *Log {
	t.Helper()
	stored, err := disk.Open()
	if err != nil {
		t.Fatal(err)
	}
	round := &engine.Round{Params: mbrb.Params{N: 1}, Store: stored}
	own, _ := votes.Load(round)
	return Load(round, own, order, retention)
}
