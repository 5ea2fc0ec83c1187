package outbox

import (
	"iter"
	"maps"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// List yields a member's unfinished batches with their values, oldest first. It
// needs only a view of the store.
func List(view *store.Reader, self mbrb.Member) iter.Seq2[store.Batch, []byte] {
	value := func(b store.Batch) []byte {
		if b.State == store.Pending {
			return view.OwnValue(mbrb.Slot{Sender: self, Seq: b.Seq})
		}
		return view.BatchValue(b.Number)
	}
	return func(yield func(store.Batch, []byte) bool) {
		for b, found := view.NextBatch(1); found; {
			data := value(b)
			// The node may have moved the batch between the two reads.
			if again, still := view.NextBatch(b.Number); again != b {
				b, found = again, still
				continue
			}
			if !yield(b, data) {
				return
			}
			b, found = view.NextBatch(b.Number + 1)
		}
	}
}

// Withdraw takes out the chosen batches that are queued or held, and returns how many
// messages they had. Without numbers it chooses all. A held batch may have been
// delivered, so its keys stay, or a retry would deliver it twice.
func (o *Outbox) Withdraw(numbers []uint64) (messages uint64) {
	o.StoreAll()
	for _, b := range o.choose(numbers) {
		if b.State == store.Queued || b.State.Held() {
			if o.round.Store.DeleteBatchValue(b.Number); b.State == store.Queued {
				o.round.Store.DeleteKeys(b.Number)
			}
			o.move(b, store.Withdrawn, 0)
			messages += b.Count
		}
	}
	return messages
}

// Release queues the chosen batches that are held, whatever became of them before,
// and returns how many messages they have. Without numbers it chooses all.
func (o *Outbox) Release(numbers []uint64) (messages uint64) {
	for _, b := range o.choose(numbers) {
		if b.State.Held() {
			b.inherited = false
			o.move(b, store.Queued, 0)
			messages += b.Count
		}
	}
	return messages
}

// HoldInvalid keeps batches, now and later, from taking a slot that nobody would sign.
func (o *Outbox) HoldInvalid(numbers []uint64) {
	for _, number := range numbers {
		if b := o.byNumber[number]; b != nil {
			if b.invalid = true; b.State == store.Queued {
				o.move(b, store.HeldInvalid, 0)
			}
		}
	}
}

func (o *Outbox) choose(numbers []uint64) (chosen []*batch) {
	if len(numbers) == 0 {
		numbers = slices.Sorted(maps.Keys(o.byNumber))
	}
	for _, number := range numbers {
		if b := o.byNumber[number]; b != nil {
			chosen = append(chosen, b)
		}
	}
	return chosen
}
