package adversary

import (
	"fmt"
	"slices"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func against(name Name) Adversary {
	return Adversary{Name: name, D: 2, Correct: []mbrb.Member{0, 1, 2, 4, 5, 7}, Seed: 1,
		Progress: func(m mbrb.Member, _ mbrb.Slot) int { return []int{1, 4, -1, 9, 3, 2, 9, 0}[m] }}
}

func TestEachTakesDCorrectMembersInItsOwnWay(t *testing.T) {
	// Whether the victims change with the seq, and with the broadcasting member.
	for name, want := range map[Name][2]bool{
		Isolate: {false, false}, Rotate: {true, false}, Random: {true, true}, Sever: {false, true}, Greedy: {false, false},
	} {
		a := against(name)
		victims := func(from mbrb.Member, seq uint64) string {
			got := a.Victims(Broadcast{from, mbrb.Slot{Seq: seq}, mbrb.LineVote})
			slices.Sort(got)
			if len(got) != 2 || got[0] == got[1] || slices.Contains(got, from) || !slices.Contains(a.Correct, got[0]) || !slices.Contains(a.Correct, got[1]) {
				t.Fatalf("%s takes %v from member %d", name, got, from)
			}
			return fmt.Sprint(got)
		}
		var got [2]bool
		for seq := range uint64(20) {
			victims(0, seq)
			got[0] = got[0] || victims(3, seq) != victims(3, 0)
			got[1] = got[1] || victims(3, seq) != victims(6, seq)
		}
		if got != want {
			t.Errorf("%s varies as %v, want %v", name, got, want)
		}
	}
}

func TestGreedyStarvesThoseNearestAQuorum(t *testing.T) {
	if got := against(Greedy).Victims(Broadcast{}); !slices.Equal(got, []mbrb.Member{1, 4}) {
		t.Errorf("victims = %v", got)
	}
}
