package byzantine

import (
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// floodSlots is how many slots one attack opens.
const floodSlots = 16

// flooder tries to make everything grow: slots that never finish, slots held
// back behind a skipped seq, values for one slot, claims and requests.
type flooder struct{ *liar }

func newFlooder(c Config) flooder {
	f := flooder{newLiar(c)}
	f.attack = f.flood
	return f
}

func (f flooder) flood() {
	for range floodSlots {
		f.seq += []uint64{0, 0, 1, 1, 7, mbrb.Window / 2}[f.random.IntN(6)]
		at := f.nextSlot()
		switch f.random.IntN(4) {
		case 0:
			f.send(f.signed(invent(at, 0), f.allies...), f.correct...)
		case 1:
			f.send(f.signed(bare(invent(at, 0)), f.allies...), f.correct...)
		default:
			for _, m := range f.correct {
				f.send(f.signed(invent(at, int(m)), f.Self), m)
				f.send(f.signed(invent(at, f.random.Int()), f.Self), m)
			}
		}
	}
	everything := wire.Fetch{Sender: f.correct[0], Range: wire.Range{First: 1, Last: mbrb.MaxSeq}}
	claim := []wire.Have{{Sender: f.Self, Prefix: f.seq}}
	for _, m := range f.correct {
		f.sends = append(f.sends, engine.Send{To: f.Peers.Handle(m), Frame: wire.Frame{Fetch: &everything, Recall: true, Haves: claim}})
	}
}
