package outbox

import (
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// reconcile compares the inherited queue with the own slots that this store has
// learnt of from peers, and reports whether it is through. A backup's queue may have
// gone out since the backup, and then those slots hold its very values, in order.
// Nothing is broadcast until each of them has been seen or given up.
func (o *Outbox) reconcile() bool {
	stored, top := o.round.Store, o.process.Top(o.round.Seat)
	for range o.round.Limits.SlotsPerRound {
		seq := stored.Head().Accounted + 1
		if seq > top || !slices.ContainsFunc(o.queue, isInherited) {
			stored.SetAccounted(top)
			return true
		}
		if digest, known := o.digestAt(seq); known {
			o.compare(seq, digest)
		} else if own := o.log.Sender(o.round.Seat); seq >= own.FirstMissing() && !o.log.Settled(o.slot(seq)) && o.policy.repairs {
			return false
		} else {
			o.holdInherited(func(*batch) bool { return true })
		}
		stored.SetAccounted(seq)
	}
	return false
}

func isInherited(b *batch) bool { return b.inherited }

// digestAt returns the digest of an own slot that is certified or has a vote here.
func (o *Outbox) digestAt(seq uint64) (mbrb.Digest, bool) {
	at := o.slot(seq)
	if v := o.votes.Find(at); v != nil {
		return v.Digest, true
	}
	if c, found := o.round.Store.Certificate(at); found {
		return c.Digest, true
	}
	remnant, found := o.round.Store.Remnant(at)
	return remnant.Digest, found && o.log.Settled(at)
}

// compare takes a slot for the next inherited batch's if it has that one's digest.
// A match out of turn may as well be a new message with the bytes of an old one,
// so its user decides.
func (o *Outbox) compare(seq uint64, digest mbrb.Digest) {
	next := o.queue[slices.IndexFunc(o.queue, isInherited)]
	if o.diverged = o.diverged || next.Digest != digest || o.bySeq[seq] != nil; o.diverged {
		o.holdInherited(func(b *batch) bool { return b.Digest == digest })
		return
	}
	o.place(next, seq)
	c, certified := o.round.Store.Certificate(o.slot(seq))
	switch own := o.log.Sender(o.round.Seat); {
	case o.votes.Find(o.slot(seq)) == nil && (!certified || c.Pos != 0):
		o.deliver(next, seq)
	case seq < own.FirstMissing() && !certified:
		o.holdSlot(seq, store.HeldUnconfirmed)
	}
}

func (o *Outbox) holdInherited(chosen func(*batch) bool) {
	for _, b := range slices.Clone(o.queue) {
		if b.inherited && chosen(b) {
			o.move(b, store.HeldRestored, 0)
		}
	}
}
