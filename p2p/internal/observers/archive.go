package observers

import (
	"sync"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// archive reads what is delivered straight from the store, so that no stranger
// takes time from the event loop.
type archive struct {
	store   *store.Store
	senders mbrb.Member

	mutex  sync.Mutex
	haves  []wire.Have
	readAt time.Time
}

func (a *archive) summary() []wire.Have {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	if time.Since(a.readAt) < summaryLife {
		return a.haves
	}
	view := a.store.View()
	a.haves, a.readAt = nil, time.Now()
	for sender := range a.senders {
		if have := view.Sender(sender).Have; have.Highest() > 0 {
			a.haves = append(a.haves, have)
		}
	}
	return a.haves
}

// covers reports whether the slot is delivered or given up.
func (a *archive) covers(at mbrb.Slot) bool {
	have := a.store.View().Sender(at.Sender).Have
	return have.Covers(at.Seq)
}
