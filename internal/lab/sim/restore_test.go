package sim

import (
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults/adversary"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// The sender hears that its old slots were pruned, and none of its signatures.
func TestASenderThatLostItsStoreReusesNoSeqOfAGap(t *testing.T) {
	const before = 20
	s := single(modes.Full, mbrb.Params{N: 4}, adversary.None, byzantine.Silent)
	s.Retain, s.Heal = 1000, true
	deaf, last := false, uint64(0)
	w := prepared(t, s, func(c *Config) {
		c.Drop = func(_, to mbrb.Member, f wire.Frame) bool { return deaf && to == 0 && f.Bundle != nil }
		c.Record = func(e checker.Event) {
			if e.Kind == checker.Broadcast {
				last = e.Seq
			}
		}
	}).world
	for range before {
		w.Submit(0, []byte("old"))
		w.RunUntil(w.Now() + time.Second)
	}
	w.Kill(0)
	w.nodes[0].disk, deaf = store.NewMemory(), true
	w.Restart(0)
	w.RunUntil(w.Now() + time.Minute)
	w.Submit(0, []byte("new"))
	w.RunUntil(w.Now() + time.Second)
	deaf = false
	w.RunUntil(w.Now() + 2*time.Minute)
	if last != before+1 {
		t.Errorf("the new message took seq %d, want %d", last, before+1)
	}
}
