package sim

import (
	"math/big"
	"math/bits"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults/adversary"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// messageAdversary is the state of the adversary on the simulated links.
type messageAdversary struct {
	adversary.Adversary

	// victims keeps each choice, so that a repeated copy is lost again and the
	// budget holds however far apart the copies leave.
	victims map[adversary.Broadcast][]mbrb.Member

	// heard is what Greedy sees: for each slot and member, the signers that it
	// has or that are on their way to it.
	heard map[mbrb.Slot][]big.Int
}

// SetAdversary lets the named adversary take d copies of each broadcast by a
// correct member from now on, as faults.BroadcastOf defines them.
func (w *World) SetAdversary(name adversary.Name, d int) {
	w.adversary = messageAdversary{}
	if name == "" || name == adversary.None || d == 0 {
		return
	}
	w.adversary.Adversary = adversary.Adversary{Name: name, D: d, Correct: w.correct, Seed: w.config.Seed, Progress: w.progress}
	w.adversary.victims = map[adversary.Broadcast][]mbrb.Member{}
	if name == adversary.Greedy {
		w.adversary.heard = map[mbrb.Slot][]big.Int{}
	}
}

func (w *World) adversaryDrops(p packet) bool {
	a := &w.adversary
	if a.victims == nil || w.nodes[p.from].observes() || w.nodes[p.to].observes() {
		return false
	}
	if key, exposed := faults.BroadcastOf(p.from, *p.frame); exposed && w.nodes[p.from].strategy == "" {
		victims, chosen := a.victims[key]
		if !chosen {
			victims = a.Victims(key)
			a.victims[key] = victims
		}
		if slices.Contains(victims, p.to) {
			return true
		}
	}
	if a.heard != nil && p.frame.Bundle != nil {
		w.noteHeard(p.to, p.frame.Bundle)
	}
	return false
}

func (w *World) noteHeard(to mbrb.Member, b *mbrb.Bundle) {
	if w.adversary.heard[b.Slot] == nil {
		w.adversary.heard[b.Slot] = make([]big.Int, len(w.nodes))
	}
	signers := &w.adversary.heard[b.Slot][to]
	signers.SetBit(signers, int(to), 1)
	for _, sig := range b.Signatures {
		signers.SetBit(signers, int(sig.Signer), 1)
	}
}

func (w *World) progress(m mbrb.Member, at mbrb.Slot) (count int) {
	if heard := w.adversary.heard[at]; heard != nil {
		for _, word := range heard[m].Bits() {
			count += bits.OnesCount(uint(word))
		}
	}
	if count >= w.params.Quorum() {
		return -1
	}
	return count
}
