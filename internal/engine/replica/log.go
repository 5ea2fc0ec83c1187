package replica

import (
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const (
	// slotOverhead and signatureOverhead are what retention adds to a value
	// for its records.
	slotOverhead      = 160
	signatureOverhead = 2

	// prunesPerCall keeps a lowered limit from stalling the node.
	prunesPerCall = 256
)

// deliver stores a certificate, and logs whatever that puts in order.
func (r *Replica) deliver(s *sender, b mbrb.Bundle, repaired bool) {
	c := store.Certificate{Bundle: b, Time: r.now}
	v := s.vote(b.Seq)
	if held := v != nil && v.Digest == b.Digest; held {
		c.Value, c.Size, c.Count = nil, uint64(v.size), uint64(v.count)
		r.dropVote(s, v, false)
	} else {
		count, _ := wire.Count(b.Value)
		c.Size, c.Count = uint64(len(b.Value)), uint64(count)
		if v != nil {
			r.dropVote(s, v, true)
		}
	}

	next := b.Seq == s.Prefix+1
	r.store.Deliver(&c, next || r.config.Order == modes.ByArrival)
	if c.Pos != 0 {
		r.out.Logged = append(r.out.Logged, c.Entry(r.now))
	} else {
		s.Holding = true
	}
	r.out.Deliveries = append(r.out.Deliveries, Delivery{c, repaired})
	r.noteArrival(s, c)
	r.counters.Slots++
	if repaired {
		r.counters.Repaired++
	}
	if s.Sender == r.config.Self {
		r.outbox.movedAt = r.now
	}

	s.Bytes += retained(c)
	s.movedAt = r.now
	if next {
		r.advance(s, b.Seq)
	} else {
		s.cover(b.Seq)
	}
	r.announce(s)
}

// advance moves the prefix to seq, and on through the slots that waited for it.
func (r *Replica) advance(s *sender, seq uint64) {
	for r.senders.Settled(s.slot(seq + 1)) {
		seq++
		if c, found := r.store.Certificate(s.slot(seq)); found {
			r.release(&c)
		}
	}
	s.setPrefix(seq)
	s.prefixAt = r.now
}

func (r *Replica) release(c *store.Certificate) {
	if c.Pos == 0 {
		r.store.Log(c, r.now)
		r.out.Logged = append(r.out.Logged, c.Entry(r.now))
	}
}

// releaseAll logs what a run in sender order left held back.
func (r *Replica) releaseAll(s *sender) {
	if !s.Holding {
		return
	}
	for c, found := r.store.NextCertificate(s.Sender, s.Prefix+1); found; c, found = r.store.NextCertificate(s.Sender, c.Seq+1) {
		r.release(&c)
	}
	s.Holding = false
	r.touch(s)
}

// skip gives up for good every slot up to last that is still missing. Each run
// of them becomes a gap in the log.
func (r *Replica) skip(s *sender, last uint64) {
	for s.Prefix < last {
		gap := wire.Range{First: s.Prefix + 1, Last: last}
		if c, found := r.store.NextCertificate(s.Sender, gap.First); found {
			gap.Last = min(last, c.Seq-1)
		}
		r.out.Logged = append(r.out.Logged, r.store.LogGap(s.Sender, gap, r.now))
		r.counters.Gaps++
		if s.Floor+1 == gap.First { // or else the floor would hide what is kept below
			s.Floor = gap.Last
		}
		r.advance(s, gap.Last)
	}
	for _, v := range slices.Clone(s.votes) {
		if v.Seq <= s.Prefix {
			r.dropVote(s, v, true)
		}
	}
	r.announce(s)
}

// prune drops a sender's oldest slots while retention is exceeded. Slots held
// back for order count, or a sender could fill the disk by skipping a seq. The
// last slot stays: it proves to a sender that lost its store how far it got.
func (r *Replica) prune(s *sender) {
	limit := r.config.Retention
	for range prunesPerCall {
		tooLarge := limit.Bytes > 0 && s.Bytes > limit.Bytes
		if s.Bytes == 0 || !tooLarge && (limit.Age == 0 || r.now.Before(s.ageAt)) {
			return
		}
		c, found := r.store.NextCertificate(s.Sender, s.Pruned+1)
		tooOld := limit.Age > 0 && c.Pos != 0 && r.now.Sub(c.Time) > limit.Age
		if !found || retained(c) >= s.Bytes || !tooLarge && !tooOld {
			s.ageAt = r.now.Add(time.Second)
			return
		}
		if c.Seq > s.Prefix {
			r.skip(s, c.Seq-1)
			continue
		}
		sent := r.sendBeforePruning(s, c)
		// The gap just before c outlives it by one slot, for readers to see.
		r.store.Prune(c, wire.Range{First: s.GapsPruned + 1, Last: s.Pruned})
		s.Bytes -= retained(c)
		s.GapsPruned, s.Pruned, s.Floor = s.Pruned, c.Seq, max(s.Floor, c.Seq)
		r.announce(s)
		if sent && c.Size > smallValue {
			return // one round holds few large values
		}
	}
}

func retained(c store.Certificate) uint64 {
	size := c.Size + slotOverhead
	for _, sig := range c.Signatures {
		size += uint64(len(sig.Bytes)) + signatureOverhead
	}
	return size
}
