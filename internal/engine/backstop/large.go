package backstop

import (
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// A large BUNDLE gives way to its peer's other transfers for up to maxHold. The largest takes
// that long at 225 kbit/s. Then one goes anyway, since liars can keep a peer busy for ever.
const maxHold = 10 * time.Minute

// leaving is a large BUNDLE that is queued in pieces, and may still be taken back.
type leaving struct {
	debt
	sentBefore time.Time // the recipient's largeSentAt
}

func (d debt) slot() mbrb.Slot {
	if d.vote != nil {
		return d.vote.Slot
	}
	return d.delivery.Slot
}

func (d debt) owedAt() time.Time {
	if d.vote != nil {
		return d.vote.SignedAt
	}
	return d.delivery.at
}

// heldOff keeps a second copy away from a peer that is busy with its first.
func (b *Backstop) heldOff(p *recipient, owedAt time.Time, size int) bool {
	return size > b.round.Limits.PieceBytes && b.peers.Downloading(p.handle) && b.mayHold(p, owedAt)
}

func (b *Backstop) mayHold(p *recipient, owedAt time.Time) bool {
	return b.round.Since(timing.Later(owedAt, p.largeSentAt)) < maxHold
}

func (b *Backstop) noteLarge(p *recipient, d debt) {
	if b.mayHold(p, d.owedAt()) && b.peers.State(p.handle).Pieces && len(p.leaving) < mbrb.Window {
		p.leaving = append(p.leaving, leaving{d, p.largeSentAt})
	}
	p.largeSentAt = b.round.Now
}

// takeBack owes again the BUNDLEs of senders whose values the peer says that it is fetching.
// On a slow link it can go unheard until many members have begun a copy, and none of those
// would then finish for a long time. One that is pruned is the peer's last chance, and stays.
func (b *Backstop) takeBack(p *recipient) {
	p.leaving = slices.DeleteFunc(p.leaving, func(l leaving) bool {
		at := l.slot()
		if !b.peers.Transfer(p.handle, at.Sender).Enough {
			return false
		}
		if l.vote != nil {
			l.vote.SetSent(p.seat, false)
		} else if _, kept := b.round.Store.Certificate(at); kept {
			l.sender.cursors[p.seat].rewind(l.delivery.Number)
		} else {
			return true
		}
		if l.sentBefore.Before(p.largeSentAt) {
			p.largeSentAt = l.sentBefore
		}
		b.round.Output.Cancels = append(b.round.Output.Cancels, engine.Cancel{To: p.handle, Sender: at.Sender, Postponed: at.Seq})
		return true
	})
}
