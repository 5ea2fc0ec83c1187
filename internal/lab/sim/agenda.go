package sim

import (
	"container/heap"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// packet is a frame on its way. With no frame it is a member's alarm.
type packet struct {
	from, to mbrb.Member
	frame    *wire.Frame
}

// agenda yields packets by time, and in the order they came within one instant.
type agenda struct {
	instants instants
	packets  map[time.Duration]*[]packet
	last     *[]packet // the list for lastAt, since most packets share one
	lastAt   time.Duration
}

func (a *agenda) push(at time.Duration, p packet) {
	if a.last == nil || a.lastAt != at {
		if a.packets == nil {
			a.packets = map[time.Duration]*[]packet{}
		}
		if a.last, a.lastAt = a.packets[at], at; a.last == nil {
			a.last = new([]packet)
			a.packets[at] = a.last
			heap.Push(&a.instants, at)
		}
	}
	*a.last = append(*a.last, p)
}

// pop returns the first instant's packets, unless that is after until.
func (a *agenda) pop(until time.Duration) (time.Duration, []packet) {
	if len(a.instants) == 0 || a.instants[0] > until {
		return 0, nil
	}
	at := a.instants[0]
	heap.Pop(&a.instants)
	packets := *a.packets[at]
	delete(a.packets, at)
	a.last = nil
	return at, packets
}

type instants []time.Duration

func (h instants) Len() int           { return len(h) }
func (h instants) Less(i, j int) bool { return h[i] < h[j] }
func (h instants) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *instants) Push(at any)       { *h = append(*h, at.(time.Duration)) }

func (h *instants) Pop() any {
	*h = (*h)[:len(*h)-1]
	return nil
}
