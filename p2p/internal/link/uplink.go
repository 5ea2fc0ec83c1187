package link

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
)

// uplink measures how fast bulk leaves over all links together. Each link has an estimate,
// and the rate is their median, since a liar may answer what it has not read.
type uplink struct {
	writing atomic.Int32 // links with writes that are unanswered
	read    atomic.Uint64
	rate    atomic.Int64 // bytes a second

	mu      sync.Mutex
	windows []*window // all are added before any is used
}

// estimate is the highest sample among a link's last one to two uplinkMemory of bytes, since
// idle time only lowers a sample.
type estimate struct {
	newer, older  int64
	newerFromByte uint64
}

func (e estimate) rate() int64 { return max(e.older, e.newer) }

func (u *uplink) add(w *window) {
	w.uplink, w.opened, u.windows = u, wait.NewSignal(), append(u.windows, w)
}

// note takes as a sample all that was read between a write and its answer. No other link
// counts for more than this one has carried meanwhile.
func (u *uplink) note(w *window, answered write, took time.Duration) {
	u.mu.Lock()
	defer u.mu.Unlock()
	e, before := &w.estimate, w.estimate.rate()
	if answered.upTo-e.newerFromByte >= uplinkMemory {
		*e = estimate{older: e.newer, newerFromByte: answered.upTo}
	}
	bytes := min(u.read.Load()-answered.uplinkRead, (answered.upTo-answered.read)*uint64(len(u.windows)))
	if bytes >= minUplinkSample && took > 0 {
		e.newer = max(e.newer, int64(float64(bytes)/took.Seconds()))
	}
	if e.rate() == before {
		return
	}
	rates := make([]int64, len(u.windows))
	for i, other := range u.windows {
		rates[i] = other.estimate.rate()
	}
	slices.Sort(rates)
	u.rate.Store(rates[(len(rates)-1)/2])
}
