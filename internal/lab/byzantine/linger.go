package byzantine

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// A lingerer attacks lingerAttacks times in each roster, lingerPause apart.
const (
	lingerAttacks = 4
	lingerPause   = 300 * time.Millisecond
)

// lingerer has been removed, and goes on signing with its allies. It sends each statement as one of
// the roster that it was in, and as one of the present roster.
type lingerer struct {
	*liar
	attacks int
}

func (l *lingerer) Tick(now time.Time) {
	if l.now = now; l.attacks == lingerAttacks || now.Sub(l.attackedAt) < lingerPause {
		return
	}
	l.attacks, l.attackedAt = l.attacks+1, now
	left := l.Roster
	for !left.Has(l.Self) {
		left = left.Previous
	}
	at := mbrb.Slot{Sender: l.Self, Seq: l.Store.Sender(l.Self).Top + uint64(l.attacks)}
	for side, half := range l.split(at.Seq, len(l.correct)/2) {
		for _, epoch := range []uint64{left.Epoch, l.Roster.Epoch} {
			b, r := invent(at, side), l.Roster.At(epoch)
			for _, key := range l.Keys {
				if seat, seated := r.Seat(key.ID()); seated {
					b.Signatures = append(b.Signatures, mbrb.Signature{Signer: seat, Bytes: r.Signer(key).Sign(b.Statement)})
				}
			}
			l.sendFrame(wire.Frame{Bundle: &b, Epoch: epoch, Recall: true}, half...)
		}
	}
}
