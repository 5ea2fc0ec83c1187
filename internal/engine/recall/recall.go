// Package recall asks the other members, after every start, for the newest
// statement that this member signed. A store may be an old backup, or new beside
// an old key, and broadcasting from it would reuse seqs. An answer is an
// ordinary bundle, which raises the member's own top.
//
// Invariant: the time left to wait for answers only ever gets shorter. It runs only
// while a quorum is connected, since nothing could be delivered sooner anyway. It is
// bounded because the adversary may drop every answer.
package recall

import (
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/peers"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
)

const (
	// Broadcasts wait for waitForAny after the start, but no longer than
	// waitAfterFirst from the first answer, and waitAfterQuorum from a quorum's.
	waitForAny      = 10 * time.Second
	waitAfterFirst  = time.Second
	waitAfterQuorum = 100 * time.Millisecond

	// Whoever has not answered is asked again before the wait after a first
	// answer ends.
	askInterval = waitAfterFirst / 2
)

// Recall is the state of one start's question.
type Recall struct {
	round           *engine.Round
	peers           *peers.Table
	left            time.Duration
	tickedAt, askAt time.Time
	unanswered      []engine.Handle
}

// Start begins the wait.
func Start(round *engine.Round, peers *peers.Table) *Recall {
	return &Recall{round: round, peers: peers, left: waitForAny, tickedAt: round.Now, unanswered: slices.Clone(peers.Others())}
}

// Waiting reports whether broadcasts must still wait.
func (r *Recall) Waiting() bool { return len(r.unanswered) > 0 && r.left > 0 }

// Awaits reports whether the peer should be asked.
func (r *Recall) Awaits(h engine.Handle) bool { return r.Waiting() && slices.Contains(r.unanswered, h) }

// Tick counts down, and repeats the question to connected members that have not
// answered.
func (r *Recall) Tick() {
	if r.Waiting() && r.peers.QuorumConnected() {
		// A longer time since the last tick means that this node was frozen.
		r.left -= min(r.round.Since(r.tickedAt), askInterval)
	}
	r.tickedAt = r.round.Now
	if !r.Waiting() || r.round.Now.Before(r.askAt) {
		return
	}
	r.askAt = r.round.Now.Add(askInterval)
	for _, h := range r.unanswered {
		if r.peers.State(h).Up {
			r.round.Send(wire.Frame{Recall: true}, h)
		}
	}
}

// Answered counts an answer whose bundle Algorithm 1 has handled.
func (r *Recall) Answered(from engine.Handle) {
	if !r.Awaits(from) {
		return
	}
	r.unanswered = slices.DeleteFunc(r.unanswered, func(h engine.Handle) bool { return h == from })
	wait := waitAfterFirst
	if r.round.Params.N-len(r.unanswered) >= r.round.Params.Quorum() {
		wait = waitAfterQuorum
	}
	r.left = min(r.left, wait)
}
