package observers

import (
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
)

// CaughtUp reports whether a peer has nothing more to give this node, by a summary that was
// asked for after some time.
func (f *Follower) CaughtUp(h engine.Handle, after time.Time) bool {
	contact, view := f.Contact(h), f.archive.store.View()
	return contact.At.Add(-contact.RoundTrip).After(after) && !slices.ContainsFunc(contact.haves, func(theirs wire.Have) bool {
		ours := view.Sender(theirs.Sender)
		return lacksServed(&ours, &theirs) || lacksGap(&ours, &theirs)
	})
}

// lacksServed reports whether the peer serves a slot that this node would still deliver, even into a gap.
func lacksServed(ours *store.SenderState, theirs *wire.Have) bool {
	// Without its floor, a summary serves all that it covers. It cannot tell what it has forgotten.
	covered := wire.Have{Prefix: max(ours.Prefix, ours.Forgotten), Ranges: ours.Ranges, Holes: ours.Holes}
	for seq := uint64(1); ; {
		offered, found := theirs.Served(seq)
		if !found {
			return false
		}
		held, found := covered.Served(offered.First)
		if !found || held.First != offered.First {
			return true
		}
		seq = held.Last + 1
	}
}

// lacksGap reports whether the peer has pruned the next missing slot. Its word may be the only grounds for a gap.
func lacksGap(ours *store.SenderState, theirs *wire.Have) bool {
	next := ours.FirstMissing()
	return next <= min(theirs.Floor, ours.Top) && theirs.Covers(next)
}
