package seal

import (
	"reflect"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

var four = mbrb.Params{N: 4, T: 1}

func slot(seq uint64) mbrb.Slot { return mbrb.Slot{Sender: 7, Seq: seq} }

func entry(seq uint64, value byte) Entry {
	return Entry{Statement: mbrb.Statement{Slot: slot(seq), Digest: mbrb.Digest{value}}}
}

type settled map[mbrb.Slot]bool

func (s settled) Settled(at mbrb.Slot) bool { return s[at] }

func TestARecordRefusesWhatMayConflict(t *testing.T) {
	r := Load(Report{[]Entry{entry(2, 'a'), entry(3, 'a'), entry(4, 'a'), entry(4, 'b'), entry(130, 'a')}, []mbrb.Slot{slot(5)}})
	for _, test := range []struct {
		Entry
		want bool
	}{
		{entry(2, 'a'), false}, {entry(3, 'a'), true}, {entry(3, 'b'), false}, {entry(4, 'a'), false}, {entry(4, 'b'), false},
		{entry(5, 'a'), false}, {entry(6, 'b'), true}, {entry(131, 'b'), true}, {Entry{Statement: mbrb.Statement{Slot: mbrb.Slot{Seq: 1}}}, true},
	} {
		if got := r.Allows(test.Statement); got != test.want {
			t.Errorf("seq %d of %d with %q: got %v", test.Seq, test.Sender, test.Digest[0], got)
		}
	}
	if r.Top(7) != 130 || r.Top(0) != 0 || !reflect.DeepEqual(Load(r.Report()).Report(), r.Report()) {
		t.Errorf("got %+v", r.Report())
	}
}

func TestARecordIsBounded(t *testing.T) {
	var r Record
	for seq := range uint64(1000) {
		for value := range byte(10) {
			r.Add(entry(seq, value/2))
		}
		r.Forget(slot(seq))
		r.Forget(slot(seq + 5000))
	}
	r.Add(entry(1, 0))
	r.Add(entry(mbrb.MaxSeq+1, 0))
	if report := r.Report(); len(report.Entries) != 2*mbrb.Window || len(report.Forgotten) != mbrb.Window || r.Top(7) != 999 {
		t.Errorf("it has %d entries and %d forgotten slots, up to %d", len(report.Entries), len(report.Forgotten), r.Top(7))
	}
}

func TestAnImportNeedsTheSealsOfAQuorum(t *testing.T) {
	i := NewImport(four)
	for _, sealer := range []mbrb.Member{0, 1, 1, -1, 4} {
		i.Add(sealer, Report{})
	}
	if _, done := i.Inherited(settled{}); done {
		t.Fatal("two seals were enough")
	}
	i.Add(3, Report{Entries: []Entry{entry(1, 'a')}})
	if r, done := i.Inherited(settled{}); !done || r.Allows(entry(1, 'b').Statement) {
		t.Errorf("got %+v, %v", r, done)
	}
}

func TestASealWithAForgottenSlotCountsOnceThatIsSettled(t *testing.T) {
	forgetful := func(others ...Report) *Import {
		i := NewImport(four)
		for sealer, report := range append([]Report{{[]Entry{entry(2, 'a')}, []mbrb.Slot{slot(1)}}, {}}, others...) {
			i.Add(mbrb.Member(sealer), report)
		}
		return i
	}
	if _, done := forgetful(Report{}).Inherited(settled{}); done {
		t.Error("it counted while the slot was open")
	}
	if r, done := forgetful(Report{}).Inherited(settled{slot(1): true}); !done || len(r.Report().Forgotten) != 1 {
		t.Errorf("with the slot settled, got %+v, %v", r, done)
	}
	if _, done := forgetful(Report{Entries: []Entry{entry(1+mbrb.Window, 'a')}}).Inherited(settled{}); !done {
		t.Error("it did not count with the slot below the window")
	}
	if r, done := forgetful(Report{}, Report{}).Inherited(settled{}); !done || !r.Allows(entry(1, 'a').Statement) {
		t.Error("a liar's seal blocked a correct sender's slot")
	}
}
