// Package catchup answers peers that ask for what they missed. Members and
// observers get the same answers, at a cost that is reckoned alike, and pay from
// separate budgets: each member from its own, in a [Server], and all observers
// from one that the driver keeps.
//
// Invariant: the answer to a fetch is bounded in slots and bytes, whatever was
// asked, and ends with the request repeated as Fetched.
package catchup

import (
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// An answer ends after AnswerSlots, or once it has AnswerBytes of values.
const (
	AnswerSlots = 256
	AnswerBytes = 4 << 20
)

// FromStore answers a fetch with certificates alone. It needs only a view of the
// store, so observers are served away from the event loop.
func FromStore(view *store.Reader, request wire.Fetch) []engine.Send {
	out := engine.Outgoing{Values: view}
	answer(&out, 0, request, func(mbrb.Slot) (mbrb.Pending, bool) { return mbrb.Pending{}, false })
	return out.Sends
}

// answer queues a bundle for each slot that is voted for or delivered, and
// returns what it queued.
func answer(out *engine.Outgoing, to engine.Handle, request wire.Fetch, pending func(mbrb.Slot) (mbrb.Pending, bool)) []engine.Send {
	before, bytes := len(out.Sends), 0
	for seq := request.First; seq <= min(request.Last, request.First+AnswerSlots-1) && bytes < AnswerBytes; seq++ {
		at, f := mbrb.Slot{Sender: request.Sender, Seq: seq}, wire.Frame{Repair: true}
		if vote, found := pending(at); found && vote.Signed {
			f.Bundle = &vote.Bundle
		} else if c, found := out.Values.Certificate(at); found {
			f.Bundle = &c.Bundle
		} else {
			continue
		}
		if request.Bare {
			out.Send(f, to)
		} else {
			bytes += out.SendValue(f, to)
		}
	}
	out.Send(wire.Frame{Fetched: &request}, to)
	return out.Sends[before:]
}

// Cost returns the bytes to charge for an answer. Each frame counts as at least
// minimum, since even a small one takes a read of the store.
func Cost(answer []engine.Send, minimum int) (bytes int) {
	for _, send := range answer {
		bytes += max(send.Frame.Size(), minimum)
	}
	return bytes
}
