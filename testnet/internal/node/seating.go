package node

import (
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/state"
)

// seating relates one roster to the testnet's nodes. The engine names a key by its seat, which
// depends on when the key was added, while faults and journals go by the node's number.
type seating struct {
	numbers []mbrb.Member // by seat; mbrb.Observer for a key from outside the testnet
	members []mbrb.Member // numbers, ascending
}

// number takes a seat that it does not know yet for one from outside.
func (s *seating) number(seat mbrb.Member) mbrb.Member {
	if seat < 0 || int(seat) >= len(s.numbers) {
		return mbrb.Observer
	}
	return s.numbers[seat]
}

// enter has the faults follow a roster, and tells the testnet of it.
func (l *links) enter(r *roster.Roster) error {
	s := &seating{}
	for seat := range r.Seats() {
		number, known := l.everyone.Index(peer.ID(r.Holder(seat).ID))
		if s.numbers = append(s.numbers, number); known && r.Has(seat) {
			s.members = append(s.members, number)
		}
	}
	slices.Sort(s.members)
	l.seating.Store(s)
	if r.Epoch == 0 {
		return nil
	}
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if h := l.host; h != nil {
		for _, conn := range h.Network().Conns() {
			go l.closeIfSevered(conn) // the event loop must not wait for that
		}
	}
	return state.Roster{Epoch: r.Epoch, N: r.Params.N, T: r.Params.T, D: r.Params.D, Members: s.members}.Save(l.dir, l.self)
}
