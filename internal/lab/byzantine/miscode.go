package byzantine

import (
	"bytes"
	"crypto/sha256"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/verifyqueue"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
)

// miscoder is a sender whose shards do not make the value that it signed. It spoils one
// shard of each stripe, and by turns:
//
//   - leaves the hashes, so that a correct relay looks like a liar;
//   - gives everyone the spoilt shard's hash, so that the outcome depends on which shards
//     a member happens to decode;
//   - does that, and never ends the value, so that members keep its stripes.
//
// It broadcasts such a value in place of each of its messages, and whenever a correct
// member broadcasts.
type miscoder struct {
	*liar
	honest replica.Machine
}

func newMiscoder(c Config) (replica.Machine, error) {
	honest, err := replica.New(c.Config)
	m := &miscoder{newLiar(c), honest}
	m.attack = func() {
		if text := lie(m.nextSlot(), 0); honest.Accepts() {
			honest.Submit([][]byte{bytes.Repeat(text, 1+c.Roster.Params.N*c.Limits.OrDefault().PieceBytes/len(text))})
		}
	}
	return m, err
}

func (m *miscoder) Connected(h engine.Handle)  { m.honest.Connected(h) }
func (m *miscoder) Room(h engine.Handle) bool  { return m.honest.Room(h) }
func (m *miscoder) Plan() *verifyqueue.Job     { return m.honest.Plan() }
func (m *miscoder) Apply(job *verifyqueue.Job) { m.honest.Apply(job) }

func (m *miscoder) Tick(now time.Time) {
	m.liar.Tick(now)
	m.honest.Tick(now)
}

func (m *miscoder) Receive(from engine.Handle, f wire.Frame) {
	m.honest.Receive(from, f)
	if p := f.Piece; p != nil && p.Stripe != nil && p.Offset == 0 && !m.isAlly(m.Peers[from]) {
		m.maybeAttack()
	}
	m.liar.Receive(from, f)
}

func (m *miscoder) Flush() (engine.Output, error) {
	own, err := m.honest.Flush()
	out := engine.Output{Sends: own.Sends, Stored: m.submitted}
	changed := map[*wire.Stripe]*wire.Stripe{}
	for i := range out.Sends {
		f := &out.Sends[i].Frame
		if f.Piece == nil || f.Piece.Stripe == nil {
			continue
		}
		piece, stripe, turn := new(*f.Piece), f.Piece.Stripe, (m.Seed+f.Bundle.Seq)%3
		if changed[stripe] == nil {
			changed[stripe] = &wire.Stripe{Length: stripe.Length, Needed: stripe.Needed, Hashes: bytes.Clone(stripe.Hashes)}
		}
		if piece.Shard == 1+int(f.Bundle.Seq)%stripe.Shards() {
			if piece = corrupted(*piece); turn > 0 {
				hash := sha256.Sum256(piece.Data)
				copy(changed[stripe].Hashes[(piece.Shard-1)*wire.HashSize:], hash[:wire.HashSize])
			}
		}
		if piece.Stripe, f.Piece = changed[stripe], piece; turn == 2 {
			piece.Size = min(piece.Size+1, wire.MaxValue)
		}
	}
	return out, err
}
