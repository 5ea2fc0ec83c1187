package orderedlog

import (
	"time"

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
)

// Retention bounds what is kept of each sender. Zero is no bound.
type Retention struct {
	Bytes uint64
	Age   time.Duration
}

// Prune drops a sender's oldest slots while retention is exceeded.
//
// Slots held back for order count too, or a sender could fill the disk by
// skipping a seq. When such a slot is the oldest, the seqs that it waits for
// become a gap. The newest slot always stays, since it proves to a sender that
// lost its store how far it had got.
func (l *Log) Prune(id mbrb.Member) {
	s, limit := &l.senders[id], l.retention
	for range prunesPerCall {
		tooLarge := limit.Bytes > 0 && s.Bytes > limit.Bytes
		if s.Bytes == 0 || !tooLarge && (limit.Age == 0 || l.round.Now.Before(s.checkAgeAt)) {
			return
		}
		c, found := l.round.Store.NextCertificate(id, s.Pruned+1)
		tooOld := limit.Age > 0 && c.Pos != 0 && l.round.Since(c.Time) > limit.Age
		if !found || retainedBytes(c) >= s.Bytes || !tooLarge && !tooOld {
			s.checkAgeAt = l.round.Now.Add(checkAgeInterval)
			return
		}
		if c.Seq > s.Prefix {
			l.Skip(id, c.Seq-1)
			continue
		}
		pause := l.BeforePrune != nil && l.BeforePrune(c)
		// The gap just before c is pruned only with the next slot, so that readers
		// get to see it.
		l.round.Store.Prune(c, wire.Range{First: s.GapsPruned + 1, Last: s.Pruned})
		s.Bytes -= retainedBytes(c)
		s.GapsPruned, s.Pruned, s.Floor = s.Pruned, c.Seq, max(s.Floor, c.Seq)
		l.markChanged(s)
		if pause {
			return
		}
	}
}

func retainedBytes(c store.Certificate) uint64 {
	size := c.Size + slotOverhead
	for _, sig := range c.Signatures {
		size += uint64(len(sig.Bytes)) + signatureOverhead
	}
	return size
}
