package byzantine

import (
	"math/rand/v2"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/outbox"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/verifyqueue"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// liar by itself is the silent member. The other strategies build on it.
type liar struct {
	Config
	random          *rand.Rand
	allies, correct []mbrb.Member               // allies begins with Self
	signers         map[mbrb.Member]mbrb.Signer // of the allies
	attack          func()                      // nil for none
	newest          []mbrb.Bundle               // by correct sender
	seq             uint64                      // its own last
	now, attackedAt time.Time
	sends           []engine.Send
	submitted       engine.MessageNumber
}

func newLiar(c Config) *liar {
	l := &liar{Config: c, random: rand.New(rand.NewPCG(c.Seed, uint64(c.Self))),
		allies: []mbrb.Member{c.Self}, newest: make([]mbrb.Bundle, c.Roster.Seats())}
	l.signers = map[mbrb.Member]mbrb.Signer{c.Self: c.Signer}
	for _, key := range c.Keys {
		if seat, _ := c.Roster.Seat(key.ID()); c.Roster.Has(seat) {
			l.signers[seat] = c.Roster.Signer(key)
		}
	}
	for _, m := range c.Roster.Members() {
		if !l.isAlly(m) {
			l.correct = append(l.correct, m)
		} else if m != c.Self {
			l.allies = append(l.allies, m)
		}
	}
	return l
}

func (l *liar) isAlly(m mbrb.Member) bool { return m == l.Self || l.signers[m] != nil }

func (l *liar) Tick(now time.Time)      { l.now = now }
func (l *liar) Connected(engine.Handle) {}
func (l *liar) Accepts() bool           { return true }
func (l *liar) Outbox() *outbox.Outbox  { return nil }
func (l *liar) Room(engine.Handle) bool { return true }
func (l *liar) Plan() *verifyqueue.Job  { return nil }
func (l *liar) Apply(*verifyqueue.Job)  {}

func (l *liar) Status() replica.Status {
	return replica.Status{Members: make([]replica.MemberStatus, l.Roster.Seats())}
}

// Submit throws the messages away, and calls them stored.
func (l *liar) Submit(messages [][]byte) engine.MessageNumber {
	first := l.submitted + 1
	l.submitted += engine.MessageNumber(len(messages))
	l.maybeAttack()
	for i := 0; l.OnRequest && l.canAttack() && i < len(messages); i++ {
		l.attack()
	}
	return first
}

func (l *liar) Receive(from engine.Handle, f wire.Frame) {
	b := f.Bundle
	if b == nil || l.isAlly(l.Peers[from]) || !l.Roster.Has(b.Sender) || f.Epoch != l.Roster.Epoch || l.isAlly(b.Sender) {
		return
	}
	if b.Whole() && b.Seq > l.newest[b.Sender].Seq {
		l.newest[b.Sender] = *b
		l.maybeAttack()
	}
}

func (l *liar) canAttack() bool { return l.attack != nil && len(l.correct) > 0 }

// maybeAttack attacks at most once a tick, which bounds the load on real nodes.
func (l *liar) maybeAttack() {
	if !l.OnRequest && l.canAttack() && l.now.Sub(l.attackedAt) >= engine.TickInterval {
		l.attackedAt = l.now
		l.attack()
	}
}

func (l *liar) Flush() (engine.Output, error) {
	out := engine.Output{Sends: l.sends, Stored: l.submitted}
	l.sends = nil
	return out, nil
}
