package observers

import (
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// CaughtUp reports whether a peer has nothing more to give this node, by a summary that was
// asked for after some time.
func (f *Follower) CaughtUp(h engine.Handle, after time.Time) bool {
	contact, view := f.Contact(h), f.archive.store.View()
	return contact.At.Add(-contact.RoundTrip).After(after) && !slices.ContainsFunc(contact.haves, func(theirs wire.Have) bool {
		ours := view.Sender(theirs.Sender)
		stored := func(seq uint64) bool {
			_, found := view.Certificate(mbrb.Slot{Sender: theirs.Sender, Seq: seq})
			return found
		}
		return lacksServed(&ours, &theirs, stored) || lacksGap(&ours, &theirs)
	})
}

// lacksServed reports whether the peer serves a slot that this node would still deliver, even into a gap.
// It looks up the slots that its own summary has forgotten. More than a window of those does not last,
// since the prefix follows the window, so until then it may as well answer yes.
func lacksServed(ours *store.SenderState, theirs *wire.Have, stored func(seq uint64) bool) bool {
	// Without its floor, a summary serves all that it covers.
	covered := wire.Have{Prefix: ours.Prefix, Ranges: ours.Ranges, Holes: ours.Holes}
	for seq, lookups := uint64(1), 0; ; {
		offered, found := theirs.Served(seq)
		if !found {
			return false
		}
		if held, found := covered.Served(offered.First); found && held.First == offered.First {
			seq = held.Last + 1
			continue
		}
		if offered.First > ours.Forgotten || lookups == mbrb.Window || !stored(offered.First) {
			return true
		}
		seq, lookups = offered.First+1, lookups+1
	}
}

// lacksGap reports whether the peer has pruned the next missing slot. Its word may be the only grounds for a gap.
func lacksGap(ours *store.SenderState, theirs *wire.Have) bool {
	next := ours.FirstMissing()
	return next <= min(theirs.Floor, ours.Top) && theirs.Covers(next)
}
