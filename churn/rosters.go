package churn

import (
	"fmt"
	"slices"
	"strings"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/outcome"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/report"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// A Roster is what a change of members led to. Nodes are numbered from 1, as in a scenario.
type Roster struct {
	Epoch   int   `json:"epoch"` // from 1
	N       int   `json:"n"`
	T       int   `json:"t"`
	D       int   `json:"d"`
	Members []int `json:"members"`
	Added   []int `json:"added,omitempty"`
	Removed []int `json:"removed,omitempty"`
	// FirstMS and LastMS are when the first and the last correct node entered it, from the run's start.
	FirstMS float64 `json:"first_ms"`
	LastMS  float64 `json:"last_ms"`
}

// String says in words what changed, and when.
func (r Roster) String() string {
	var parts phrases
	parts.add(len(r.Removed) > 0, "%s left", nameNodes(r.Removed))
	parts.add(len(r.Added) > 0, "%s joined", nameNodes(r.Added))
	parts.add(len(parts) == 0, "the members stayed")
	return fmt.Sprintf("roster %d took effect at %.2f s, and the last node entered it at %.2f s: %s, for n=%d, t=%d, d=%d",
		r.Epoch, r.FirstMS/1e3, r.LastMS/1e3, strings.Join(parts, " and "), r.N, r.T, r.D)
}

func nameNodes(numbers []int) string {
	var names []string
	for _, m := range scenario.Members(numbers) {
		names = append(names, faults.Name(m))
	}
	return strings.Join(names, ", ")
}

// laterRosters returns all but the first.
func laterRosters(o *outcome.Outcome) (all []Roster) {
	numbers := func(members, except []mbrb.Member) (numbers []int) {
		for _, m := range members {
			if !slices.Contains(except, m) {
				numbers = append(numbers, int(m)+1)
			}
		}
		return numbers
	}
	for i, r := range o.Rosters[1:] {
		before := o.Rosters[i].Members
		all = append(all, Roster{
			Epoch: i + 1, N: r.Params.N, T: r.Params.T, D: r.Params.D, FirstMS: inMS(r.First), LastMS: inMS(r.Last),
			Members: numbers(r.Members, nil), Added: numbers(r.Members, before), Removed: numbers(before, r.Members),
		})
	}
	return all
}

// drawnRosters returns none for a run whose members cannot change.
func drawnRosters(run finishedRun) (all []report.Roster) {
	if !run.Run.Changes {
		return nil
	}
	for _, r := range run.Rosters {
		all = append(all, report.Roster{From: r.First, Members: r.Members})
	}
	for _, r := range run.result.Rosters {
		all[r.Epoch].Change = r.String()
	}
	return all
}

// matchRosters wants the scenario's in their order, and all of them once the run has ended.
func matchRosters(run finishedRun, s *scenario.Scenario) error {
	planned := s.Rosters()
	if len(run.Rosters) > len(planned) || run.Ended && len(run.Rosters) < len(planned) {
		return fmt.Errorf("%d changes of members, and the scenario %d", len(run.Rosters)-1, len(planned)-1)
	}
	for epoch, r := range run.Rosters {
		if r.Params != planned[epoch].Params || !slices.Equal(r.Members, planned[epoch].Members) {
			return fmt.Errorf("another roster %d than the scenario's changes lead to", epoch)
		}
	}
	return nil
}
