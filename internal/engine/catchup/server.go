package catchup

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/orderedlog"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/peers"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/voting"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const (
	// A member is served memberRate bytes a second, and a frame counts as at least
	// memberFrameCost. So one that keeps asking gets a small share of the node.
	memberRate      = 256 << 20
	memberFrameCost = 8 << 10

	// The answer to a recall costs as much as the longest answer of small slots.
	recallCost = AnswerSlots * memberFrameCost

	// For busyFor after a delivery, answers cost busyFactor times as much, so that
	// live slots go first.
	busyFor    = time.Second
	busyFactor = 4
)

// Server answers the fetches and recalls of members.
type Server struct {
	round       *engine.Round
	peers       *peers.Table
	log         *orderedlog.Log
	process     *voting.Process
	askers      []asker // by handle
	deliveredAt time.Time
}

// asker has at most one fetch and one recall waiting. A newer fetch replaces an
// older one.
type asker struct {
	fetch  *wire.Fetch
	recall bool
	budget timing.Budget
}

// NewServer returns a server that nobody has asked.
func NewServer(round *engine.Round, peers *peers.Table, log *orderedlog.Log, process *voting.Process) *Server {
	return &Server{round: round, peers: peers, log: log, process: process, askers: make([]asker, peers.Count())}
}

// Observe notes when live slots are being delivered.
func (s *Server) Observe(step engine.Step) {
	if step.Delivery != nil {
		s.deliveredAt = s.round.Now
	}
}

// Receive takes the requests in a frame, and serves them if it may.
func (s *Server) Receive(from engine.Handle, f wire.Frame) {
	a := &s.askers[from]
	if f.Fetch != nil && s.round.IsSender(f.Fetch.Sender) {
		a.fetch = f.Fetch
	}
	a.recall = a.recall || f.Recall
	s.Serve(from)
}

// Serve answers what a peer has asked, once its last answer is paid for. A fetch
// also waits until the link has nearly sent the last one.
func (s *Server) Serve(h engine.Handle) {
	a, bytes := &s.askers[h], 0
	if a.fetch == nil && !a.recall || !a.budget.Paid(s.round.Now) {
		return
	}
	if a.recall {
		answer := s.newestSigned(s.peers.Seat(h))
		answer.Recalled = true
		s.round.Send(answer, h)
		a.recall, bytes = false, recallCost
	}
	if a.fetch != nil && s.peers.State(h).BulkBacklog < AnswerBytes {
		// In paper mode, this is the only summary that the asker gets.
		end := wire.Frame{Fetched: a.fetch, Haves: []wire.Have{s.log.Summary(a.fetch.Sender)}}
		bytes += Cost(answer(&s.round.Outgoing, h, end, s.process.Top(a.fetch.Sender), s.round.Limits.PieceBytes, s.signatures), memberFrameCost)
		a.fetch = nil
	}
	if s.round.Since(s.deliveredAt) < busyFor {
		bytes *= busyFactor
	}
	a.budget.Spend(s.round.Now, timing.Cost(bytes, memberRate))
}

// signatures returns a slot's vote or certificate, bare. A remnant lets an asker
// that has the value finish a slot which this member has pruned.
func (s *Server) signatures(at mbrb.Slot) (store.Certificate, bool) {
	if !s.log.Settled(at) {
		vote, found := s.process.Pending(at)
		return store.Certificate{Bundle: vote.Bundle, Epoch: s.round.Roster.Epoch}, found && vote.Signed
	}
	if c, found := s.round.Store.Certificate(at); found {
		return c, true
	}
	return s.round.Store.Remnant(at)
}

// newestSigned returns a frame with a sender's highest slot, bare, if any is known.
// It raises the seq of a sender that has lost its store, and repair then brings
// that sender the values.
func (s *Server) newestSigned(sender mbrb.Member) wire.Frame {
	state := s.log.Sender(sender)
	for seq := state.Top; seq >= state.WindowStart() && seq > state.Highest(); seq-- {
		if pending, found := s.process.Pending(mbrb.Slot{Sender: sender, Seq: seq}); found {
			return s.round.Frame(&pending.Bundle)
		}
	}
	if c, found := s.round.Store.LastCertificate(sender, wire.Range{First: state.Pruned + 1, Last: mbrb.MaxSeq}); found {
		return wire.Frame{Bundle: &c.Bundle, Epoch: c.Epoch}
	}
	return wire.Frame{}
}
