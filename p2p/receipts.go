package p2p

import (
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// receipts matches the replica's output with the receipts that wait for it.
// Messages are stored and placed in the order of their numbers.
type receipts struct {
	unstored, unplaced []*Receipt
	bySeq              map[uint64][]share
}

// share is how many of a receipt's messages one slot holds.
type share struct {
	receipt *Receipt
	count   int
}

func (rs *receipts) add(r *Receipt) {
	rs.unstored, rs.unplaced = append(rs.unstored, r), append(rs.unplaced, r)
}

func (rs *receipts) settle(self mbrb.Member, out engine.Output) {
	for _, p := range out.Placed {
		if p.First != 0 {
			rs.place(p)
		}
	}
	for len(rs.unstored) > 0 && rs.unstored[0].last() <= out.Stored {
		close(rs.unstored[0].stored)
		rs.unstored = rs.unstored[1:]
	}
	for _, seq := range out.Lost {
		rs.finish(seq, ErrLost)
	}
	for _, entry := range out.Logged {
		if entry.Sender == self && !entry.Gap() {
			rs.finish(entry.First, nil)
		}
	}
}

func (rs *receipts) place(p engine.Placement) {
	if rs.bySeq == nil {
		rs.bySeq = map[uint64][]share{}
	}
	last := p.First + engine.MessageNumber(p.Count) - 1
	for len(rs.unplaced) > 0 && rs.unplaced[0].first <= last {
		r := rs.unplaced[0]
		from, to := max(r.first, p.First), min(r.last(), last)
		if from <= to {
			r.mu.Lock()
			r.places = append(r.places, place{offset: int(from - r.first), end: int(to-r.first) + 1, index: int(from - p.First), seq: p.Seq})
			r.mu.Unlock()
			rs.bySeq[p.Seq] = append(rs.bySeq[p.Seq], share{r, int(to-from) + 1})
		}
		if r.last() > last {
			return
		}
		rs.unplaced = rs.unplaced[1:]
	}
}

func (rs *receipts) finish(seq uint64, err error) {
	for _, s := range rs.bySeq[seq] {
		if err != nil {
			s.receipt.err = err
		}
		if s.receipt.undelivered -= s.count; s.receipt.undelivered == 0 {
			close(s.receipt.delivered)
		}
	}
	delete(rs.bySeq, seq)
}

func (r *Receipt) last() engine.MessageNumber { return r.first + engine.MessageNumber(r.count) - 1 }
