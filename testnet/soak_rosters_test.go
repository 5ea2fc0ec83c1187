//go:build unix

package testnet

import (
	"context"
	"math/rand/v2"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// soakRosters changes a soak's members beside its other faults, one change at a time.
type soakRosters struct {
	*trial
	random  *rand.Rand
	pending chan error // nil unless a change is under way
	// removed has the nodes that have ever lost their vote, and made the changes by kind.
	removed map[mbrb.Member]bool
	made    map[string]int
}

// maybeChange begins a change, unless the faults still hold the last one up.
func (s *soakRosters) maybeChange() {
	if s.pending != nil && len(s.pending) == 0 {
		return
	}
	s.awaitChange()
	in, out := s.sides()
	kind := []string{"replace", "add", "replace", "remove"}[s.made["all"]%4]
	var change Change
	if kind != "add" {
		change.Remove = members{in[s.random.IntN(len(in))]}
		s.removed[change.Remove[0]] = true
	}
	if kind != "remove" {
		change.Add = members{out[s.random.IntN(len(out))]}
	}
	s.made[kind]++
	s.begin(change)
}

// finish gives every node a vote, so that each can send its last message. The faults must have ended.
func (s *soakRosters) finish() {
	s.awaitChange()
	_, out := s.sides()
	s.begin(Change{Add: out})
	s.awaitChange()
}

func (s *soakRosters) sides() (in, out members) {
	roster, err := s.Roster()
	must(s.t, err)
	for m := range mbrb.Member(s.config.Params.N + s.config.Spares) {
		if !slices.Contains(roster.Members, m) {
			out = append(out, m)
		}
	}
	return roster.Members, out
}

func (s *soakRosters) begin(change Change) {
	s.t.Logf("adding %v and removing %v", change.Add, change.Remove)
	change.T, change.D = &s.config.Params.T, &s.config.Params.D
	ctx, cancel := context.WithTimeout(s.t.Context(), 2*testenv.Patience)
	ended := make(chan error, 1)
	go func() {
		defer cancel()
		_, err := s.ChangeMembers(ctx, change)
		ended <- err
	}()
	s.pending = ended
	s.made["all"]++
}

func (s *soakRosters) awaitChange() {
	if s.pending != nil {
		must(s.t, <-s.pending)
		s.pending = nil
	}
}
