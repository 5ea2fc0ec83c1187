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

// eventQueue yields packets by time, and in the order they came within one instant.
type eventQueue struct {
	instants instants
	packets  map[time.Duration]*[]packet
	last     *[]packet // the list for lastAt, since most packets share one
	lastAt   time.Duration
}

func (q *eventQueue) push(at time.Duration, p packet) {
	if q.last == nil || q.lastAt != at {
		if q.packets == nil {
			q.packets = map[time.Duration]*[]packet{}
		}
		if q.last, q.lastAt = q.packets[at], at; q.last == nil {
			q.last = new([]packet)
			q.packets[at] = q.last
			heap.Push(&q.instants, at)
		}
	}
	*q.last = append(*q.last, p)
}

// pop returns the first instant's packets, unless that is after until.
func (q *eventQueue) pop(until time.Duration) (time.Duration, []packet) {
	if len(q.instants) == 0 || q.instants[0] > until {
		return 0, nil
	}
	at := q.instants[0]
	heap.Pop(&q.instants)
	packets := *q.packets[at]
	delete(q.packets, at)
	q.last = nil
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
