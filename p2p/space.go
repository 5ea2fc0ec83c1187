package p2p

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/succession"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/voting"
)

const (
	// prunedAfter is how long a replica may pause before it prunes more: it leaves readers
	// a second, and looks at ages once a second.
	prunedAfter = 2500 * time.Millisecond
	// pruneStage is the slots between two removals of tables. The records of their deletion
	// must fit in the reserve.
	pruneStage = 4096
	// What all senders may keep beyond retention is at most one part in spareShare of the volume.
	spareShare = 8
)

// openStore prunes a store that has no room to run in. The node is not connected meanwhile,
// or what it had missed would take the room first.
func (n *Node) openStore(ctx context.Context, dir string, given *roster.Roster) (*store.Store, error) {
	owner := n.id.String() + "@" + n.config.Swarm.ID().String()
	opened, err := store.Open(n.hooks.FS, dir, owner)
	if errors.Is(err, store.ErrFull) {
		log.Warn("the disk is full, so the node prunes to its retention before it connects")
		p := &pruner{node: n, given: given}
		if err = store.Shrink(n.hooks.FS, dir, owner, func(s *store.Store) (bool, error) { return p.prune(ctx, s) }); err == nil {
			opened, err = store.Open(n.hooks.FS, dir, owner)
		}
	}
	if errors.Is(err, store.ErrFull) {
		err = fmt.Errorf("%w: make room, or start with a lower retention (--retain-bytes)", err)
	}
	return opened, err
}

// pruner runs a replica in the roster that the store was left in. Its links are all down, and it
// signs and spares nothing.
type pruner struct {
	node    *Node
	given   *roster.Roster
	replica *replica.Replica
}

func (*pruner) State(engine.Handle) engine.LinkState { return engine.LinkState{} }

func (p *pruner) prune(ctx context.Context, s *store.Store) (more bool, err error) {
	if p.replica == nil {
		newest, err := succession.StoredChain(&s.Reader, p.given)
		if err != nil {
			return false, err
		}
		c := p.node.replicaConfig(p.node.newStint(nil, cmp.Or(newest.At(s.Head().Epoch), newest)), s, p)
		c.Limits.SpareBytes, c.Mandate = 0, &voting.Mandate{Epoch: math.MaxUint64}
		if p.replica, err = replica.New(c); err != nil {
			return false, err
		}
	}
	pruned := 0
	for prunedAt := time.Now(); pruned < pruneStage && time.Since(prunedAt) < prunedAfter; {
		p.replica.Tick(time.Now())
		out, err := p.replica.Flush()
		if err != nil {
			return false, err
		}
		if pruned += len(out.Pruned); len(out.Pruned) > 0 {
			prunedAt = time.Now()
		}
		if !wait.Sleep(ctx, engine.TickInterval) {
			return false, ctx.Err()
		}
	}
	return pruned >= pruneStage, nil
}

// limitsFor fits the engine's limits to a small volume.
func limitsFor(space store.Space, members int) engine.Limits {
	limits := engine.DefaultLimits()
	if space.Total > 0 {
		limits.SpareBytes = min(limits.SpareBytes, space.Total/spareShare/uint64(members))
	}
	return limits
}
