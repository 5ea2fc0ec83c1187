package p2p_test

import (
	"runtime"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

func TestTheNodeKeepsNoReceiptOfAStoredMessage(t *testing.T) {
	s := newSwarm(t, 4, 1)
	s.start(0)
	retry := func() *p2p.Receipt { return s.stored(s.nodes[0].SubmitOnce(s.ctx, "k", 0, []byte("pay"))) }
	first, freed := retry(), make(chan struct{}, 100)
	for range cap(freed) {
		runtime.AddCleanup(retry(), func(freed chan struct{}) { freed <- struct{}{} }, freed)
	}
	last := retry()
	testenv.Wait(t, "the abandoned receipts to be freed", func() bool {
		runtime.GC()
		return len(freed) == cap(freed)
	})
	s.start(1, 2, 3)
	for _, r := range []*p2p.Receipt{first, last} {
		must(t, r.Delivered(s.ctx))
		if id, _ := r.ID(0); id.Seq != 1 {
			t.Errorf("a receipt has the ID %s", id)
		}
	}
}
