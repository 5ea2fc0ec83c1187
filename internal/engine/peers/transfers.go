package peers

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// ProgressLife is how long a peer's word on its transfers holds. It outlasts a fetch
// that times out and is resumed elsewhere.
const ProgressLife = 3 * time.Second

// Downloading reports whether the peer has lately said that large values are coming in.
func (t *Table) Downloading(h engine.Handle) bool {
	return t.round.Since(t.peers[h].transfersAt) < ProgressLife
}

// Transfer returns what the peer has lately said of one sender's, or the zero Progress.
func (t *Table) Transfer(h engine.Handle, sender mbrb.Member) wire.Progress {
	for _, p := range t.peers[h].transfers {
		if p.Sender == sender && t.Downloading(h) {
			return p
		}
	}
	return wire.Progress{}
}
