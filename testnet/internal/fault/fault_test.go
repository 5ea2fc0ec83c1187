package fault

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

type members = []mbrb.Member

func TestWhatEachFaultBlocks(t *testing.T) {
	for _, c := range []struct {
		set  Set
		want string // row: from, column: to
	}{
		{Set{}, "... ... ..."},
		{Set{Blackholed: members{1}}, ".x. x.x .x."},
		{Set{Disconnected: members{0}}, ".xx x.. x.."},
		{Set{Deaf: members{2}}, "..x ..x ..."},
		{Set{Partition: []members{{0, 2}, {1}}}, ".x. x.x .x."},
		{Set{Partition: []members{{2}}}, "..x ..x xx."},
		{Set{Blackholed: members{1}, Disconnected: members{0}}.WithoutPackets(), ".xx x.. x.."},
	} {
		got := []byte("... ... ...")
		for from := range mbrb.Member(3) {
			for to := range mbrb.Member(3) {
				if from != to && c.set.Blocked(from, to) {
					got[4*from+to] = 'x'
				}
			}
		}
		if string(got) != c.want {
			t.Errorf("%+v blocks %s, want %s", c.set, got, c.want)
		}
	}
}

func TestAdversariesSpendExactlyTheirBudgetOnCorrectMembers(t *testing.T) {
	correct := members{0, 1, 2, 4, 5, 6, 7}
	for _, name := range adversaries {
		set := Set{Adversary: name, Budget: 2}
		choices := map[string]bool{}
		for seq := range uint64(50) {
			b := Broadcast{From: 1, Slot: mbrb.Slot{Seq: seq}, Line: mbrb.LineVote}
			victims := set.Victims(b, correct, 7)
			if len(victims) != 2 || victims[0] == victims[1] || slices.Contains(victims, 3) || slices.Contains(victims, b.From) {
				t.Fatalf("%s chose %v", name, victims)
			}
			if again := set.Victims(b, correct, 7); !slices.Equal(again, victims) {
				t.Fatalf("%s chose %v, then %v", name, victims, again)
			}
			choices[fmt.Sprint(victims)] = true
		}
		if fixed := name == "isolate" || name == "sever"; fixed != (len(choices) == 1) {
			t.Errorf("%s made %d different choices", name, len(choices))
		}
	}
}

func TestImpossibleFaultsAreNamed(t *testing.T) {
	for want, set := range map[string]Set{
		"no node 5":                  {Deaf: members{4}},
		"no node 0":                  {Partition: []members{{-1}}},
		"node 2 is in the partition": {Partition: []members{{0, 1}, {1}}},
		"budget is 4":                {Adversary: "random", Budget: 4},
		`no adversary "greedy"`:      {Adversary: "greedy"},
	} {
		if err := set.Validate(4); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v gave %v, want %q", set, err, want)
		}
	}
}
