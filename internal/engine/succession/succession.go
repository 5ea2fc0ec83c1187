package succession

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/voting"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
)

// ErrFork means that two valid chains of one swarm differ. That takes more than t keys of one roster.
var ErrFork = errors.New("the chain of rosters has forked")

// Config describes a node.
type Config struct {
	Roster *roster.Roster // the newest that the caller knows; the store may know more
	Key    roster.Key
	Store  *store.Store
	// Passive is for paper mode, which could not repair what a change loses. Such a node follows
	// the chain, signs nothing here, and votes for no other sender in a later roster.
	Passive bool
}

// Succession is not safe for concurrent use.
type Succession struct {
	c       Config
	newest  *roster.Roster
	mandate voting.Mandate
	origin  store.Origin
	ballot
	handovers []*handover // of the first roster and the last two before the newest, oldest first

	changed bool          // since the view was made
	summed  *wire.Request // nil after a change
	view    *View
}

// New continues from the store. Flush must follow.
func New(c Config) (*Succession, error) {
	s := &Succession{c: c, changed: true, view: &View{}}
	var err error
	if s.newest, err = StoredChain(&c.Store.Reader, c.Roster); err != nil {
		return nil, err
	}
	s.noteEarlierVotes()
	s.keepHandovers()
	s.mandate.Epoch = s.newest.Epoch
	if err := s.loadBallot(); err != nil {
		return nil, cmp.Or(c.Store.Err(), err)
	}
	for _, r := range c.Roster.Chain()[min(s.newest.Epoch, c.Roster.Epoch)+1:] {
		s.adopt(r)
	}
	return s, c.Store.Err()
}

// StoredChain returns the newest roster in a store. It shares as many as it can with a known chain.
func StoredChain(stored *store.Reader, known *roster.Roster) (*roster.Roster, error) {
	chain := known.Chain()
	for r := chain[0]; ; {
		change, found := stored.Change(r.Epoch + 1)
		switch {
		case !found:
			return r, stored.Err()
		case r.Epoch >= known.Epoch:
			var err error
			if r, err = r.Next(change); err != nil {
				return nil, fmt.Errorf("%w: %w", store.ErrDamaged, err)
			}
		case change.Content.IDAfter(r.ID) == chain[r.Epoch+1].ID:
			r = chain[r.Epoch+1]
		default:
			return nil, fmt.Errorf("%w: the swarm file and the store differ on roster %d", ErrFork, r.Epoch+1)
		}
	}
}

// Mandate returns the one for every replica of this node.
func (s *Succession) Mandate() *voting.Mandate { return &s.mandate }

// Newest returns the newest roster, which may not be synced yet.
func (s *Succession) Newest() *roster.Roster { return s.newest }

// View returns what the last Flush synced.
func (s *Succession) View() *View { return s.view }

func (s *Succession) noteChange() { s.changed, s.summed = true, nil }

// adopt makes a decided successor the newest roster.
func (s *Succession) adopt(next *roster.Roster) {
	s.c.Store.SetChange(next.Epoch, next.Change)
	s.newest, s.mandate = next, voting.Mandate{Epoch: next.Epoch}
	s.noteChange()
	s.keepHandovers()
	s.startBallot()
}

// Flush does what has become possible, syncs it, and only then renews the view. After an error, stop.
func (s *Succession) Flush() error {
	for _, h := range s.handovers {
		s.changed = s.dropDoubts(h) || s.changed
	}
	if !s.changed {
		return nil
	}
	for before := (*roster.Roster)(nil); before != s.newest; {
		before = s.newest
		s.handOver()
		s.advanceBallot()
	}
	s.saveBallot()
	if err := s.c.Store.Commit(); err != nil {
		return err
	}
	s.view, s.changed, s.summed = s.newView(), false, nil
	return nil
}

// signsIn reports whether this node takes part in what a roster's members do.
func (s *Succession) signsIn(r *roster.Roster) bool {
	return !s.c.Passive && r.PlaceOf(s.c.Key.ID()) >= 0
}
