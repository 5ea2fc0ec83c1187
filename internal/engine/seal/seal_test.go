package seal

import (
	"math"
	"reflect"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

var four = mbrb.Params{N: 4, T: 1}

func slot(seq uint64) mbrb.Slot { return mbrb.Slot{Sender: 7, Seq: seq} }

func entry(seq uint64, value byte) Entry {
	return Entry{Statement: mbrb.Statement{Slot: slot(seq), Digest: mbrb.Digest{value}}}
}

func TestARecordRefusesWhatMayConflict(t *testing.T) {
	r := Load(Report{Entries: []Entry{entry(2, 'a'), entry(3, 'a'), entry(4, 'a'), entry(4, 'b'), entry(130, 'a')}, Floors: []mbrb.Slot{{Seq: 5}, {Seq: 1}, slot(2)}})
	of := func(sender mbrb.Member, seq uint64) Entry {
		return Entry{Statement: mbrb.Statement{Slot: mbrb.Slot{Sender: sender, Seq: seq}}}
	}
	for _, test := range []struct {
		Entry
		want bool
	}{
		{entry(2, 'a'), false}, {entry(3, 'a'), true}, {entry(3, 'b'), false}, {entry(4, 'a'), false}, {entry(4, 'b'), false},
		{entry(6, 'b'), true}, {entry(131, 'b'), true}, {of(0, 5), false}, {of(0, 6), true}, {of(1, 1), true},
	} {
		if got := r.Allows(test.Statement); got != test.want {
			t.Errorf("seq %d of %d with %q: got %v", test.Seq, test.Sender, test.Digest[0], got)
		}
	}
	if r.Top(7) != 130 || r.Top(1) != 0 || len(r.Report().Floors) != 1 || !reflect.DeepEqual(Load(r.Report()).Report(), r.Report()) {
		t.Errorf("got %+v", r.Report())
	}
}

func TestARecordIsBounded(t *testing.T) {
	var r Record
	for seq := range uint64(1000) {
		for value := range byte(10) {
			r.Add(entry(seq, value/2))
		}
	}
	r.Add(entry(1, 0))
	r.Add(entry(mbrb.MaxSeq+1, 0))
	if report := r.Report(); len(report.Entries) != 2*mbrb.Window || r.Top(7) != 999 {
		t.Errorf("it has %d entries, up to %d", len(report.Entries), r.Top(7))
	}
}

func TestAnImportNeedsTheSealsOfAQuorum(t *testing.T) {
	var r Record
	i := NewImport(four)
	for _, sealer := range []mbrb.Member{0, 1, 1, -1, 4} {
		i.Add(sealer, Report{})
	}
	if r.Inherit(i) {
		t.Fatal("two seals were enough")
	}
	if i.Add(3, Report{Entries: []Entry{entry(1, 'a')}}); !r.Inherit(i) || r.Allows(entry(1, 'b').Statement) {
		t.Errorf("got %+v", r.Report())
	}
}

func TestAFalseFloorEndsWithTheCorrectSealsAndVotesStay(t *testing.T) {
	var r Record
	i := NewImport(four)
	i.Add(0, Report{Floors: []mbrb.Slot{slot(math.MaxUint64), slot(9)}})
	i.Add(1, Report{Floors: []mbrb.Slot{slot(2)}})
	i.Add(2, Report{})
	vote := Entry{Statement: mbrb.Statement{Slot: mbrb.Slot{Seq: 1}}}
	if !r.Inherit(i) || r.Allows(entry(1000, 'a').Statement) || !r.Allows(vote.Statement) {
		t.Fatalf("the floor should hold up its sender alone: %+v", r.Report())
	}
	r.Add(vote)
	i.Add(3, Report{})
	if r.Inherit(i); !reflect.DeepEqual(r.Report(), Report{Entries: []Entry{vote}, Floors: []mbrb.Slot{slot(2)}}) {
		t.Errorf("got %+v", r.Report())
	}
}
