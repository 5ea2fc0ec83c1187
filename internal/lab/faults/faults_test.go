package faults

import (
	"strings"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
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

func TestWhichFramesPass(t *testing.T) {
	ping, fast, bundle := wire.Frame{Ping: 1}, wire.Frame{Bundle: &mbrb.Bundle{}}, wire.Frame{Bundle: &mbrb.Bundle{}, Line: mbrb.LineVote}
	for _, c := range []struct {
		set                         Set
		ping, fast, bundle, packets bool
	}{
		{Set{}, true, true, true, true},
		{Set{DropFastPath: true}, true, false, true, true},
		{Set{Deaf: members{1}}, true, false, false, false},
		{Set{Blackholed: members{0}}, false, false, false, false},
		{Set{Disconnected: members{0}}, false, false, false, true},
	} {
		got := [...]bool{c.set.Passes(0, 1, ping), c.set.Passes(0, 1, fast), c.set.Passes(0, 1, bundle), !c.set.DropsPackets(0, 1)}
		if got != [...]bool{c.ping, c.fast, c.bundle, c.packets} {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestImpossibleFaultsAreNamed(t *testing.T) {
	for want, set := range map[string]Set{
		"no node 5":                  {Deaf: members{4}},
		"no node 0":                  {Partition: []members{{-1}}},
		"node 2 is in the partition": {Partition: []members{{0, 1}, {1}}},
		"budget is 4":                {Adversary: "random", Budget: 4},
		"unknown adversary":          {Adversary: "eve"},
		"only the simulator":         {Adversary: "greedy"},
	} {
		if err := set.Validate(4); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v gave %v, want %q", set, err, want)
		}
	}
}
