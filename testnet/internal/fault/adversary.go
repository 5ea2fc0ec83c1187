package fault

import (
	"math/rand/v2"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// adversaries are those of the simulator that need not see the members' state.
var adversaries = []string{"isolate", "rotate", "random", "sever"}

// Broadcast is one BUNDLE broadcast, the unit of the adversary's budget.
type Broadcast struct {
	From mbrb.Member
	Slot mbrb.Slot
	Line mbrb.Line
}

// Victims returns the correct members that lose their copy of b. It keeps no
// state, so a repeated copy is lost again and a restart changes nothing.
func (s Set) Victims(b Broadcast, correct []mbrb.Member, seed uint64) []mbrb.Member {
	if s.Adversary == "" || s.Budget == 0 || len(correct) == 0 {
		return nil
	}
	candidates := slices.Clone(correct)
	shuffle := func(key uint64) {
		rand.New(rand.NewPCG(seed, key)).Shuffle(len(candidates), func(i, j int) {
			candidates[i], candidates[j] = candidates[j], candidates[i]
		})
	}
	switch s.Adversary {
	case "isolate":
		// The same members for everyone, even if one of them is the sender.
		return candidates[max(0, len(candidates)-s.Budget):]
	case "rotate":
		turn := int((b.Slot.Seq + uint64(b.Slot.Sender) + uint64(b.Line)) * uint64(s.Budget) % uint64(len(candidates)))
		candidates = slices.Concat(candidates[turn:], candidates[:turn])
	case "sever":
		shuffle(uint64(b.From))
	case "random":
		shuffle(b.Slot.Seq<<24 | uint64(b.Slot.Sender)<<16 | uint64(b.From)<<8 | uint64(b.Line))
	}
	candidates = slices.DeleteFunc(candidates, func(m mbrb.Member) bool { return m == b.From })
	return candidates[:min(s.Budget, len(candidates))]
}
