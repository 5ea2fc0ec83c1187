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
	// Pos is its place in this node's log, from 1. To resume, read from Pos+1.
	Pos  uint64
	ID   identity.MessageID
	Name string    // the sender's, in the swarm file
	Time time.Time // when it entered the log

	// Data is shared with the node and other readers: do not modify it.
	Data []byte

	// Gap is set in place of ID and Data where messages are missing.
	Gap *Gap
}

// Gap stands for messages that are missing, in one of two ways.
//
// If Sender is set, the node will never deliver its seqs from FirstSeq to LastSeq.
// The node fell behind what its peers keep, or Sender is a liar that skipped them.
//
// If Sender is empty, the reader fell behind the node, which has pruned the
// positions from FirstPos to the delivery's Pos.
type Gap struct {
	Sender            peer.ID
	FirstSeq, LastSeq uint64
	FirstPos          uint64
}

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
				d, rest, err = n.read(view, next)
			}
			if err != nil {
				yield(Delivery{}, err)
				return
			}
			for {
				if d.Pos >= next && !yield(d, nil) {
					return
				}
				if len(rest) == 0 {
					break
				}
				d.Pos, d.ID.Index = d.Pos+1, d.ID.Index+1
				d.Data, rest = wire.Next(rest)
			}
			next = d.Pos + 1
		}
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
func (n *Node) read(view *store.Reader, pos uint64) (d Delivery, rest []byte, err error) {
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
	sender := n.config.Swarm.Member(entry.Sender)
	d = Delivery{Pos: entry.Pos, Name: sender.Name, Time: entry.Time}
	if entry.Gap() {
		d.Gap = &Gap{Sender: sender.ID, FirstSeq: entry.First, LastSeq: entry.Last, FirstPos: pos}
		return d, nil, nil
	}
	value := view.Value(mbrb.Slot{Sender: entry.Sender, Seq: entry.First})
	if value == nil {
		return pruned(entry.LastPos())
	}
	if count, err := wire.Count(value); err != nil || uint64(count) != entry.Count {
		return Delivery{}, nil, fmt.Errorf("%w: the value at position %d does not match its log entry", ErrDamaged, pos)
	}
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
