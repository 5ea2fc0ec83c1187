package runner

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/sim"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// redialInterval is how often a real member dials one that it has lost.
const redialInterval = time.Second

// connections opens a simulation's closed links as real nodes do: each by itself, when the first
// of its ends dials again. A member that returns may thus vote before all its peers can hear it.
type connections struct {
	world   *sim.World
	random  *rand.Rand
	closed  map[pair]bool // and not yet due to open
	opening []redial      // in order of time
}

type pair struct{ low, high mbrb.Member }

type redial struct {
	pair
	at time.Duration
}

func newConnections(world *sim.World, seed uint64) *connections {
	return &connections{world: world, random: rand.New(rand.NewPCG(seed, 1)), closed: map[pair]bool{}}
}

func (c *connections) close(a, b mbrb.Member) {
	p := pair{min(a, b), max(a, b)}
	if !c.closed[p] {
		c.closed[p], c.opening = true, slices.DeleteFunc(c.opening, func(r redial) bool { return r.pair == p })
		c.world.SetLink(a, b, false)
	}
}

// allow lets the next dial between two members succeed.
func (c *connections) allow(a, b mbrb.Member) {
	p := pair{min(a, b), max(a, b)}
	if !c.closed[p] {
		return
	}
	delete(c.closed, p)
	wait := func() time.Duration { return time.Duration(c.random.Int64N(int64(redialInterval))) }
	at := c.world.Now() + min(wait(), wait())
	place, _ := slices.BinarySearchFunc(c.opening, at, func(r redial, at time.Duration) int { return cmp.Compare(r.at, at) })
	c.opening = slices.Insert(c.opening, place, redial{p, at})
}

// runUntil advances the world, and opens links as they fall due.
func (c *connections) runUntil(end time.Duration) {
	for ; len(c.opening) > 0 && c.opening[0].at <= end; c.opening = c.opening[1:] {
		c.world.RunUntil(c.opening[0].at)
		c.world.SetLink(c.opening[0].low, c.opening[0].high, true)
	}
	c.world.RunUntil(end)
}

// untilOpen returns how long it is until every allowed link is open.
func (c *connections) untilOpen() time.Duration {
	if len(c.opening) == 0 {
		return 0
	}
	return c.opening[len(c.opening)-1].at - c.world.Now()
}
