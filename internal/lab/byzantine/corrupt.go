package byzantine

import (
	"bytes"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// corrupter changes a byte in each shard that it relays, and in each piece of other
// senders' values that it serves. On odd seeds it also passes its shard off as another's.
type corrupter struct {
	replica.Machine
	self      mbrb.Member
	renumbers bool
}

func newCorrupter(c Config) (replica.Machine, error) {
	honest, err := replica.New(c.Config)
	return corrupter{honest, c.Self, c.Seed%2 == 1}, err
}

func (c corrupter) Flush() (engine.Output, error) {
	out, err := c.Machine.Flush()
	for i := range out.Sends {
		if f := &out.Sends[i].Frame; f.Piece != nil && f.Bundle.Sender != c.self {
			if f.Piece = corrupted(*f.Piece); c.renumbers && f.Piece.Relayed() {
				f.Piece.Shard = 1 + i%f.Piece.Shard
			}
		}
	}
	return out, err
}

func corrupted(p wire.Piece) *wire.Piece {
	if p.Data = bytes.Clone(p.Data); len(p.Data) > 0 {
		p.Data[len(p.Data)/2] ^= 1
	}
	return &p
}
