package p2p

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/succession"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/rosters"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/standing"
)

// news is the succession's view as the event loop last showed it, with the swarm at its roster.
type news struct {
	*succession.View
	swarm *identity.Swarm
	// needed means that this node is a former member, which a quorum has yet to catch up with.
	needed bool
	// backed has the proposals that a correct member is known to have approved. A liar that takes
	// its approval back does not undo that.
	backed   map[roster.ID]bool
	outdated wait.Signal // closes when there is newer
}

// served has the members that need nothing more of this node, with the epoch at which each said so.
type served struct {
	mu sync.Mutex
	by map[peer.ID]uint64
}

// quorum is for a former member. What was said before it last left does not count.
func (s *served) quorum(now *stint) bool {
	leftAt, _ := now.roster.LeftAt(now.roster.Holder(now.seat).ID)
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.DeleteFunc(s.by, func(id peer.ID, epoch uint64) bool {
		_, member := now.swarm.Index(id)
		return !member || epoch < leftAt
	})
	return len(s.by) >= now.roster.Params.Quorum()
}

func (n *Node) noteServed(id peer.ID, epoch uint64) {
	n.served.mu.Lock()
	defer n.served.mu.Unlock()
	if n.standing.Of(id) == standing.Member && n.served.by[id] < epoch {
		n.served.by[id] = epoch
		n.wake.Raise()
	}
}

// hasNoNeedOf reports whether a former member could give this member nothing more.
func (n *Node) hasNoNeedOf(id peer.ID, leftAt time.Time) bool {
	s := n.stint()
	if !s.isMember() || n.config.Mode == ModePaper {
		return s.isMember() // one in paper mode fetches nothing
	}
	seat, seated := s.roster.Seat(string(id))
	latest := n.news.Load()
	return seated && latest.Voting && !latest.Awaits(string(id)) && s.follower != nil && s.follower.CaughtUp(s.peers.Handle(seat), leftAt)
}

func (n *Node) startRosters() (err error) {
	n.rosters, err = rosters.Start(rosters.Config{
		Host: n.host, Standing: &n.standing, MembersOnly: n.config.MembersOnly, Store: n.store,
		View: func() (*succession.View, wait.Signal) {
			latest := n.news.Load()
			return latest.View, latest.outdated
		},
		Call:   func(f func(*succession.Succession)) bool { return n.call(func() { f(n.succession) }) },
		Served: n.hasNoNeedOf, NoteServed: n.noteServed, Alter: n.hooks.Answer,
	})
	return err
}

// succeed follows each Flush of the machine, as package succession's comment says.
func (n *Node) succeed() error {
	if err := n.succession.Flush(); err != nil {
		return err
	}
	if r := n.succession.View().Roster; r != n.stint().roster {
		if err := n.enterRoster(r); err != nil {
			return err
		}
	}
	if n.showNews(n.stint()) {
		n.finder.Update()
		n.rosters.Update()
	}
	return nil
}

// showNews reports whether any peer's standing has changed.
func (n *Node) showNews(s *stint) bool {
	before, view := n.news.Load(), n.succession.View()
	needed := s.seat != mbrb.Observer && !s.isMember() && !n.served.quorum(s)
	if before != nil && before.View == view && before.needed == needed {
		return false
	}
	latest := &news{view, s.swarm, needed, map[roster.ID]bool{}, make(wait.Signal)}
	for _, p := range view.Proposals {
		approvers := view.Approvers(p.ID)
		latest.backed[p.ID] = before != nil && before.backed[p.ID] || len(approvers) > s.roster.Params.T || slices.Contains(approvers, s.roster.Place(s.seat))
	}
	table, old := n.standings(s, latest), n.standing.Load()
	changed := old == nil || old.Swarm != table.Swarm || !maps.Equal(old.Standings, table.Standings) || !maps.Equal(old.Mesh, table.Mesh)
	if changed {
		n.standing.Store(table)
	}
	if n.news.Store(latest); before != nil {
		close(before.outdated)
		n.logNews(before, latest)
	}
	return changed
}

// standings keeps a liar's proposal out of the mesh, since it takes a correct member's approval.
func (n *Node) standings(s *stint, latest *news) *standing.Table {
	table := standing.New(s.swarm, s.seated())
	for _, p := range latest.Proposals {
		for _, m := range p.Content.Members {
			id := peer.ID(m.ID)
			table.Standings[id] = max(table.Standings[id], standing.Proposed)
			if latest.backed[p.ID] {
				table.Mesh[id] = true
			}
		}
	}
	if s.isMember() && n.config.Mode == ModeFull {
		for _, sealer := range latest.Unsealed {
			table.Mesh[peer.ID(sealer.ID)] = true
		}
		// Those who decided this roster had imported, and may be the only ones left to pass earlier seals on.
		if before := s.roster.Previous; before != nil && !latest.Voting {
			for _, m := range before.Content.Members {
				table.Mesh[peer.ID(m.ID)] = true
			}
		}
	}
	if latest.needed {
		table.Mesh[n.id] = true
	}
	return table
}

// logNews tells of a proposal once a correct member has approved it, so that liars cannot fill the log.
func (n *Node) logNews(before, latest *news) {
	if before.needed && !latest.needed && !n.stint().isMember() {
		log.Info("the members have caught up with this node, which may now be stopped")
	}
	// A lone member's approval of another key is in a view before the change, since that key must first be ready.
	alone := func(r *roster.Roster) bool { return r.Params.N == 1 && r.PlaceOf(string(n.id)) == 0 }
	if was := before.Roster; alone(was) && !alone(latest.Roster) && len(before.Approvers(latest.Roster.At(was.Epoch+1).ID)) == 0 {
		log.Warn("this store is older than the swarm, and the node ran as its only member until now; " +
			"if it has broadcast meanwhile, its log differs from the others', so remove the store and join again")
	}
	for _, p := range latest.Proposals {
		if latest.backed[p.ID] && !before.backed[p.ID] {
			log.Infow("a change of members is under way; `mbrb members` shows it", "proposal", p.ID.String())
		}
	}
}
