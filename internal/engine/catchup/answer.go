// Package catchup answers peers that ask for what they missed. Members and
// observers get the same answers, at a cost that is reckoned alike, and pay from
// separate budgets: each member from its own, in a [Server], and all observers
// from one that the driver keeps.
//
// Invariant: the answer to a fetch is bounded in slots and bytes, whatever was
// asked, and ends with the request repeated as Fetched.
package catchup

import (
	"cmp"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// An answer ends after AnswerSlots, or once it has AnswerBytes of values, or as many as
// the asker wants.
const (
	AnswerSlots = 256
	AnswerBytes = 4 << 20
)

// An asker that wants much has a fast link, and gets it in about answerPieces.
const answerPieces = AnswerBytes / wire.MaxPiece

// FromStore answers a fetch with certificates alone: whole ones, or for a bare fetch remnants too.
// It needs only a view of the store, so observers are served away from the event loop.
func FromStore(view *store.Reader, request wire.Fetch, pieceBytes int) []engine.Send {
	out := engine.Outgoing{Values: view}
	return answer(&out, 0, wire.Frame{Fetched: &request}, view.Sender(request.Sender).Top, pieceBytes, func(at mbrb.Slot) (store.Certificate, bool) {
		if c, found := view.Certificate(at); found || !request.Bare {
			return c, found
		}
		return view.Remnant(at)
	})
}

// answer queues the bundle that find has for each slot asked for up to top, then
// the frame end, and returns what it queued. A bundle whose value is gone goes bare.
func answer(out *engine.Outgoing, to engine.Handle, end wire.Frame, top uint64, pieceBytes int, find func(mbrb.Slot) (store.Certificate, bool)) []engine.Send {
	request, before, bytes := *end.Fetched, len(out.Sends), 0
	limit := min(cmp.Or(request.Limit, AnswerBytes), AnswerBytes)
	pieceBytes = max(pieceBytes, limit/answerPieces)
	for seq := request.First; seq <= min(request.Last, top, request.First+AnswerSlots-1) && bytes < limit; seq++ {
		b, found := find(mbrb.Slot{Sender: request.Sender, Seq: seq})
		if !found {
			continue
		}
		end.Served = end.Served || seq == request.First
		f, size := wire.Frame{Repair: true, Epoch: b.Epoch, Bundle: new(b.Bundle)}, 0
		switch {
		case request.Bare:
		case request.Limit == 0:
			size = out.SendValue(f, to)
		case seq == request.First:
			size = sendPart(out, f, to, request.Offset, max(limit, pieceBytes), pieceBytes)
		default:
			size = sendPart(out, f, to, 0, max(limit-bytes, pieceBytes), pieceBytes)
		}
		if bytes += size; size == 0 {
			out.Send(f, to)
		}
	}
	out.Send(end, to)
	return out.Sends[before:]
}

// sendPart queues up to limit bytes of a value, and returns their number. An offset past
// the end is into another value, so the asker must start again.
func sendPart(out *engine.Outgoing, f wire.Frame, to engine.Handle, offset, limit, pieceBytes int) int {
	part := out.Values.ValuePart(f.Bundle.Slot, offset, limit)
	if len(part.Data) == 0 {
		part = out.Values.ValuePart(f.Bundle.Slot, 0, limit)
	}
	if part.Size > 0 && part.Size <= pieceBytes && part.Offset == 0 {
		f.Bundle.Value = part.Data
		out.Send(f, to)
	} else {
		out.SendPieces(f, part, pieceBytes, to)
	}
	return len(part.Data)
}

// Cost returns the bytes to charge for an answer. Each frame counts as at least
// minimum, since even a small one takes a read of the store.
func Cost(answer []engine.Send, minimum int) (bytes int) {
	for _, send := range answer {
		bytes += max(send.Frame.Size(), minimum)
	}
	return bytes
}
