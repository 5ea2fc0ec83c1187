package outbox

import (
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func (o *Outbox) slot(seq uint64) mbrb.Slot { return mbrb.Slot{Sender: o.round.Seat, Seq: seq} }

// holdSlot keeps, for its user, the batch of an own slot that may never finish here.
// The slot must still have its value.
func (o *Outbox) holdSlot(seq uint64, state store.BatchState) {
	if b := o.bySeq[seq]; b != nil && b.State == store.Pending {
		o.round.Store.SetBatchValue(b.Number, o.round.Store.OwnValue(o.slot(seq)))
		o.move(b, state, seq)
	}
}

// certified ends the doubt about a held batch's slot. A batch that has just lost its
// slot to another value is among those, since its vote was discarded.
func (o *Outbox) certified(outcome mbrb.Statement) {
	switch b := o.bySeq[outcome.Seq]; {
	case b == nil || !b.State.Held():
	case b.Digest == outcome.Digest:
		o.place(b, b.Seq)
	default:
		if b.inherited {
			o.round.Store.SetAccounted(min(o.round.Store.Head().Accounted, b.Seq))
			o.diverged = true
		}
		o.move(b, store.Queued, 0)
	}
}

// place gives a batch an own slot that has its value already.
func (o *Outbox) place(b *batch, seq uint64) {
	o.round.Store.DeleteBatchValue(b.Number)
	o.move(b, store.Pending, seq)
}

func (o *Outbox) logged(entry store.Entry) {
	if entry.Gap() {
		state := store.HeldUnconfirmed
		if entry.Cause == wire.Split {
			state = store.HeldSplit
		}
		for _, v := range o.votes.Of(o.round.Seat) {
			if entry.Has(v.Seq) {
				o.holdSlot(v.Seq, state)
			}
		}
	} else if b := o.bySeq[entry.First]; b != nil {
		o.deliver(b, b.Seq)
	}
}

func (o *Outbox) deliver(b *batch, seq uint64) {
	if o.move(b, store.Delivered, seq); b.Keyed {
		o.round.Store.SetKeyedSeq(b.Number, seq)
	}
}
