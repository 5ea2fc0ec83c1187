package byzantine

import (
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/repair"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
)

// trickleDelay is just short of the time that an asker allows.
const trickleDelay = repair.FetchTimeout * 9 / 10

// trickler answers each fetch truthfully, late, and with one slot or piece, to remain
// the asker's source for as long as it can. It relays one shard in as long a time.
type trickler struct {
	replica.Machine
	now     time.Time
	held    []heldSend // oldest first
	relayAt time.Time
}

type heldSend struct {
	engine.Send
	until time.Time
}

func newTrickler(c Config) (replica.Machine, error) {
	honest, err := replica.New(c.Config)
	return &trickler{Machine: honest}, err
}

func (t *trickler) Tick(now time.Time) {
	t.now = now
	t.Machine.Tick(now)
}

func (t *trickler) Flush() (engine.Output, error) {
	out, err := t.Machine.Flush()
	answering, relaying := false, !t.now.Before(t.relayAt)
	var relayed *wire.Piece
	out.Sends = slices.DeleteFunc(out.Sends, func(send engine.Send) bool {
		f := send.Frame
		if f.Piece != nil && f.Piece.Relayed() {
			if relaying && relayed == nil {
				relayed, t.relayAt = f.Piece, t.now.Add(trickleDelay)
			}
			if f.Piece == relayed {
				t.held = append(t.held, heldSend{send, t.now.Add(trickleDelay)})
			}
			return true
		}
		if f.Fetched != nil || f.Repair && !answering {
			t.held = append(t.held, heldSend{send, t.now.Add(trickleDelay)})
		}
		answering = f.Repair
		return !f.OnFastPath() || f.Fetched != nil
	})
	for ; len(t.held) > 0 && !t.now.Before(t.held[0].until); t.held = t.held[1:] {
		out.Sends = append(out.Sends, t.held[0].Send)
	}
	return out, err
}
