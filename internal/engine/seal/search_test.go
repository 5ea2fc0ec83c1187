package seal

import (
	"fmt"
	"slices"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// The search runs Record and Import through every chain of rosters, of any length, in which three
// members are correct and the fourth is a liar who is also the sender. Each roster's correct members are
// new, so they know only what they import. The liar votes for everything, and gives each importer any seal.
//
// It follows two values for seq 1. The sender also signs a seq that leaves it in the window, and one that
// closes it. A member of the first roster may lose all that it knows, and report a floor instead. Votes follow the record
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

// A handover is what a roster leaves to the next: the values certified so far, its correct seals, and
// those of the first roster.
type handover struct {
	certified    values
	seals, first [correct]report
}

// A flaw is a rule that the members leave out.
type flaw string

const (
	noImport      flaw = "the import"
	noInheritance flaw = "the inheritance"
	noFloor       flaw = "the floor"
	noHeed        flaw = "the first roster's seals"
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

	imported := map[[correct]report][]report{}
	imports := func(seals [correct]report) []report {
		if imported[seals] == nil {
			imported[seals] = s.imports(seals)
		}
		return imported[seals]
	}
	seen, expanded := map[handover]bool{}, map[string]bool{}
	var open []handover
	end := func(before handover, lives []life, isFirst bool) {
		for i, a := range lives {
			for j, b := range lives[i:] {
				for _, c := range lives[i+j:] {
					next := handover{before.certified | a.voted&b.voted | a.voted&c.voted | b.voted&c.voted, [correct]report{a.seal, b.seal, c.seal}, before.first}
					if slices.Sort(next.seals[:]); isFirst {
						next.first = next.seals
					}
					if !seen[next] {
						seen[next], open = true, append(open, next)
					}
					certified, conflict = certified|next.certified, conflict || next.certified == both
				}
			}
		}
	}
	for end(handover{}, s.firstLives(), true); len(open) > 0 && !conflict; open = open[1:] {
		starts, firsts := imports(open[0].seals), imports(open[0].first)
		if key := fmt.Sprint(open[0].certified, starts, firsts); !expanded[key] {
			expanded[key] = true
			end(open[0], s.lives(starts, firsts), false)
		}
	}
	return len(seen), certified, conflict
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

// firstLives returns all that a member of the first roster can do.
func (s *search) firstLives() []life {
	nothing := s.intern(&Record{})
	lost := s.intern(Load(Report{Floors: floor}))
	if s.flaw == noFloor {
		lost = nothing
	}
	lives := s.lives([]report{nothing}, []report{nothing})
	for _, l := range lives {
		lives = addOnce(lives, life{lost, l.voted})
	}
	return lives
}

// lives returns all that a member can do from any import of the roster before, and any of the first.
func (s *search) lives(starts, firsts []report) (lives []life) {
	type state struct {
		inherited report
		voted     values
	}
	seen := map[state]bool{}
	var live func(state)
	live = func(now state) {
		if seen[now] {
			return
		}
		seen[now] = true
		var votes []Entry
		for i, e := range statements {
			if now.voted>>i&1 == 1 {
				votes = append(votes, e)
			}
		}
		record := func() *Record { return Load(Report{Entries: slices.Concat(s.reports[now.inherited].Entries, votes)}) }
		if s.flaw == noInheritance {
			lives = addOnce(lives, life{s.intern(Load(Report{Entries: votes})), now.voted & both})
		} else {
			lives = addOnce(lives, life{s.intern(record()), now.voted & both})
		}
		// A late seal brings the entries of another start.
		for _, start := range starts {
			live(state{s.intern(Load(Report{Entries: slices.Concat(s.reports[now.inherited].Entries, s.reports[start].Entries)})), now.voted})
		}
		for _, first := range firsts {
			rules := record()
			if s.flaw != noHeed {
				rules.Heed(Load(s.reports[first]))
			}
			for i, e := range statements {
				if rules.Allows(e.Statement) {
					live(state{now.inherited, now.voted | 1<<i})
				}
			}
		}
	}
	for _, start := range starts {
		live(state{inherited: s.intern(Load(Load(s.reports[start]).Bequest()))})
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
	testenv.NeedLong(t)
	for _, f := range []flaw{noImport, noInheritance, noFloor, noHeed} {
		if handovers, _, conflict := explore(f); !conflict {
			t.Errorf("without %s, none of %d handovers has two", f, handovers)
		}
	}
}
