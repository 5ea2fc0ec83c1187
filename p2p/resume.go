package p2p

import (
	"context"
	"fmt"
	"iter"
	"math"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/seqset"
)

// Resume yields, in the log's order, what a cursor has not read, and then follows the
// log. It works on a copy of the cursor, so only the caller advances that. It ends as
// [Node.Deliveries] does, or at once with [ErrBadCursor].
//
// Every gap names its sender. Messages that this node pruned before the cursor had
// read them are a gap too, whose Pos is that of the entry before it.
func (n *Node) Resume(ctx context.Context, cursor *Cursor) iter.Seq2[Delivery, error] {
	return n.resume(ctx, cursor.Clone(), true)
}

// Unread is Resume that stops at the log's present end.
func (n *Node) Unread(ctx context.Context, cursor *Cursor) iter.Seq2[Delivery, error] {
	return n.resume(ctx, cursor.Clone(), false)
}

func (n *Node) resume(ctx context.Context, cursor *Cursor, follow bool) iter.Seq2[Delivery, error] {
	return func(yield func(Delivery, error) bool) {
		r := cursorReader{Node: n, cursor: cursor.Clone(), yield: yield}
		if err := r.read(ctx, follow); err != nil && !r.ended {
			yield(Delivery{}, err)
		}
	}
}

// cursorReader walks the log. Its cursor covers all that it has yielded.
type cursorReader struct {
	*Node
	cursor *Cursor
	yield  func(Delivery, error) bool
	ended  bool // by the caller
}

func (r *cursorReader) read(ctx context.Context, follow bool) (err error) {
	if swarm := r.config.Swarm.ID(); r.cursor.swarm != swarm {
		return fmt.Errorf("%w: it is from swarm %.12s, and this node is in swarm %.12s", ErrBadCursor, r.cursor.swarm, swarm)
	}
	view := r.store.View()
	next, end := view.Head().Pos+1, uint64(math.MaxUint64)
	if !follow {
		end = view.Head().Pos
	}
	for sender := range r.stint().roster.Seats() {
		next = min(next, r.firstUnread(view, sender))
	}
	for sender := range r.stint().roster.Seats() {
		r.yieldPruned(view, sender, view.Sender(sender).Pruned, next-1)
	}
	for err = r.viewErr(view); err == nil && next <= end && !r.ended; {
		if view, err = r.awaitPos(ctx, next); err != nil {
			break
		}
		entry, found := view.NextEntry(next)
		if next = view.Head().Pos + 1; found {
			next, err = entry.LastPos()+1, r.yieldEntry(ctx, view, entry)
		}
		if err == nil {
			err = r.viewErr(view)
		}
	}
	return err
}

func (r *cursorReader) progress(sender mbrb.Member) *progress {
	return r.cursor.of(r.stint().holder(sender).ID)
}

// firstUnread returns the first position of a sender's that the cursor wants. Slots
// enter the log nearly by seq, so only the lowest few are looked at.
func (r *cursorReader) firstUnread(view *store.Reader, sender mbrb.Member) uint64 {
	p, state, pos := r.progress(sender), view.Sender(sender), uint64(math.MaxUint64)
	unread := slices.Collect(p.Read.Lacking(seqset.All))
	for _, run := range slices.Concat(unread, p.Gaps) {
		last := min(run[1], state.LastLogged)
		for c, found := view.NextCertificate(sender, run[0]); found && c.Seq <= last; c, found = view.NextCertificate(sender, c.Seq+1) {
			if c.Pos != 0 {
				pos, last = min(pos, c.Pos), min(last, c.Seq+state.Disorder)
			}
		}
	}
	if len(unread) == 0 {
		return pos
	}
	for seqs := (wire.Range{First: unread[0][0], Last: mbrb.MaxSeq}); ; {
		last, at, found := view.NextGap(sender, seqs)
		if !found {
			return pos
		}
		pos, seqs.First = min(pos, at), last+1
	}
}

func (r *cursorReader) yieldEntry(ctx context.Context, view *store.Reader, entry store.Entry) error {
	r.yieldPruned(view, entry.Sender, entry.First-1, entry.Pos-1)
	p := r.progress(entry.Sender)
	if entry.Gap() {
		r.yieldGaps(entry)
		return nil
	}
	if !p.wants(entry.First) {
		return nil
	}
	// A slot that has just been pruned is reported before its sender's next entry.
	d, rest, err := r.readBatch(ctx, view, entry)
	if d.Pos != 0 {
		d.Late = d.Late || p.Gaps.Has(entry.First)
		yieldBatch(&d, rest, p.Partly[entry.First], func(d Delivery, _ error) bool { return r.pass(d) })
		r.cursor.Advance(d)
	}
	return err
}

// yieldGaps yields the parts of a gap that the cursor has not read.
func (r *cursorReader) yieldGaps(entry store.Entry) {
	for _, run := range slices.Collect(r.progress(entry.Sender).Read.Lacking(seqset.Run{entry.First, entry.Last})) {
		entry.First, entry.Last = run[0], run[1]
		d := r.gap(entry)
		r.cursor.Advance(d)
		r.pass(d)
	}
}

// yieldPruned reports a sender's unread seqs up to last that the log has lost. Below
// the floor those are all but the slots still kept, and the holes that have no gap yet.
func (r *cursorReader) yieldPruned(view *store.Reader, sender mbrb.Member, last, pos uint64) {
	unread := slices.Collect(r.progress(sender).Read.Lacking(seqset.Run{1, last}))
	if len(unread) == 0 {
		return
	}
	state := view.Sender(sender)
	for _, run := range unread {
		for seq, last := run[0], min(run[1], state.Floor); seq <= last; {
			gap := store.Entry{Pos: pos, Sender: sender, Range: wire.Range{First: seq, Last: last}, Time: time.Now(), Cause: wire.Pruned}
			if hole, found := state.NextHole(seq); found && hole.Has(seq) {
				gap.Last, gap.Cause = min(last, hole.Last), hole.Cause
			} else if found {
				gap.Last = min(last, hole.First-1)
			}
			if c, found := view.NextCertificate(sender, seq); found && c.Seq == seq {
				gap.Last, gap.Cause = seq, wire.NoGap
			} else if found {
				gap.Last = min(gap.Last, c.Seq-1)
			}
			if seq = gap.Last + 1; gap.Cause != wire.NoGap && view.Err() == nil {
				r.yieldGaps(gap)
			}
		}
	}
}

func (r *cursorReader) pass(d Delivery) bool {
	r.ended = r.ended || !r.yield(d, nil)
	return !r.ended
}
