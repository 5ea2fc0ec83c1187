package byzantine

import (
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// selector keeps the allies' signatures back until they complete a quorum, and
// then shows it to one correct member. Only line 10 can tell the others.
type selector struct {
	*liar
	voteCounts voteCounts
}

func newSelector(c Config) *selector {
	s := &selector{liar: newLiar(c)}
	s.attack = s.broadcast
	return s
}

func (s *selector) broadcast() {
	value := s.offerShortOfQuorum()
	s.voteCounts.open(value, s.chosenMember(value.Slot))
}

// offerShortOfQuorum sends a new value to just so many that the allies can complete its quorum. The
// other members spend their vote on another.
func (l *liar) offerShortOfQuorum() mbrb.Bundle {
	at := l.nextSlot()
	sides := l.split(at.Seq, l.Roster.Params.Quorum()-len(l.allies))
	value := l.signed(invent(at, 0), l.Self)
	l.send(value, sides[0]...)
	l.send(l.signed(invent(at, 1), l.Self), sides[1]...)
	return value
}

// chosenMember is the same for every ally.
func (s *selector) chosenMember(at mbrb.Slot) []mbrb.Member { return s.split(at.Seq+s.Seed%256, 1)[0] }

func (s *selector) Receive(from engine.Handle, f wire.Frame) {
	s.liar.Receive(from, f)
	b := f.Bundle
	if b == nil || s.isAlly(s.Peers[from]) {
		return
	}
	if b.Whole() && !s.isAlly(b.Sender) && s.voteCounts.find(b.Statement) == nil {
		s.voteCounts.open(*b, s.chosenMember(b.Slot))
	}
	s.complete(s.voteCounts, *b)
}
