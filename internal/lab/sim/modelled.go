package sim

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/netmodel"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// This file is the links of a world that has a Config.Network.

const (
	// grain is the resolution of a drawn delay, which lets frames share a round.
	grain = 100 * time.Microsecond
	// recordBytes is what TLS and yamux add to a frame.
	recordBytes = 34
)

func (w *World) hasUplinks() bool { return w.config.Network != nil && w.config.Network.Uplink > 0 }

// leaveByUplink returns when a frame has left a member whose links share one uplink. Bulk
// waits for all that was sent before it, and other frames only for their own kind.
func (w *World) leaveByUplink(from mbrb.Member, stream, bytes int) time.Duration {
	free, cost := &w.nodes[from].uplinkFreeAt, w.config.Network.Uplink.Time(netmodel.WithHeaders(bytes+recordBytes))
	for behind := stream; behind < len(free); behind++ {
		free[behind] = max(free[behind], w.now) + cost
	}
	return free[stream]
}

// transit draws a frame's delay. A frame does not overtake another on its stream.
func (w *World) transit(p packet, leavesAt time.Duration) time.Duration {
	key := streamID{link{p.from, p.to}, p.bulk}
	drawn := w.config.Network.Path(p.from, p.to).Transit(p.frame.Size(), w.pathRandom)
	w.lastArrival[key] = max(w.lastArrival[key], leavesAt+max(drawn.Round(grain), grain))
	return w.lastArrival[key] - leavesAt
}

type streamID struct {
	link
	bulk bool
}

func (w *World) roundTrip(a, b mbrb.Member) time.Duration {
	if w.config.Network == nil {
		return 2 * Step
	}
	return w.config.Network.Path(a, b).RoundTrip
}

// window is how many bytes of a member's own may wait on one of its links.
func (w *World) window() int {
	if w.hasUplinks() {
		return 1 + int(time.Duration(w.config.Network.Uplink/8)*2*Step/time.Second)/w.config.Params.N
	}
	return int(time.Duration(w.config.Bandwidth) * 2 * Step / time.Second)
}
