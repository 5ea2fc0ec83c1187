package checker

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// testRun is a run to be altered. It begins as a flawless one: of six members,
// with t=1 and d=1, member 0 broadcasts seqs 1 and 2 and member 5 is silent.
type testRun struct {
	Run
	events []Event
}

func flawless() *testRun {
	s := &testRun{Run: Run{Mode: modes.Paper, N: 6, T: 1, D: 1, Byzantine: []mbrb.Member{5}}}
	all := []mbrb.Member{0, 1, 2, 3, 4, 5}
	for seq := uint64(1); seq <= 2; seq++ {
		s.add(Event{Kind: Broadcast, Seq: seq, Digest: 7})
		for _, m := range all[:5] {
			line := mbrb.LineVote
			if m == 0 {
				line = mbrb.LineBroadcast
			}
			s.add(Event{Kind: Sign, Member: m, Seq: seq, Digest: 7},
				Event{Kind: Send, Member: m, Seq: seq, Line: line, Peers: all},
				Event{Kind: Receive, Member: m, Seq: seq, Line: mbrb.LineBroadcast, Peers: all[:1]},
				Event{Kind: Receive, Member: m, Seq: seq, Line: mbrb.LineVote, Peers: all[1:]},
				Event{Kind: Send, Member: m, Seq: seq, Line: mbrb.LineQuorum, Peers: all},
				Event{Kind: Deliver, Member: m, Seq: seq, Digest: 7},
				Event{Kind: Receive, Member: m, Seq: seq, Line: mbrb.LineQuorum, Peers: all})
		}
	}
	s.add(Event{Kind: End})
	return s
}

func (s *testRun) add(events ...Event) { s.events = append(s.events, events...) }

// remove takes out the members' events of one kind for seq 1.
func (s *testRun) remove(kind Kind, members ...mbrb.Member) {
	s.events = slices.DeleteFunc(s.events, func(e Event) bool {
		return e.Kind == kind && e.Seq <= 1 && slices.Contains(members, e.Member)
	})
}

func (s *testRun) find(kind Kind, m mbrb.Member) int {
	return slices.IndexFunc(s.events, func(e Event) bool { return e.Kind == kind && e.Member == m })
}

func (s *testRun) heal() {
	s.Mode = modes.Full
	s.add(Event{Kind: Heal})
}

// skip turns member 4's delivery of seq 1 into a gap, which member 3's pruning and
// the liar's word justify.
func (s *testRun) skip() {
	s.heal()
	s.SenderOrder = true
	s.events[s.find(Deliver, 4)] = Event{Kind: Gap, Member: 4, Seq: 1, Through: 1}
	s.add(Event{Kind: Prune, Member: 3, Seq: 1})
}

// passOver turns that delivery into a gap that stays open.
func (s *testRun) passOver(cause GapCause) {
	s.skip()
	s.remove(Prune, 3)
	s.events[s.find(Gap, 4)].Cause = cause
}

// skipFor has member 4 skip seq 1 and deliver it late, with an event that may justify that.
func (s *testRun) skipFor(cause Event) {
	s.passOver(Skipped)
	s.add(Event{Kind: Deliver, Member: 4, Seq: 1, Digest: 7, Late: true}, cause)
}

// miss has member 4 deliver many later seqs, a step apart, and then give up seq 1. The run is cut short.
func (s *testRun) miss(step uint64) {
	s.remove(End, 0)
	s.remove(Deliver, 4)
	for i := range uint64(wire.MaxRanges) {
		seq := 2 + step*(i+1)
		s.add(Event{Kind: Broadcast, Seq: seq, Digest: 7}, Event{Kind: Deliver, Member: 4, Seq: seq, Digest: 7})
	}
	s.add(Event{Kind: Gap, Member: 4, Seq: 1, Through: 1, Cause: Missed})
}

// leaveAndReturn removes member 0, and adds it again.
func (s *testRun) leaveAndReturn() {
	s.Changes = true
	for epoch, members := range [][]mbrb.Member{{1, 2, 3, 4, 5}, {0, 1, 2, 3, 4, 5}} {
		for m := range mbrb.Member(5) {
			s.add(Event{Kind: Enter, Member: m, Roster: &Roster{Epoch: uint64(epoch) + 1, Members: members, T: 1}})
		}
	}
}

// loseAround has member 0 broadcast a seq that nobody delivers, in the first epoch or after its return.
func (s *testRun) loseAround(epoch int) {
	s.heal()
	if epoch > 0 {
		s.leaveAndReturn()
	}
	s.add(Event{Kind: Broadcast, Seq: 3, Digest: 7})
	if epoch == 0 {
		s.leaveAndReturn()
	}
}

// store has member 0 store the message 8, and say what its outbox shows of it.
func (s *testRun) store(shown ...UnsentState) {
	s.add(Event{Kind: Store, Digest: 8})
	for _, state := range shown {
		s.add(Event{Kind: Outbox, Unsent: []Unsent{{8, state}}})
	}
}

// equivocate has member 0, with no liar beside it, sign a second value as seq 1 after
// some changes to its store.
func (s *testRun) equivocate(before []Kind, after ...Kind) {
	s.N, s.D, s.Byzantine = 5, 0, nil
	s.events = slices.DeleteFunc(s.events, func(e Event) bool { return e.Peers != nil })
	s.Mode = modes.Full
	for _, kind := range before {
		s.events = slices.Insert(s.events, 0, Event{Kind: kind})
	}
	for _, kind := range after {
		s.add(Event{Kind: kind})
	}
	s.add(Event{Kind: Sign, Seq: 1, Digest: 8})
}

// holdBack has two members miss seq 1, and so not log seq 2, in a run that never heals.
func (s *testRun) holdBack(recorded bool) {
	s.Mode, s.SenderOrder, s.Detailed = modes.Full, true, true
	s.remove(Receive, 3, 4)
	s.events = slices.DeleteFunc(s.events, func(e Event) bool { return e.Kind == Deliver && e.Member >= 3 })
	if recorded {
		s.add(Event{Kind: Hold, Member: 3, Seq: 2}, Event{Kind: Hold, Member: 4, Seq: 2})
	}
}

func (s *testRun) crashBeforeDelivering(members ...mbrb.Member) {
	for _, m := range members {
		s.events = slices.Insert(s.events, s.find(Deliver, m), Event{Kind: Restart, Member: m})
	}
}

func (s *testRun) report(t *testing.T) Report {
	c, err := New(s.Run)
	for _, e := range s.events {
		if err == nil {
			err = c.Add(e)
		}
	}
	if err != nil {
		t.Fatal(err)
	}
	return c.Report()
}

func TestTheReasonCountsWhatALiarKeptFromSomeMembers(t *testing.T) {
	s := flawless()
	s.skip()
	s.add(Event{Kind: Gap, Sender: 5, Seq: 1, Through: 1}, Event{Kind: Deliver, Sender: 5, Seq: 2})
	if r := s.report(t); r.Verdict != Held || !strings.Contains(r.Reason, "liars kept 1 message of their own from some members") {
		t.Errorf("got %s: %s", r.Verdict, r.Reason)
	}
}

func TestVerdicts(t *testing.T) {
	for _, test := range []struct {
		name    string
		alter   func(*testRun)
		verdict Verdict
		breach  Property
	}{
		{"flawless", func(*testRun) {}, Held, ""},
		{"members in any order", func(s *testRun) {
			slices.SortStableFunc(s.events, func(a, b Event) int { return int(b.Member - a.Member) })
		}, Held, ""},
		{"a liar's own record", func(s *testRun) { s.add(Event{Kind: Deliver, Member: 5, Seq: 1, Digest: 8}) }, Held, ""},
		{"an altered delivery", func(s *testRun) { s.events[s.find(Deliver, 3)].Digest++ }, Violated, NoDuplicity},
		{"a repeated delivery", func(s *testRun) { s.add(s.events[s.find(Deliver, 3)]) }, Violated, NoDuplication},
		{"another value than was broadcast", func(s *testRun) { s.events[0].Digest++ }, Violated, Validity},
		{"a value that was never broadcast", func(s *testRun) { s.remove(Broadcast, 0) }, Violated, Validity},
		{"the same signature again", func(s *testRun) { s.add(s.events[0], s.events[s.find(Sign, 3)]) }, Held, ""},
		{"a second signature", func(s *testRun) { s.add(Event{Kind: Sign, Member: 3, Seq: 1, Digest: 8}) }, Violated, NoDoubleSigning},
		{"a seq used twice", func(s *testRun) { s.add(Event{Kind: Broadcast, Seq: 1, Digest: 8}) }, Violated, NoDoubleSigning},
		{"d members miss it", func(s *testRun) { s.remove(Deliver, 4); s.remove(Receive, 4) }, Held, ""},
		{"d + 1 members miss it", func(s *testRun) { s.remove(Deliver, 3, 4) }, Violated, GlobalDelivery},
		{"nobody delivers", func(s *testRun) { s.remove(Deliver, 0, 1, 2, 3, 4) }, Violated, LocalDelivery},
		{"d + 1 copies are lost", func(s *testRun) { s.remove(Deliver, 3, 4); s.remove(Receive, 3, 4) }, OutsideModel, GlobalDelivery},
		{"d + 1 copies are lost harmlessly", func(s *testRun) { s.remove(Receive, 3, 4) }, OutsideModel, ""},
		{"one seq's losses excuse no other", func(s *testRun) {
			s.remove(Receive, 3, 4)
			s.events = slices.DeleteFunc(s.events, func(e Event) bool { return e.Kind == Deliver && e.Seq == 2 })
		}, Violated, LocalDelivery},
		{"d members forget their copies", func(s *testRun) { s.crashBeforeDelivering(4) }, Held, ""},
		{"d + 1 members forget their copies", func(s *testRun) { s.crashBeforeDelivering(3, 4) }, OutsideModel, ""},
		{"crashes after delivering", func(s *testRun) { s.add(Event{Kind: Restart, Member: 3}, Event{Kind: Restart, Member: 4}) }, Held, ""},
		{"copies never attempted", func(s *testRun) { s.remove(Send, 3); s.remove(Receive, 4) }, Violated, OwedCopies},
		{"overtaken by a window", func(s *testRun) {
			s.remove(Deliver, 0, 1, 2, 3, 4)
			for i := range s.events {
				if s.events[i].Seq == 2 {
					s.events[i].Seq = 1 + mbrb.Window
				}
			}
		}, OutsideModel, LocalDelivery},
		{"one misses it after healing", func(s *testRun) { s.heal(); s.remove(Deliver, 4); s.remove(Receive, 3, 4) }, Violated, FullDelivery},
		{"out of order", func(s *testRun) {
			s.SenderOrder = true
			first := s.events[s.find(Deliver, 4)]
			s.remove(Deliver, 4)
			s.add(first)
		}, Violated, SenderOrder},
		{"a gap under pruning", func(s *testRun) { s.skip(); s.Pruning = true }, Held, ""},
		{"one member prunes its way past a liar's skipped seq", func(s *testRun) {
			s.skip()
			s.Pruning = true
			s.add(Event{Kind: Gap, Sender: 5, Seq: 1, Through: 1}, Event{Kind: Deliver, Sender: 5, Seq: 2})
		}, Held, ""},
		{"one member alone delivers a liar's first seq", func(s *testRun) {
			s.skip()
			s.Pruning = true
			s.add(Event{Kind: Deliver, Sender: 5, Seq: 1})
		}, Violated, GlobalDelivery},
		{"a gap on the liar's word alone", func(s *testRun) { s.skip(); s.remove(Prune, 3) }, Violated, JustifiedGaps},
		{"a gap before the pruning", func(s *testRun) { s.skip(); s.events[s.find(Prune, 3)].Time++ }, Violated, JustifiedGaps},
		{"a gap past what was pruned", func(s *testRun) {
			s.skip()
			s.add(Event{Kind: Gap, Member: 4, Seq: 3, Through: 9})
		}, Violated, JustifiedGaps},
		{"gaps and no delivery", func(s *testRun) {
			s.heal()
			s.remove(Deliver, 0, 1, 2, 3, 4)
			for m := range mbrb.Member(5) {
				s.add(Event{Kind: Prune, Member: m, Seq: 1}, Event{Kind: Gap, Member: m, Seq: 1, Through: 1})
			}
		}, Violated, LocalDelivery},
		{"a split of one value", func(s *testRun) {
			s.passOver(Split)
			s.add(Event{Kind: Deliver, Member: 4, Seq: 1, Digest: 7, Late: true})
		}, Violated, JustifiedGaps},
		{"a slot skipped behind its sender's back", func(s *testRun) {
			s.passOver(Skipped)
			s.add(Event{Kind: Deliver, Member: 4, Seq: 1, Digest: 7, Late: true})
		}, Violated, JustifiedGaps},
		{"a missed slot among few holes", func(s *testRun) { s.passOver(Missed) }, Violated, JustifiedGaps},
		{"a missed slot before many deliveries", func(s *testRun) { s.miss(1) }, Violated, JustifiedGaps},
		{"a missed slot before many holes", func(s *testRun) { s.miss(2) }, OutsideModel, ""},
		{"a gap on the word of one that has only a later, open gap", func(s *testRun) {
			s.skip()
			s.SenderOrder = false
			s.remove(Prune, 3)
			s.events[s.find(Gap, 4)].Time = 2
			s.add(Event{Kind: Broadcast, Seq: 3, Digest: 7}, Event{Kind: Wipe}, Event{Kind: Gap, Member: 3, Seq: 3, Through: 3, Cause: Skipped, Time: 1})
		}, Violated, JustifiedGaps},
		{"a slot skipped after its sender lost its store", func(s *testRun) { s.skipFor(Event{Kind: Wipe}) }, Held, ""},
		{"a slot skipped before that", func(s *testRun) { s.skipFor(Event{Kind: Wipe, Time: 1}) }, Violated, JustifiedGaps},
		{"a slot skipped before its sender went on by a window", func(s *testRun) {
			s.skipFor(Event{Kind: Broadcast, Seq: 1 + mbrb.Window, Time: 1})
			s.remove(End, 0)
		}, Violated, JustifiedGaps},
		{"a sender's last slot before its removal is lost", func(s *testRun) { s.loseAround(0) }, Held, ""},
		{"its first slot after its return is lost", func(s *testRun) { s.loseAround(2) }, Violated, LocalDelivery},
		{"a message is held from before its sender's removal", func(s *testRun) { s.heal(); s.store(ForUser); s.leaveAndReturn() }, Held, ""},
		{"a message is held from after its return", func(s *testRun) { s.heal(); s.leaveAndReturn(); s.store(ForUser) }, Violated, NoMuteSender},
		{"a split slot comes late", func(s *testRun) {
			s.passOver(Split)
			s.equivocate(nil, Wipe)
			s.add(Event{Kind: Deliver, Member: 4, Seq: 1, Digest: 7, Late: true})
		}, Held, ""},
		{"a split slot comes unmarked", func(s *testRun) {
			s.passOver(Split)
			s.equivocate(nil, Wipe)
			s.add(Event{Kind: Deliver, Member: 4, Seq: 1, Digest: 7})
		}, Violated, NoDuplication},
		{"a split slot never comes, though others keep it", func(s *testRun) { s.passOver(Split); s.equivocate(nil, Wipe) }, Violated, GlobalDelivery},
		{"a second signature after a restore", func(s *testRun) { s.heal(); s.equivocate([]Kind{Backup}, Restore) }, Held, ""},
		{"a second signature though the backup has the first", func(s *testRun) { s.heal(); s.equivocate(nil, Backup, Restore) }, Violated, NoDoubleSigning},
		{"a second signature beside t liars", func(s *testRun) { s.add(Event{Kind: Wipe}, Event{Kind: Sign, Seq: 1, Digest: 8}) }, OutsideModel, ""},
		{"a restored log is not filled again", func(s *testRun) {
			s.heal()
			s.add(Event{Kind: Deliver, Member: 4, Sender: 5, Seq: 1, Pos: 9}, Event{Kind: Wipe, Member: 4}, Event{Kind: Rewind, Member: 4})
			for m := range mbrb.Member(4) {
				s.add(Event{Kind: Deliver, Member: m, Sender: 5, Seq: 1})
			}
		}, Violated, FullDelivery},
		{"a stored message vanishes", func(s *testRun) { s.store() }, Violated, ExactlyOnce},
		{"it leaves the outbox", func(s *testRun) { s.store(ForQuorum); s.add(Event{Kind: Outbox}) }, Violated, ExactlyOnce},
		{"it is withdrawn", func(s *testRun) { s.store(); s.add(Event{Kind: Withdraw, Digest: 8}) }, Held, ""},
		{"it goes with the store", func(s *testRun) { s.add(Event{Kind: Backup}); s.store(); s.add(Event{Kind: Restore}) }, Held, ""},
		{"it vanishes from the backup", func(s *testRun) { s.store(); s.add(Event{Kind: Backup}, Event{Kind: Restore}) }, Violated, ExactlyOnce},
		{"it is pending under faults", func(s *testRun) { s.Mode = modes.Full; s.store(ForQuorum) }, Held, ""},
		{"it is pending after them", func(s *testRun) { s.heal(); s.store(ForQuorum) }, Violated, NoMuteSender},
		{"it is queued after them", func(s *testRun) { s.heal(); s.store(ForSlot) }, Violated, NoMuteSender},
		{"it is held for no reason", func(s *testRun) { s.heal(); s.store(ForUser) }, Violated, NoMuteSender},
		{"it is held after a restore", func(s *testRun) { s.heal(); s.add(Event{Kind: Wipe}); s.store(ForUser) }, Held, ""},
		{"it is delivered under two IDs", func(s *testRun) { s.add(Event{Kind: Store, Digest: 7}) }, Violated, ExactlyOnce},
		{"its user sent it twice", func(s *testRun) { s.add(Event{Kind: Store, Digest: 7}, Event{Kind: Release, Digest: 7}) }, Held, ""},
		{"d + 1 hold it back for order", func(s *testRun) { s.holdBack(true) }, OutsideModel, GlobalDelivery},
		{"d + 1 neither log it nor hold it", func(s *testRun) { s.holdBack(false) }, Violated, GlobalDelivery},
		{"d + 1 may hold it back, in a run that does not say", func(s *testRun) { s.holdBack(false); s.Detailed = false }, OutsideModel, GlobalDelivery},
		{"an observer lacks it after healing", func(s *testRun) { s.heal(); s.Observers = 1 }, Violated, FullDelivery},
		{"a delivery inside a gap", func(s *testRun) {
			s.skip()
			s.SenderOrder = false
			s.add(Event{Kind: Deliver, Member: 4, Seq: 1, Digest: 7})
		}, Violated, NoDuplication},
		{"a node fails", func(s *testRun) { s.add(Event{Kind: Fail, Member: 2}) }, Violated, NoFailure},
		{"too many liars", func(s *testRun) { s.T = 0; s.events[s.find(Deliver, 3)].Digest++ }, OutsideModel, NoDuplicity},
		{"past the bound, a stall", func(s *testRun) { s.D = 2; s.remove(Deliver, 0, 1, 2, 3, 4) }, OutsideModel, LocalDelivery},
		{"past the bound, duplicity", func(s *testRun) { s.D = 2; s.events[s.find(Deliver, 3)].Digest++ }, Violated, NoDuplicity},
		{"gossipsub loses one", func(s *testRun) { s.Mode = Gossipsub; s.remove(Deliver, 4) }, OutsideModel, FullDelivery},
		{"cut short", func(s *testRun) { s.remove(End, 0); s.remove(Deliver, 2, 3, 4) }, OutsideModel, ""},
		{"nothing happened", func(s *testRun) { s.events = []Event{{Kind: End}} }, OutsideModel, ""},
	} {
		t.Run(test.name, func(t *testing.T) {
			s := flawless()
			test.alter(s)
			r := s.report(t)
			var want []Property
			if test.breach != "" {
				want = append(want, test.breach)
			}
			if got := slices.Collect(maps.Keys(r.Breaches)); r.Verdict != test.verdict || !slices.Equal(got, want) {
				t.Errorf("got %s with %v, want %s with %v: %s", r.Verdict, got, test.verdict, want, r.Reason)
			}
		})
	}
}
