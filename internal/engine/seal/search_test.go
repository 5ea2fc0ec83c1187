package seal

import (
	"fmt"
	"slices"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// The search runs Record and Import through every chain of rosters, of any length, in which three
// members are correct and the fourth is a liar who is also the sender. Each roster's correct members are
// new, so they know only what they import. The liar votes for everything, and gives each importer any seal.
//
// It follows two values for seq 1. The sender also signs a seq that leaves it in the window, and one that
// closes it. A member may settle the slot at any time, and may lose its digest.

const correct = 3

var statements = []Entry{entry(1, 'a'), entry(1, 'b'), entry(mbrb.Window, 'a'), entry(1+mbrb.Window, 'a')}

// values has a bit for each value of seq 1.
type values uint8

const both values = 3

// A report is a place in search.reports.
type report int

// A life is what one correct member did in one roster.
type life struct {
	seal  report
	voted values
}

// A handover is what a roster leaves to the next: the values certified so far, and its correct seals.
type handover struct {
	certified values
	seals     [correct]report
}

// A flaw is a rule that the members leave out.
type flaw string

const (
	noImport      flaw = "the import"
	noInheritance flaw = "the inheritance"
	noForgotten   flaw = "the list of forgotten slots"
)

type search struct {
	flaw    flaw
	reports []Report
	places  map[string]report
	lies    []report
}

func (s *search) intern(r *Record) report {
	key := fmt.Sprint(r.Report())
	if _, known := s.places[key]; !known {
		s.places[key], s.reports = report(len(s.reports)), append(s.reports, r.Report())
	}
	return s.places[key]
}

// explore returns how many handovers it saw, and the values that were certified in any. It
// stops at a chain that certifies both.
func explore(f flaw) (handovers int, certified values, conflict bool) {
	s := &search{flaw: f, places: map[string]report{}}
	s.lies = []report{s.intern(&Record{})}
	for i := 0; i < len(s.lies); i++ {
		for _, e := range statements {
			r := Load(s.reports[s.lies[i]])
			r.Add(e)
			s.lies = addOnce(s.lies, s.intern(r))
			r.Forget(slot(1))
			s.lies = addOnce(s.lies, s.intern(r))
		}
	}

	seen, open, expanded := map[handover]bool{{}: true}, []handover{{}}, map[string]bool{}
	imported := map[[correct]report][]report{}
	for ; len(open) > 0; open = open[1:] {
		if imported[open[0].seals] == nil {
			imported[open[0].seals] = s.imports(open[0].seals)
		}
		starts := imported[open[0].seals]
		key := fmt.Sprint(open[0].certified, starts)
		if expanded[key] {
			continue
		}
		expanded[key] = true
		lives := s.lives(starts)
		for i, a := range lives {
			for j, b := range lives[i:] {
				for _, c := range lives[i+j:] {
					next := handover{open[0].certified | a.voted&b.voted | a.voted&c.voted | b.voted&c.voted, [correct]report{a.seal, b.seal, c.seal}}
					if slices.Sort(next.seals[:]); !seen[next] {
						seen[next], open = true, append(open, next)
					}
					if certified |= next.certified; next.certified == both {
						return len(seen), certified, true
					}
				}
			}
		}
	}
	return len(seen), certified, false
}

func addOnce[T comparable](list []T, item T) []T {
	if slices.Contains(list, item) {
		return list
	}
	return append(list, item)
}

// imports returns every record that a member can start from: with any of the seals, and any history.
func (s *search) imports(seals [correct]report) (starts []report) {
	if s.flaw == noImport {
		return []report{s.intern(&Record{})}
	}
	for present := range 1 << (correct + 1) {
		for _, lie := range s.lies[:1+present>>correct*(len(s.lies)-1)] {
			i := NewImport(four)
			for sealer, seal := range append(seals[:], lie) {
				if present>>sealer&1 == 1 {
					i.Add(mbrb.Member(sealer), s.reports[seal])
				}
			}
			for _, history := range []settled{{}, {slot(1): true}} {
				if r, done := i.Inherited(history); done {
					starts = addOnce(starts, s.intern(r))
				}
			}
		}
	}
	slices.Sort(starts)
	return starts
}

// lives returns all that a member can do from any of the records.
func (s *search) lives(starts []report) (lives []life) {
	var live func(rules, reported Report, voted values)
	live = func(rules, reported Report, voted values) {
		lives = addOnce(lives, life{s.intern(Load(reported)), voted})
		if r := Load(reported); r.Top(7) == mbrb.Window && len(reported.Entries) > 1 {
			lost := Report{reported.Entries[len(reported.Entries)-1:], []mbrb.Slot{slot(1)}}
			if s.flaw == noForgotten {
				lost.Forgotten = nil
			}
			lives = addOnce(lives, life{s.intern(Load(lost)), voted})
		}
		for i, e := range statements {
			nextRules, nextReported := Load(rules), Load(reported)
			if voted>>i&1 == 0 && nextRules.Allows(e.Statement) {
				nextRules.Add(e)
				nextReported.Add(e)
				live(nextRules.Report(), nextReported.Report(), voted|1<<i)
			}
		}
	}
	for _, start := range starts {
		if inherited := s.reports[start]; s.flaw == noInheritance {
			live(inherited, Report{}, 0)
		} else {
			live(inherited, inherited, 0)
		}
	}
	for i := range lives {
		lives[i].voted &= both
	}
	return lives
}

func TestEveryChainOfRostersCertifiesOneValueForASlot(t *testing.T) {
	handovers, certified, conflict := explore("")
	if t.Logf("%d handovers", handovers); conflict || certified != both {
		t.Errorf("two values in one chain: %v; the values that can be certified: %b", conflict, certified)
	}
}

func TestTheSearchFindsTwoValuesWhenARuleIsRemoved(t *testing.T) {
	for _, f := range []flaw{noImport, noInheritance, noForgotten} {
		if handovers, _, conflict := explore(f); !conflict {
			t.Errorf("without %s, none of %d handovers has two", f, handovers)
		}
	}
}
