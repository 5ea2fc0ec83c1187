// Package assembly joins pieces and shards into values, and hands each finished bundle to
// the verification queue as if it had come whole. It also tells the other members how far
// its transfers are, so that they send no second copy.
//
// Invariant: nothing here is trusted or stored, since a value counts only once it matches
// its signed digest. All of it is bounded: each peer's unfinished values by Limits.PartialBytes,
// each relay's shards that are ahead of their hashes by Limits.EarlyBytes, and what is
// being fetched by one value of each sender.
package assembly

import (
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/orderedlog"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/peers"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/shards"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/verifyqueue"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/votes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/voting"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Set is all the values that are coming in.
type Set struct {
	round   *engine.Round
	peers   *peers.Table
	votes   *votes.Set
	log     *orderedlog.Log
	process *voting.Process
	queue   *verifyqueue.Queue
	coder   shards.Coder

	byPeer   []fromPeer // by handle
	bySender []ofSender

	reportedAt, ageAt time.Time
}

// fromPeer is what one peer has sent unasked: its own values on the fast path, anyone's
// from its backstop, and shards as a relay. Its unfinished answers are set aside here too.
type fromPeer struct {
	partials   []*partial // oldest first
	early      []earlyShard
	earlyBytes int
}

type ofSender struct {
	fetching
	lastPush push
}

// push is a sender's piece on the fast path.
type push struct {
	at         time.Time
	size       int
	unfinished bool
}

// New returns an empty set.
func New(round *engine.Round, peers *peers.Table, votes *votes.Set, log *orderedlog.Log, process *voting.Process, queue *verifyqueue.Queue) *Set {
	return &Set{
		round: round, peers: peers, votes: votes, log: log, process: process, queue: queue,
		byPeer: make([]fromPeer, peers.Count()), bySender: make([]ofSender, round.Senders()), reportedAt: round.Now,
	}
}

// Receive takes a frame's piece, if it has one.
func (s *Set) Receive(from engine.Handle, f wire.Frame) {
	switch piece := f.Piece; {
	case piece == nil || !s.round.IsSender(f.Bundle.Sender):
	case s.has(f.Bundle.Statement):
		if piece.Last() {
			s.queue.PushJoined(from, wire.Frame{Line: f.Line, Repair: f.Repair, Epoch: f.Epoch, Bundle: f.Bundle})
		}
	case f.Repair:
		s.receiveFetched(from, f)
	case s.round.Self == mbrb.Observer:
	// Decoding is dear for many shards, so a sender alone must not be able to supply them.
	case piece.Stripe != nil && piece.Stripe.Shards() >= s.round.Params.N, piece.Relayed() && s.peers.Seat(from) == f.Bundle.Sender:
	case piece.Relayed():
		s.receiveShard(from, f.Bundle.Statement, piece)
	case f.OnFastPath() && s.peers.Seat(from) == f.Bundle.Sender, !f.OnFastPath() && piece.Stripe == nil:
		s.receivePushed(from, f)
	}
}

// has reports whether a value is here, or is no longer wanted. An equivocator's is wanted
// until it is certified, since repair does not ask for its signatures alone.
func (s *Set) has(statement mbrb.Statement) bool {
	v := s.votes.Find(statement.Slot)
	return v.HasValue() && v.Digest == statement.Digest && !s.votes.Accused(statement.Sender) || s.log.Settled(statement.Slot)
}

func (s *Set) receivePushed(from engine.Handle, f wire.Frame) {
	peer := &s.byPeer[from]
	if f.OnFastPath() {
		s.bySender[f.Bundle.Sender].lastPush = push{s.round.Now, f.Piece.Size, !f.Piece.Last()}
	}
	p := peer.find(f.Bundle.Slot, f.OnFastPath())
	if f.Piece.Offset == 0 {
		old := p
		p = newPartial(from, f)
		peer.partials = append(slices.DeleteFunc(peer.partials, func(other *partial) bool { return other == old }), p)
	}
	if p == nil || !p.continues(f) || f.Piece.Offset != p.announced {
		return
	}
	p.heardAt, p.advancedAt = s.round.Now, s.round.Now
	if span := p.add(f); span.stripe != nil {
		s.addShard(p, span, f.Piece.Shard, f.Piece.Data)
		s.addEarlyShards(p, span)
	}
	s.advance(p)
}

func (peer *fromPeer) find(at mbrb.Slot, onFastPath bool) *partial {
	for _, p := range slices.Backward(peer.partials) {
		if p.Slot == at && !p.head.Repair && p.head.OnFastPath() == onFastPath {
			return p
		}
	}
	return nil
}

func (peer *fromPeer) limit(bytes int) {
	keep := 0
	for _, p := range slices.Backward(peer.partials) {
		if bytes -= p.weight(); bytes < 0 || keep == mbrb.Window {
			break
		}
		keep++
	}
	peer.partials = slices.Delete(peer.partials, 0, len(peer.partials)-keep)
}

// advance joins what it can of a pushed value, and hands it on if it is complete. It all came
// on one peer's word, so the queue takes a wrong one for that peer's forgery.
func (s *Set) advance(p *partial) {
	if f, complete := p.join(); complete {
		s.queue.PushJoined(p.from, f)
	}
	s.byPeer[p.from].limit(s.round.Limits.PartialBytes)
}
