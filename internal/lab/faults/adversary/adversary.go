// Package adversary has the paper's message adversary: it takes up to d of the
// copies that one BUNDLE broadcast sends to correct members.
package adversary

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Name selects how the victims are chosen.
type Name string

// The adversaries.
const (
	None    Name = "none"
	Isolate Name = "isolate" // the same members, always
	Rotate  Name = "rotate"  // the next members for each slot and line
	Random  Name = "random"  // any members, anew for each broadcast
	Sever   Name = "sever"   // fixed links of each member
	Greedy  Name = "greedy"  // the members nearest a quorum
)

// Names lists the adversaries that take something.
func Names() []Name { return []Name{Isolate, Rotate, Random, Sever, Greedy} }

// Validate refuses an unknown name. The empty name is None.
func (n Name) Validate() error {
	if n != "" && n != None && !slices.Contains(Names(), n) {
		return fmt.Errorf("unknown adversary %q; choose %s or one of %v", string(n), None, Names())
	}
	return nil
}

// Broadcast is one BUNDLE broadcast, the unit of the adversary's budget.
type Broadcast struct {
	From mbrb.Member
	Slot mbrb.Slot
	Line mbrb.Line
}

// Adversary keeps no state, so separate processes agree on the victims.
type Adversary struct {
	Name    Name
	D       int
	Correct []mbrb.Member
	Seed    uint64

	// Progress is how near a member is to a quorum for the slot, and negative
	// once it has delivered. Only Greedy needs it.
	Progress func(mbrb.Member, mbrb.Slot) int
}

// Victims returns the members that lose their copy of b. Greedy's answer
// changes with the members' progress, so ask it once for each broadcast.
func (a Adversary) Victims(b Broadcast) []mbrb.Member {
	if a.D <= 0 || len(a.Correct) == 0 {
		return nil
	}
	order := slices.Clone(a.Correct)
	shuffle := func(key uint64) {
		rand.New(rand.NewPCG(a.Seed, key)).Shuffle(len(order), func(i, j int) { order[i], order[j] = order[j], order[i] })
	}
	switch a.Name {
	case Isolate:
		slices.Reverse(order)
		order = order[:min(a.D, len(order))]
	case Rotate:
		turn := (b.Slot.Seq + uint64(b.Slot.Sender) + uint64(b.Line)) * uint64(a.D) % uint64(len(order))
		order = slices.Concat(order[turn:], order[:turn])
	case Random:
		shuffle(b.Slot.Seq<<24 | uint64(b.Slot.Sender)<<16 | uint64(b.From)<<8 | uint64(b.Line))
	case Sever:
		shuffle(uint64(b.From))
	case Greedy:
		shuffle(b.Slot.Seq) // the seed breaks ties
		progress := make([]int, slices.Max(order)+1)
		for _, m := range order {
			progress[m] = a.Progress(m, b.Slot)
		}
		slices.SortStableFunc(order, func(x, y mbrb.Member) int { return cmp.Compare(progress[y], progress[x]) })
	default:
		return nil
	}
	order = slices.DeleteFunc(order, func(m mbrb.Member) bool { return m == b.From })
	return order[:min(a.D, len(order))]
}
