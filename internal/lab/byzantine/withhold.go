package byzantine

import (
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
)

// withholder votes and says what it holds, which makes it a good peer to ask.
// It never sends a value or a shard, and never answers.
type withholder struct{ replica.Machine }

func newWithholder(c Config) (replica.Machine, error) {
	honest, err := replica.New(c.Config)
	return withholder{honest}, err
}

func (w withholder) Flush() (engine.Output, error) {
	out, err := w.Machine.Flush()
	out.Sends = slices.DeleteFunc(out.Sends, func(send engine.Send) bool {
		f := send.Frame
		return f.Repair || f.Fetched != nil || f.Piece != nil || f.Bundle != nil && f.Bundle.Whole()
	})
	return out, err
}
