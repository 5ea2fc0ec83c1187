// Package orderedlog stores delivered slots, puts them in the order that readers
// see, and drops the oldest to keep within retention. It alone writes a
// sender's store.SenderState.
//
// Invariant, for each sender: Pruned ≤ Floor ≤ Prefix, and none of them ever
// goes down. Every seq up to Prefix has entered the log exactly once, as a slot
// or within a gap. A slot that is settled stays so across pruning and restarts,
// which is what keeps it from being signed or delivered again.
package orderedlog

import (
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/votes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Log is the delivery log, and the summary of it that peers are told.
type Log struct {
	// BeforePrune, if set, sees each certificate while its value is still stored.
	// If it returns true, that sender's pruning pauses after this slot.
	BeforePrune func(store.Certificate) (pause bool)

	round     *engine.Round
	votes     *votes.Set
	order     modes.Order
	retention Retention
	senders   []sender
	unsaved   []*sender
	version   uint64 // counts changes to the summary
}

// Load reads each sender's state. In arrival order it also logs what an earlier
// run in sender order left held back.
func Load(round *engine.Round, votes *votes.Set, order modes.Order, retention Retention) *Log {
	l := &Log{round: round, votes: votes, order: order, retention: retention, senders: make([]sender, round.Params.N), version: 1}
	for id := range mbrb.Member(round.Params.N) {
		s := &l.senders[id]
		if s.SenderState = round.Store.Sender(id); s.Top > 0 || s.Prefix > 0 {
			s.version = l.version
		}
		if s.Holding && order == modes.ByArrival {
			l.releaseAll(s)
		}
	}
	return l
}

// Sender returns a copy of a sender's state. Its Ranges must not be modified.
func (l *Log) Sender(id mbrb.Member) store.SenderState { return l.senders[id].SenderState }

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

// Deliver stores a certificate in place of the slot's vote, and logs whatever
// that puts in order. The bundle is whole, or else for the value voted for.
func (l *Log) Deliver(b mbrb.Bundle) store.Certificate {
	s, c := &l.senders[b.Sender], store.Certificate{Bundle: b, Time: l.round.Now}
	if v := l.votes.Settle(b.Statement); v != nil {
		c.Value, c.Size, c.Count = nil, uint64(v.Size), uint64(v.Count)
	} else {
		count, _ := wire.Count(b.Value)
		c.Size, c.Count = uint64(len(b.Value)), uint64(count)
	}

	next := b.Seq == s.Prefix+1
	l.round.Store.Deliver(&c, next || l.order == modes.ByArrival)
	if c.Pos != 0 {
		l.show(c.Entry(c.Time))
	} else {
		s.Holding = true
	}
	s.Arrived, s.Bytes = c.Arrival, s.Bytes+retainedBytes(c)
	if next {
		l.advance(s, b.Seq)
	} else {
		s.cover(b.Seq)
	}
	l.markChanged(s)
	return c
}

// Skip gives up for good every slot of a sender up to last that is still
// missing. Each run of them becomes a gap in the log.
func (l *Log) Skip(id mbrb.Member, last uint64) {
	s := &l.senders[id]
	for s.Prefix < last {
		gap := wire.Range{First: s.Prefix + 1, Last: last}
		if c, found := l.round.Store.NextCertificate(id, gap.First); found {
			gap.Last = min(last, c.Seq-1)
		}
		l.show(l.round.Store.LogGap(id, gap, l.round.Now))
		l.round.Counters.Gaps++
		// The floor moves only if nothing is kept below the gap, which it would hide.
		if s.Floor+1 == gap.First {
			s.Floor = gap.Last
		}
		l.advance(s, gap.Last)
	}
	for _, v := range slices.Clone(l.votes.Of(id)) {
		if v.Seq <= s.Prefix {
			l.votes.Discard(v.Slot)
		}
	}
	l.markChanged(s)
}

// advance moves the prefix to seq, and on through the slots that waited for it.
func (l *Log) advance(s *sender, seq uint64) {
	for l.Settled(s.slot(seq + 1)) {
		seq++
		if c, found := l.round.Store.Certificate(s.slot(seq)); found {
			l.release(c)
		}
	}
	s.setPrefix(seq)
	s.prefixAt = l.round.Now
}

// release logs a certificate if it was held back.
func (l *Log) release(c store.Certificate) {
	if c.Pos == 0 {
		l.round.Store.Log(&c, l.round.Now)
		l.show(c.Entry(l.round.Now))
	}
}

func (l *Log) releaseAll(s *sender) {
	stored := l.round.Store
	for c, found := stored.NextCertificate(s.Sender, s.Prefix+1); found; c, found = stored.NextCertificate(s.Sender, c.Seq+1) {
		l.release(c)
	}
	s.Holding = false
	l.markUnsaved(s)
}

func (l *Log) show(e store.Entry) { l.round.Output.Logged = append(l.round.Output.Logged, e) }

// Save prunes the senders that changed in this round, and writes their states.
func (l *Log) Save() {
	for _, s := range l.unsaved {
		l.Prune(s.Sender)
		l.round.Store.SetSender(s.SenderState)
		s.unsaved = false
	}
	l.unsaved = l.unsaved[:0]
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
