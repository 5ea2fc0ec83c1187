package orderedlog

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const (
	// Retention adds slotOverhead to a value, and signatureOverhead to each
	// signature, for the keys and counters of their records.
	slotOverhead      = 160
	signatureOverhead = 2

	// prunesPerCall keeps a lowered limit from stalling the node.
	prunesPerCall = 256

	// checkAgeInterval spaces the reads that find out whether a slot is too old.
	checkAgeInterval = time.Second

	// A slot that has just been logged is spared for readFor to twice that, so that a
	// reader who follows the log sees it even under a small retention.
	readFor = time.Second / 2
)

// Retention bounds what is kept of each sender. Zero is no bound.
type Retention struct {
	Bytes uint64
	Age   time.Duration
}

// readTime knows which positions readers have had their time to see.
type readTime struct {
	upTo, next uint64
	nextAt     time.Time
}

func (r *readTime) age(round *engine.Round) {
	if round.Since(r.nextAt) >= readFor {
		r.upTo, r.next, r.nextAt = r.next, round.Store.Head().Pos, round.Now
	}
}

// prune keeps a sender within retention. It drops the oldest slots of the log
// first. Slots held back for order count too, or a sender could fill the disk by
// skipping a seq: once they alone are too many, the newest of them go. One slot
// always stays, since it proves to a sender that lost its store how far it had got.
func (l *Log) prune(s *sender) {
	limit := l.retention
	for range prunesPerCall {
		tooLarge := l.tooLarge(s)
		if s.Bytes == 0 || !tooLarge && (limit.Age == 0 || l.round.Now.Before(s.checkAgeAt)) {
			return
		}
		c, found := l.round.Store.NextCertificate(s.Sender, s.Pruned+1)
		lowest := c.Seq
		c = l.beforeLate(s, c)
		tooOld := limit.Age > 0 && c.Pos != 0 && l.round.Since(c.Time) > limit.Age
		switch {
		case !found || retainedBytes(c) >= s.Bytes || !tooLarge && !tooOld || c.Pos != 0 && l.spared(s, c):
			s.checkAgeAt = l.round.Now.Add(checkAgeInterval)
			return
		case c.Pos == 0 && !l.dropNewest(s), c.Pos != 0 && !l.dropOldest(s, c, c.Seq == lowest):
			return
		}
	}
}

// beforeLate returns the slot to prune in place of a sender's lowest, if that came
// late. It has a low seq and a high position, and readers need their time to see it.
func (l *Log) beforeLate(s *sender, lowest store.Certificate) store.Certificate {
	if lowest.Pos == 0 || s.Disorder == 0 {
		return lowest
	}
	if entry, _ := l.round.Store.NextEntry(lowest.Pos); !entry.Late {
		return lowest
	}
	first, _ := l.round.Store.NextArrival(s.Sender, s.oldestArrival)
	s.oldestArrival = first.Number
	if c, found := l.round.Store.Certificate(first.Slot); found && c.Pos != 0 && c.Pos < lowest.Pos && c.Seq <= min(s.Prefix, s.LastLogged-1) {
		return c
	}
	return lowest
}

func (l *Log) tooLarge(s *sender) bool { return l.retention.Bytes > 0 && s.Bytes > l.retention.Bytes }

// spared reports whether a logged slot stays for now, though retention is past it.
func (l *Log) spared(s *sender, c store.Certificate) bool {
	own := s.Sender == l.round.Self && l.Wanted != nil
	switch {
	case c.Pos > l.round.Store.SyncedPos(), own && c.Seq > s.Prefix:
		return true
	case l.retention.Bytes > 0 && s.Bytes > l.retention.Bytes+l.round.Limits.SpareBytes:
		return false
	}
	return c.Pos > l.readTime.upTo || l.Wanted != nil && (own || c.Seq < s.FirstMissing()) && l.Wanted(c.Slot)
}

// dropOldest reports whether pruning may go on at once.
func (l *Log) dropOldest(s *sender, c store.Certificate, lowest bool) (more bool) {
	if c.Seq > s.Prefix+1 {
		l.passSilently(s, c.Seq)
	} else if c.Seq > s.Prefix {
		l.advance(s, c.Seq)
	}
	pause := l.BeforePrune != nil && l.BeforePrune(c)
	l.round.Store.DeleteCertificate(c)
	l.keepRemnant(s, c)
	l.round.Output.Pruned = append(l.round.Output.Pruned, c.Slot)
	if s.Bytes, s.Floor = s.Bytes-retainedBytes(c), max(s.Floor, c.Seq); lowest {
		// The gap just before c is pruned only with the next slot, so that readers
		// get to see it.
		l.round.Store.DeleteGaps(s.Sender, wire.Range{First: s.GapsPruned + 1, Last: s.Pruned})
		s.GapsPruned, s.Pruned = s.Pruned, c.Seq
	}
	l.markChanged(s)
	return !pause
}

// dropNewest takes back the delivery of a slot that is held back, to be fetched
// again in its turn. It keeps this member's own, which may be the only copies.
func (l *Log) dropNewest(s *sender) bool {
	if s.Sender == l.round.Seat || l.Settled(s.slot(s.Prefix+1)) {
		return false
	}
	c, found := l.round.Store.LastCertificate(s.Sender, wire.Range{First: s.Prefix + 1, Last: max(s.Highest(), s.Forgotten)})
	if !found || c.Pos != 0 {
		return false
	}
	l.round.Store.DeleteCertificate(c)
	s.Bytes -= retainedBytes(c)
	s.uncoverFrom(c.Seq)
	s.droppedFrom = c.Seq
	l.reopen(s, c)
	l.markChanged(s)
	return true
}

// Room returns the last seq of a sender that is worth fetching: a later one would
// be dropped again.
func (l *Log) Room(id mbrb.Member) uint64 {
	if s := &l.senders[id]; s.droppedFrom != 0 {
		return s.droppedFrom - 1
	}
	return mbrb.MaxSeq
}

// Full reports whether a sender's slots exceed retention behind a missing one.
func (l *Log) Full(id mbrb.Member) bool {
	s := &l.senders[id]
	return l.tooLarge(s) && s.Highest() > s.Prefix
}

func retainedBytes(c store.Certificate) uint64 {
	size := c.Size + slotOverhead
	for _, sig := range c.Signatures {
		size += uint64(len(sig.Bytes)) + signatureOverhead
	}
	return size
}
