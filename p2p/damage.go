package p2p

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/observers"
)

const (
	// The pause between two tries to fetch the damaged values doubles from firstRefetch to
	// lastRefetch.
	firstRefetch = 250 * time.Millisecond
	lastRefetch  = time.Minute
	// A reader waits for refetchPatience, which lets it pass a few silent peers.
	refetchPatience = 30 * time.Second
)

// refetcher replaces values that the store has found damaged with peers' copies.
type refetcher struct {
	node     *Node
	awaited  wait.Signal // by a reader, which cuts a pause short
	replaced atomic.Uint64
}

func (n *Node) startRefetcher() {
	n.refetcher = &refetcher{node: n, awaited: wait.NewSignal()}
	var worker sync.WaitGroup
	worker.Go(func() { n.refetcher.run(n.running) })
	n.closers = append(n.closers, func() error {
		worker.Wait()
		return nil
	})
}

func (r *refetcher) run(ctx context.Context) {
	for pause := firstRefetch; ctx.Err() == nil; pause = min(2*pause, lastRefetch) {
		var again <-chan time.Time
		for _, d := range r.node.store.Damage() {
			r.refetch(ctx, d.Slot)
			again = time.After(pause)
		}
		select {
		case <-r.node.store.DamageFound():
			pause = firstRefetch
		case <-r.awaited:
		case <-again:
		case <-ctx.Done():
		}
	}
}

// refetch asks each connected peer once. A slot that has no certificate yet must wait for one.
func (r *refetcher) refetch(ctx context.Context, at mbrb.Slot) {
	n := r.node
	n.store.Recheck(at)
	view := n.store.View()
	c, delivered := view.Certificate(at)
	d, damaged := view.Damaged(at)
	if !delivered || !damaged || ctx.Err() != nil {
		return
	}
	value := observers.FetchValue(ctx, n.finder.Host(), n.stint().swarm, c)
	if value != nil && n.call(func() { n.store.ReplaceValue(at, value); r.replaced.Add(1) }) {
		log.Warnw("a stored value was damaged, and was fetched again; check the disk", "sender", n.name(at.Sender), "seq", at.Seq, "file", d.File)
	}
}

// value returns a delivered slot's value, or nil if it has just been pruned. It waits for one
// that is damaged to be fetched again.
func (n *Node) value(ctx context.Context, view *store.Reader, at mbrb.Slot) ([]byte, error) {
	for since := time.Now(); ; wait.Sleep(ctx, firstRefetch) {
		if value := view.Value(at); value != nil {
			return value, nil
		}
		d, damaged := view.Damaged(at)
		switch {
		case !damaged:
			return view.Value(at), n.viewErr(view) // it may have been replaced just now
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case time.Since(since) > refetchPatience:
			return nil, fmt.Errorf("%w: %s; all else is sound, so bring back a peer that keeps it, or put back that file from a backup", ErrDamaged, n.describe(d))
		}
		n.refetcher.awaited.Raise()
	}
}

func (n *Node) describe(d store.Damage) string {
	return fmt.Sprintf("no peer has yet supplied %s's seq %d, whose file values/%d is damaged", n.name(d.Sender), d.Seq, d.File)
}

func (r *refetcher) warnings() (all []string) {
	switch damage := r.node.store.Damage(); {
	case len(damage) == 1:
		all = append(all, r.node.describe(damage[0]))
	case len(damage) > 1:
		all = append(all, fmt.Sprintf("%s, nor %d more", r.node.describe(damage[0]), len(damage)-1))
	}
	if count := r.replaced.Load(); count > 0 {
		all = append(all, fmt.Sprintf("stored values were damaged and fetched again, %d since the start: check the disk", count))
	}
	return all
}
