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
// closes it. A member may lose all that it knows, and report a floor instead. Votes follow the record
// alone, which is looser than Algorithm 1.

const correct = 3

var statements = []Entry{entry(1, 'a'), entry(1, 'b'), entry(mbrb.Window, 'a'), entry(1+mbrb.Window, 'a')}

var floor = []mbrb.Slot{slot(1)}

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
	noFloor       flaw = "the floor"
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
			s.lies = addOnce(s.lies, s.intern(Load(Report{Entries: r.Report().Entries, Floors: floor})))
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

// imports returns every record that a member can start from: with any of the seals.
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
			if r := (&Record{}); r.Inherit(i) {
				starts = addOnce(starts, s.intern(r))
			}
		}
	}
	slices.Sort(starts)
	return starts
}

// lives returns all that a member can do from any of the records.
func (s *search) lives(starts []report) (lives []life) {
	seen := map[[2]life]bool{}
	var live func(rules, reported Report, voted values)
	live = func(rules, reported Report, voted values) {
		key := [2]life{{s.intern(Load(rules)), voted}, {seal: s.intern(Load(reported))}}
		if seen[key] {
			return
		}
		seen[key] = true
		lives = addOnce(lives, life{s.intern(Load(reported)), voted & both})
		if s.flaw == noFloor {
			lives = addOnce(lives, life{s.intern(&Record{}), voted & both})
		} else {
			lives = addOnce(lives, life{s.intern(Load(Report{Floors: floor})), voted & both})
		}
		// A late seal brings the entries and the floor of another start.
		for _, start := range starts {
			later := Report{Entries: slices.Concat(reported.Entries, s.reports[start].Entries), Floors: s.reports[start].Floors}
			if s.flaw != noInheritance {
				live(Load(later).Report(), Load(later).Report(), voted)
			}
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
	return lives
}

func TestEveryChainOfRostersCertifiesOneValueForASlot(t *testing.T) {
	handovers, certified, conflict := explore("")
	if t.Logf("%d handovers", handovers); conflict || certified != both {
		t.Errorf("two values in one chain: %v; the values that can be certified: %b", conflict, certified)
	}
}

func TestTheSearchFindsTwoValuesWhenARuleIsRemoved(t *testing.T) {
	for _, f := range []flaw{noImport, noInheritance, noFloor} {
		if handovers, _, conflict := explore(f); !conflict {
			t.Errorf("without %s, none of %d handovers has two", f, handovers)
		}
	}
}
