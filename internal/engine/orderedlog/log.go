// Package orderedlog stores delivered slots, puts them in the order that readers
// see, and drops the oldest to keep within retention. It alone writes a
// sender's store.SenderState.
//
// Invariant, for each sender: Pruned ≤ Floor ≤ Prefix, and the last two never go
// down. A slot enters the log at most once, and so does a gap that covers it. Every
// seq up to Prefix has entered as one of the two, or is in a hole. A slot that was
// logged stays settled across pruning and restarts, and one that was certified is
// never signed afterwards.
package orderedlog

import (
	"crypto/sha256"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/votes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/voting"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Log is the delivery log, and the summary of it that peers are told.
type Log struct {
	// BeforePrune, if set, sees each certificate while its value is still stored.
	// If it returns true, that sender's pruning pauses after this slot.
	BeforePrune func(store.Certificate) (pause bool)

	// Wanted is set by a member that sees slots through. Retention then spares those that
	// it names, and never goes past an own one that is unfinished.
	Wanted func(mbrb.Slot) bool

	round     *engine.Round
	votes     *votes.Set
	process   *voting.Process
	order     modes.Order
	retention Retention
	senders   []sender
	unsaved   []*sender
	version   uint64 // counts changes to the summary
	released  int    // in this round
	readTime  readTime
}

// Load reads each sender's state. Attach must follow.
func Load(round *engine.Round, votes *votes.Set, order modes.Order, retention Retention) *Log {
	l := &Log{round: round, votes: votes, order: order, retention: retention, senders: make([]sender, round.Senders()), version: 1}
	for id := range round.Senders() {
		s := &l.senders[id]
		if s.SenderState = round.Store.Sender(id); s.Top > 0 || s.Prefix > 0 {
			s.version = l.version
		}
	}
	return l
}

// Attach takes the process whose history the log is, and tells it of the slots
// that were certified and not kept.
func (l *Log) Attach(process *voting.Process) {
	l.process = process
	for id := range l.round.Senders() {
		for _, remnant := range l.round.Store.Remnants(id) {
			// A later roster may have had this member vote there again.
			if !l.Settled(remnant.Slot) && l.votes.Find(remnant.Slot) == nil {
				process.Reopen(remnant.Epoch, remnant.Bundle)
			}
		}
	}
}

// Sender returns a sender's state, which changes with the log and must not be modified.
func (l *Log) Sender(id mbrb.Member) *store.SenderState { return &l.senders[id].SenderState }

// Settled reports whether a slot was delivered or given up. It makes a Log the
// mbrb.History of Algorithm 1.
func (l *Log) Settled(at mbrb.Slot) bool {
	s := &l.senders[at.Sender]
	if s.Covers(at.Seq) {
		return true
	}
	if at.Seq > s.Forgotten {
		return false
	}
	_, found := l.round.Store.Certificate(at)
	return found
}

// SetTop records the top of Algorithm 1's window for a sender.
func (l *Log) SetTop(id mbrb.Member, top uint64) {
	if s := &l.senders[id]; s.Top != top {
		s.Top = top
		l.markUnsaved(s)
	}
}

// Deliver stores a certificate in place of the slot's vote, and logs whatever that
// puts in order. The bundle is whole, or else for the value voted for. If that
// value was not kept, the unchecked one that came with the last signature may do.
// Otherwise Deliver returns false, and the slot waits for its value.
func (l *Log) Deliver(epoch uint64, b mbrb.Bundle, unchecked []byte) (store.Certificate, bool) {
	s, c := &l.senders[b.Sender], store.Certificate{Bundle: b, Epoch: epoch, Time: l.round.Now}
	if v := l.votes.Settle(b.Statement); v != nil {
		c.Value, c.Size, c.Count = nil, uint64(v.Size), uint64(v.Count)
	} else {
		if !b.Whole() && sha256.Sum256(unchecked) == b.Digest {
			c.Value = unchecked
		}
		if !c.Whole() {
			l.reopen(s, c)
			return c, false
		}
		count, _ := wire.Count(c.Value)
		c.Size, c.Count = uint64(len(c.Value)), uint64(count)
	}
	l.round.Store.Arrive(&c)
	s.Arrived, s.Bytes = c.Arrival, s.Bytes+retainedBytes(c)

	switch {
	case b.Seq <= s.Prefix:
		l.fillHole(s, &c)
	case b.Seq == s.Prefix+1:
		l.enter(s, &c, false)
		l.advance(s, b.Seq)
	case l.order == modes.ByArrival:
		l.enter(s, &c, false)
		s.cover(b.Seq)
	default:
		l.round.Store.HoldBack(&c)
		s.Holding = true
		s.cover(b.Seq)
	}
	l.markChanged(s)
	return c, true
}

// reopen keeps only the signatures of a certified slot, which stop this member
// from ever signing there.
func (l *Log) reopen(s *sender, certificate store.Certificate) {
	l.keepRemnant(s, certificate)
	l.process.Reopen(certificate.Epoch, certificate.Bundle)
}

func (l *Log) keepRemnant(s *sender, certificate store.Certificate) {
	if certificate.Seq >= s.WindowStart() {
		l.round.Store.SetRemnant(certificate)
	}
}

// enter appends a slot to the log.
func (l *Log) enter(s *sender, c *store.Certificate, late bool) {
	s.LastLogged = max(s.LastLogged, c.Seq)
	s.Disorder = max(s.Disorder, s.LastLogged-c.Seq)
	l.show(l.round.Store.Log(c, l.round.Now, late))
}

func (l *Log) show(e store.Entry) { l.round.Output.Logged = append(l.round.Output.Logged, e) }

// advance moves the prefix to seq, and on through the slots that waited for it.
// What this round has no time for is left to Tick.
func (l *Log) advance(s *sender, seq uint64) {
	for ; l.released < l.round.Limits.SlotsPerRound && l.Settled(s.slot(seq+1)); l.released++ {
		seq++
		if c, found := l.round.Store.Certificate(s.slot(seq)); found && c.Pos == 0 {
			l.enter(s, &c, false)
		}
	}
	if seq > s.Prefix {
		s.setPrefix(seq)
		s.prefixAt = l.round.Now
		l.markChanged(s)
	}
}

// releaseHeld logs, in arrival order, what an earlier run in sender order held back.
func (l *Log) releaseHeld(s *sender) {
	for ; s.Holding && l.released < l.round.Limits.SlotsPerRound; l.released++ {
		c, found := l.round.Store.NextCertificate(s.Sender, max(s.releasedTo, s.Prefix)+1)
		if s.releasedTo, s.Holding = c.Seq, found; found && c.Pos == 0 {
			l.enter(s, &c, false)
		}
		l.markUnsaved(s)
	}
}

// Tick goes on with a sender's slots that are due to be logged or pruned.
func (l *Log) Tick(id mbrb.Member) {
	s := &l.senders[id]
	if l.advance(s, s.Prefix); l.order == modes.ByArrival {
		l.releaseHeld(s)
	}
	l.prune(s)
}

// Save prunes the senders that changed in this round, and writes their states.
func (l *Log) Save() {
	for _, s := range l.unsaved {
		l.prune(s)
		l.round.Store.SetSender(s.SenderState)
		s.unsaved = false
	}
	l.unsaved, l.released = l.unsaved[:0], 0
	l.readTime.age(l.round)
}

func (l *Log) markUnsaved(s *sender) {
	if !s.unsaved {
		s.unsaved, l.unsaved = true, append(l.unsaved, s)
	}
}

// markChanged is markUnsaved for a change that peers should hear of.
func (l *Log) markChanged(s *sender) {
	l.version++
	s.version = l.version
	l.markUnsaved(s)
}
