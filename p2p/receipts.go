package p2p

import (
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/outbox"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
)

// receipts matches the replica's output with the receipts that wait for it.
// Messages are stored in the order of their numbers. It keeps a receipt only until
// its messages are stored, so retries leave nothing behind.
type receipts struct {
	unstored []*Receipt
	byBatch  map[uint64]*outcome
	// known has the batches that this round's keys led to, as they were then, and
	// repeats the receipts that have no other. They hear of that only once the round
	// is synced.
	known   []store.Batch
	repeats []*Receipt
}

func (rs *receipts) add(r *Receipt, known []outbox.Part, first engine.MessageNumber) {
	for _, k := range known {
		r.attach(part{outcome: rs.outcomeOf(k.Batch.Number), offset: r.fresh, end: r.fresh + k.Count, index: k.Index, dropped: k.Batch.State == store.Withdrawn})
		r.fresh, rs.known = r.fresh+k.Count, append(rs.known, k.Batch)
	}
	if r.fresh == r.count {
		rs.repeats = append(rs.repeats, r)
	} else {
		r.first, rs.unstored = first, append(rs.unstored, r)
	}
}

func (rs *receipts) outcomeOf(batch uint64) *outcome {
	if rs.byBatch == nil {
		rs.byBatch = map[uint64]*outcome{}
	}
	o := rs.byBatch[batch]
	if o == nil {
		o = &outcome{over: make(chan struct{})}
		rs.byBatch[batch] = o
	}
	return o
}

func (r *Receipt) attach(p part) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.parts = append(r.parts, p)
}

func (rs *receipts) settle(out engine.Output) {
	waiting := rs.unstored
	for _, b := range out.Batches {
		if b.First != 0 {
			waiting = rs.share(b, waiting)
		}
	}
	for _, b := range rs.known {
		rs.update(b)
	}
	rs.known = rs.known[:0]
	for _, b := range out.Batches {
		rs.update(b.Batch)
	}
	for _, r := range rs.repeats {
		close(r.stored)
	}
	rs.repeats = nil
	for len(rs.unstored) > 0 && rs.unstored[0].end() <= out.Stored+1 {
		close(rs.unstored[0].stored)
		rs.unstored[0], rs.unstored = nil, rs.unstored[1:]
	}
}

// share gives a new batch's messages to their receipts, and returns those that have
// later messages.
func (rs *receipts) share(b engine.Batch, waiting []*Receipt) []*Receipt {
	end, o := b.First+engine.MessageNumber(b.Count), rs.outcomeOf(b.Number)
	for ; len(waiting) > 0; waiting = waiting[1:] {
		r := waiting[0]
		if from, to := max(r.first, b.First), min(r.end(), end); from < to {
			r.attach(part{outcome: o, offset: r.fresh + int(from-r.first), end: r.fresh + int(to-r.first), index: int(from - b.First)})
		}
		if r.end() > end {
			break
		}
	}
	return waiting
}

// update ends the wait for a batch that is finished, or that only its user can finish.
func (rs *receipts) update(b store.Batch) {
	o := rs.byBatch[b.Number]
	if o == nil {
		return
	}
	o.mu.Lock()
	o.state, o.seq = b.State, b.Seq
	o.mu.Unlock()
	if b.State != store.Queued && b.State != store.Pending {
		close(o.over)
		delete(rs.byBatch, b.Number)
	}
}

// end returns the number after the receipt's last message.
func (r *Receipt) end() engine.MessageNumber { return r.first + engine.MessageNumber(r.count-r.fresh) }
