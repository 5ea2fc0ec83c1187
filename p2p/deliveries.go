package p2p

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Delivery is one message in a node's log, or a gap.
type Delivery struct {
	// Pos is its place in this node's log, from 1. It belongs to one store: to resume
	// safely after a restore, or on another node, use a [Cursor].
	Pos  uint64
	ID   identity.MessageID
	Name string    // the sender's, in the last roster that listed it
	Time time.Time // when it entered the log

	// Data is shared with the node and other readers: do not modify it.
	Data []byte

	// BatchSize is the number of messages that share the ID's sender and seq.
	BatchSize int
	// Late means that the message fills a gap that came earlier, and so is out of its
	// sender's order.
	Late bool

	// Gap is set in place of ID and Data where messages are missing.
	Gap *Gap
}

// Gap stands for messages that are missing, in one of two ways.
//
// If Sender is set, the log goes on without its seqs from FirstSeq to LastSeq, and
// Cause says why.
//
// If Sender is empty, the reader fell behind the node, which has pruned the
// positions from FirstPos to the delivery's Pos.
type Gap struct {
	Sender            peer.ID
	FirstSeq, LastSeq uint64
	FirstPos          uint64
	Cause             GapCause
}

// GapCause says why a sender's messages are missing.
type GapCause string

// After GapSplit and GapSkipped, the messages may still come, marked Late. The other
// gaps are final on this node.
const (
	// GapPruned means that retention dropped them: at this node's peers before it had
	// them, or here before a cursor had read them.
	GapPruned GapCause = "pruned"
	// GapSplit means that their sender signed two values for a seq.
	GapSplit GapCause = "split"
	// GapSkipped means that their sender left them unfinished, and nobody has them.
	GapSkipped GapCause = "skipped"
	// GapMissed means that the node never got them, and has too many later holes to
	// go on waiting.
	GapMissed GapCause = "missed"
)

var gapCauses = map[wire.Cause]GapCause{wire.Pruned: GapPruned, wire.Split: GapSplit, wire.Skipped: GapSkipped, wire.Missed: GapMissed}

// Deliveries yields the log from position from, and then follows it. The last
// pair has the error that ended it: ctx's, or one that wraps [ErrClosed] or
// [ErrDamaged]. It reads from the store, so a slow reader misses nothing that
// is still kept, and never slows the node.
func (n *Node) Deliveries(ctx context.Context, from uint64) iter.Seq2[Delivery, error] {
	return func(yield func(Delivery, error) bool) {
		for next := max(from, 1); ; {
			view, err := n.awaitPos(ctx, next)
			var d Delivery
			var rest []byte
			if err == nil {
				d, rest, err = n.read(ctx, view, next)
			}
			if err != nil {
				yield(Delivery{}, err)
				return
			}
			if !yieldBatch(&d, rest, int(max(next, d.Pos)-d.Pos), yield) {
				return
			}
			next = d.Pos + 1
		}
	}
}

// yieldBatch yields d and the messages in the rest of its value, from an index on.
// It leaves d at the last of them.
func yieldBatch(d *Delivery, rest []byte, from int, yield func(Delivery, error) bool) bool {
	for {
		if d.ID.Index >= from && !yield(*d, nil) {
			return false
		}
		if len(rest) == 0 {
			return true
		}
		d.Pos, d.ID.Index = d.Pos+1, d.ID.Index+1
		d.Data, rest = wire.Next(rest)
	}
}

// awaitPos returns a view of the store once the log has reached pos.
func (n *Node) awaitPos(ctx context.Context, pos uint64) (*store.Reader, error) {
	for ctx.Err() == nil {
		n.mu.Lock()
		logged := n.logged
		n.mu.Unlock()
		if view := n.store.View(); view.Head().Pos >= pos {
			return view, nil
		}
		select {
		case <-logged:
		case <-ctx.Done():
		case <-n.done:
			return nil, n.stopped()
		}
	}
	return nil, ctx.Err()
}

// read returns the gap at pos, or else the first message of the slot that holds
// pos and the rest of its value.
func (n *Node) read(ctx context.Context, view *store.Reader, pos uint64) (d Delivery, rest []byte, err error) {
	entry, found := view.NextEntry(pos)
	if !found {
		entry.Pos = view.Head().Pos + 1
	}
	pruned := func(last uint64) (Delivery, []byte, error) {
		return Delivery{Pos: last, Time: time.Now(), Gap: &Gap{FirstPos: pos}}, nil, n.viewErr(view)
	}
	if entry.Pos > pos {
		return pruned(entry.Pos - 1)
	}
	if entry.Gap() {
		return n.gap(entry), nil, nil
	}
	if d, rest, err = n.readBatch(ctx, view, entry); err == nil && d.Pos == 0 {
		return pruned(entry.LastPos())
	}
	return d, rest, err
}

func (n *Node) gap(entry store.Entry) Delivery {
	sender := n.stint().holder(entry.Sender)
	gap := &Gap{Sender: sender.ID, FirstSeq: entry.First, LastSeq: entry.Last, FirstPos: entry.Pos, Cause: gapCauses[entry.Cause]}
	return Delivery{Pos: entry.Pos, Name: sender.Name, Time: entry.Time, Gap: gap}
}

// readBatch returns a slot's first message and the rest of its value, or the zero
// Delivery if the slot has just been pruned.
func (n *Node) readBatch(ctx context.Context, view *store.Reader, entry store.Entry) (d Delivery, rest []byte, err error) {
	value, err := n.value(ctx, view, mbrb.Slot{Sender: entry.Sender, Seq: entry.First})
	if value == nil {
		return Delivery{}, nil, err
	}
	if count, err := wire.Count(value); err != nil || uint64(count) != entry.Count {
		return Delivery{}, nil, fmt.Errorf("%w: the value at position %d does not match its log entry", ErrDamaged, entry.Pos)
	}
	sender := n.stint().holder(entry.Sender)
	d = Delivery{Pos: entry.Pos, Name: sender.Name, Time: entry.Time, BatchSize: int(entry.Count), Late: entry.Late}
	d.ID = identity.MessageID{Sender: sender.ID, Seq: entry.First}
	d.Data, rest = wire.Next(value)
	return d, rest, nil
}

func (n *Node) viewErr(view *store.Reader) error {
	if errors.Is(view.Err(), store.ErrClosed) {
		return n.stopped()
	}
	return view.Err()
}
